import math
from statistics import fmean

import gymnasium as gym
import pytest

from cope_agents import AGENTS, Agent, evaluate, make, solve
from cope_gym import Action, CopeError, Instance, Process, State, make_family
from helpers import random_instance

VARIANTS = [
    "bgs:alpha=2:t_u=3",
    "de-dda:gamma=1:t_u=2",
    "de-bgs:deadline=latest",
    "max-let-dp:deadline=expected",
    "k-bounded-bgs:k=3:deadline=latest",
    "refined-max-let-dda:deadline=expected",
    "mcts:blocks=true",
]
INSTANCES = [
    *map(random_instance, range(120)),
    *make_family("routes:timetabled=0.5").instances(8, "train"),
]


@pytest.fixture(scope="module")
def optima():
    return [solve(instance).value for instance in INSTANCES]


@pytest.mark.parametrize("name", [*AGENTS, *VARIANTS])
def test_no_agent_plays_illegally_or_beats_the_optimum(name, optima):
    agent = make(name)
    scores = [evaluate(agent, instance, episodes=5) for instance in INSTANCES]
    assert not any(score.illegal for score in scores)
    assert 0.1 < fmean(score.success for score in scores) < fmean(optima) + 0.06
    for score, optimum in zip(scores, optima, strict=True):
        assert score.exact == agent.deterministic
        assert not score.exact or score.success <= optimum + 1e-9


@pytest.mark.parametrize("name", ["de-rr", "de-bgs", "k-bounded-dp", "optimal", "ppo"])
def test_exact_and_sampled_scores_agree(name):
    agent, instances = make(name), INSTANCES[-24:]
    exact = [evaluate(agent, instance).success for instance in instances]
    sampled = [evaluate(agent, instance, episodes=60, exact=False) for instance in instances]
    spread = math.hypot(*(score.stderr for score in sampled))
    assert abs(sum(exact) - sum(score.success for score in sampled)) < 4 * spread


class UnitByUnit(Agent):
    deterministic = True

    def __init__(self, name):
        self.inner = make(name)

    def reset(self, instance, seed=None):
        self.inner.reset(instance, seed)

    def act(self, state):
        return self.inner.act(state)


@pytest.mark.parametrize("name", ["mpp", "de-bgs", "max-let-dp", "optimal", "ppo"])
def test_acting_unit_by_unit_scores_the_same_as_in_stretches(name):
    for instance in INSTANCES[-30:]:
        expected = evaluate(name, instance).success
        assert evaluate(UnitByUnit(name), instance).success == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("k-bounded-dp:k=3", {}),
        ("max-let-dp", {"slack": 5}),
        ("max-let-dp", {"slack": 1}),
        ("dp", {"prefixes": False}),
    ],
)
def test_the_papers_exact_cases(name, kind):
    for seed in range(300):
        instance = random_instance(seed, known=True, windows=False, **kind)
        assert evaluate(name, instance).success == pytest.approx(solve(instance).value, abs=1e-9)


def test_each_greedy_rule_by_hand():
    # Rates of -LPF: 0.69 / 2 for quick, 2.3 / 9 for likely, and 0.36 / 2 for urgent.
    quick, likely = Process({2: 0.5, "never": 0.5}, 50), Process({9: 0.9, "never": 0.1}, 50)
    state = State(Instance([likely, quick, Process({2: 0.3, "never": 0.7}, 2)]))
    choices = {
        "rr": (0, 1),
        "mpp": (0, 9),
        "bgs": (1, 2),
        "bgs:alpha=1": (2, 2),
        "bgs:t_u=1": (1, 1),
    }
    choices |= {"dda:gamma=1": (2, 1), "dda:gamma=0": (1, 1), "dp": (2, 2)}
    assert {name: make(name).stretch(state) for name in choices} == choices


def test_demand_execution_acts_at_the_last_moment():
    instance = Instance([Process(8, {10: 0.5, 20: 0.5}, ["go"])], {"go": Action(6)})
    env, agent = gym.make("CoPE-v0", instance=instance), make("de-bgs")
    env.reset()
    actions = []
    for _ in range(9):
        actions.append(agent.act(env.unwrapped.state))
        _, reward, *_ = env.step(actions[-1])
    assert (actions, reward) == ([0, 0, 0, 0, 1, 0, 0, 0, 0], 1)


def test_every_agent_faces_the_same_draws(airport):
    no_choice = Instance([Process({1: 0.5, "never": 0.5}, 1)])
    scores = {
        tuple(evaluate(name, no_choice, exact=False, seed=seed).success for seed in range(5))
        for name in ("random", "mcts", "optimal")
    }
    assert len(scores) == 1 and len(set(scores.pop())) > 1
    assert evaluate("mcts", airport).success == evaluate("mcts", airport).success


def test_block_mcts_nears_the_optimum():
    instances = make_family("routes").instances(30, "validation")
    found = fmean(
        evaluate("mcts:blocks=true:rollouts=500", i, episodes=40).success for i in instances
    )
    assert found > 0.92 * fmean(solve(instance).value for instance in instances)


def test_the_authors_figures_are_a_floor(authors, reference):
    for name, known in reference["authors_code"].items():
        for duration, floor in known.get("success_by_duration", {}).items():
            boards = [instance for stem, instance in authors.items() if stem.endswith(duration)]
            mean = fmean(evaluate(name, board, exact=True).success for board in boards)
            assert mean >= (0.6 if name == "max-let-dp" else floor - 0.005), (name, duration)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("de-bsg", "did you mean 'de-bgs'"),
        ("mcts:rollout=5", "unknown option 'rollout'"),
        ("mcts:500", "key=value"),
        ("k-bounded-dp:k=1.5", "k must be a whole number"),
        ("no_such_module:Agent", "cannot import 'no_such_module'"),
        ("collections:Counter", "is no agent"),
    ],
)
def test_bad_names_and_options(name, message):
    with pytest.raises(CopeError, match=message):
        make(name)
