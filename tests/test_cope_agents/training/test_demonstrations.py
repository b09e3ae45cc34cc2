from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import cope_agents
from cope_gym import SEEDS, CopeError, Instance, Process
from cope_gym.envs.views import rows_of

demonstrations = partial(cope_agents.demonstrations, progress=False)
FAMILY = "routes:num_processes=3"


def every_state(start):
    found, pending = {}, [start]
    while pending:
        state = pending.pop()
        if not state.done and found.setdefault(state.key(), state) is state:
            pending += [s for a in state.legal_actions() for _, s in state.outcomes(a).others]
    return list(found.values())


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("CoPE-v0", {"decisions": "checkpoint"}),
        ("CoPE-v0", {"decisions": "checkpoint", "observation": "full"}),
        ("CoPE-v0", {"decisions": "checkpoint", "observation": "dict"}),
        ("CoPE-Ranked-v0", {"top": 2}),
    ],
)
def test_rows_are_states_of_the_environment_with_the_solvers_values(name, options):
    env = gym.make(name, family=FAMILY, **options)
    data, view = demonstrations(env, states=25, seed=1), env.unwrapped.batch.view
    assert data_equivalence(data["masks"], ~np.isnan(data["values"]))
    rows = rows_of(data["observations"]), data["masks"], data["values"], data["instance_seeds"]
    for observation, mask, values, seed in zip(*rows, strict=True):
        assert int(seed) in SEEDS["train"] and observation in env.observation_space
        instance = env.unwrapped.family(seed)
        states = every_state(view.start(instance))
        seen = view.observe(states)
        alike = [data_equivalence(observation, each) for each in rows_of(seen.observations)]
        k = alike.index(True)
        right = cope_agents.solve(instance).action_values(states[k])
        offered = np.arange(len(mask)) if seen.offered is None else seen.offered[k]
        assert np.array_equal(mask, seen.masks[k])
        assert values[mask] == pytest.approx([right[action] for action in offered[mask]])


def test_the_airport_in_unit_steps(airport, capsys):
    data = cope_agents.demonstrations(gym.make("CoPE-v0", instance=airport), states=40)
    assert np.nanmax(data["values"][0]) == pytest.approx(0.85)
    assert "100%" in capsys.readouterr().err


def test_a_seed_repeats_and_the_weight_is_shown():
    env = gym.make("CoPE-v0", family="routes", decisions="checkpoint", reward="expected")
    one, again, other = (demonstrations(env, 60, seed)["observations"] for seed in (0, 0, 1))
    assert np.array_equal(one, again) and not np.array_equal(one, other)
    assert 0 < one[:, 0].min() < one[:, 0].max() == 1


def test_a_hard_instance_gives_many_different_states():
    data = demonstrations(gym.make("CoPE-Ranked-v0", family="deadends:num_processes=8"), 60)
    assert len(set(data["instance_seeds"])) <= 4
    assert len(np.unique(data["observations"], axis=0)) > 50


def test_hopeless_instances_are_refused():
    with pytest.raises(CopeError, match="hopeless"):
        demonstrations(gym.make("CoPE-v0", instance=Instance([Process(5, 2)])), 1)


def test_an_id_will_do_but_wrappers_that_change_the_game_are_refused():
    env = gym.make("CoPE-Ranked-v0", family="airport")
    given = gym.wrappers.RecordEpisodeStatistics(env), "CoPE-Ranked-v0:family=airport"
    first, second = (demonstrations(each, 5, progress=False)["values"] for each in given)
    assert np.array_equal(first, second)
    for wrapped, changed in [
        (gym.wrappers.NormalizeObservation(env), "observations"),
        (gym.wrappers.TransformAction(env, lambda _: 0, None), "steps"),
    ]:
        with pytest.raises(CopeError, match=f"wrappers change the .*{changed}"):
            demonstrations(wrapped, 5, progress=False)
