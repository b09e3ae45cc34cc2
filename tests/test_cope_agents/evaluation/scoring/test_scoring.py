"""Recorded draws, the fall back to sampling, and what users' agents may return."""

import copy
import gc
import json
import random
import shutil
from statistics import fmean
from types import FunctionType, ModuleType

import gymnasium as gym
import numpy as np
import pytest

import cope_gym
from cope_agents import Agent, compare, evaluate, explain, make
from cope_agents.evaluation.scoring import evaluation
from cope_agents.evaluation.scoring.players import as_player
from cope_agents.evaluation.scoring.recorded import possible_share
from cope_gym import Action, CopeError, Draw, Instance, Process, State, make_family
from helpers import DATA, random_instance
from user_agents import Picks


def with_draws(instance, draws):
    return Instance(instance.processes, instance.actions, instance.name, draws)


def recorded(seed, count=12):
    """Most of its draws have no probability under the model."""
    instance, source = random_instance(seed), random.Random(seed)
    size = len(instance.processes)
    times, deadlines = [*range(1, 9), "never"], range(-1, 20)
    draws = [
        Draw(source.choices(times, k=size), source.choices(deadlines, k=size)) for _ in range(count)
    ]
    return with_draws(instance, draws)


def in_the_environment(agent, instance, draw):
    env = gym.make("CoPE-v0", instance=with_draws(instance, [draw]), draws="recorded").unwrapped
    env.reset(seed=0)
    agent.reset(env.state.instance, 0)
    while (action := agent.act(env.state)) is not None:
        _, reward, done, _, _ = env.step(action)
        if done:
            return reward
    return 0.0


@pytest.mark.parametrize("name", ["de-rr", "max-let-dp", "optimal"])
def test_the_achieved_score_is_the_mean_of_real_episodes(name):
    scores = []
    for instance in map(recorded, range(12)):
        scores.append(score := evaluate(name, instance, draws="recorded"))
        truth = fmean(in_the_environment(make(name), instance, draw) for draw in instance.draws)
        assert (score.success, score.exact, score.stderr) == (truth, True, 0)
        assert score.predicted == evaluate(name, instance).success
    assert sum(0 < score.success < 1 for score in scores) > 5


def test_the_bound_is_what_hindsight_achieves():
    def can_win(env):
        for action in np.flatnonzero(env.action_masks()):
            twin = copy.deepcopy(env)
            _, reward, done, _, _ = twin.step(action)
            if reward or (not done and can_win(twin)):
                return True
        return False

    shares = []
    for instance in (recorded(seed, 3) for seed in range(15)):
        wins = []
        for draw in instance.draws:
            one = with_draws(instance, [draw])
            env = gym.make("CoPE-v0", instance=one, draws="recorded", decisions="checkpoint")
            env.reset(seed=0)
            wins.append(can_win(env.unwrapped))
        shares.append(possible_share(instance))
        assert shares[-1] == fmean(wins)
    assert 0.2 < fmean(shares) < 0.8


# The model favours the first process, but only the second ever finishes.
TWO = Instance([Process({2: 0.9, "never": 0.1}, 2), Process({2: 0.2, "never": 0.8}, 2)])
WRONG = with_draws(TWO, [Draw(["never", 1], [2, 2])] * 3 + [Draw(["never", "never"], [2, 2])])


def test_a_sampled_agent_plays_each_draw_equally_often():
    score = evaluate("random", WRONG, draws="recorded", episodes=1001)
    assert score.episodes == 1004 and not score.exact
    assert score.stderr == pytest.approx((0.75 * 0.25 / 1004) ** 0.5, rel=0.05)
    assert score.success == pytest.approx(0.375, abs=4 * score.stderr)


def test_draws_that_are_not_played_change_nothing():
    plain, kept = (evaluate("random", instance) for instance in (TWO, WRONG))
    assert plain.success == kept.success and kept.predicted is None


def test_rows_and_tables_show_predicted_beside_achieved(cope):
    WRONG.save("wrong.json")
    printed = cope(
        "compare", "wrong.json", "--agents=optimal", "--draws=recorded", "--out=s"
    ).stdout
    assert "success possible 0.7500" in printed
    assert "add --draws recorded" in cope("compare", "wrong.json", "--agents=optimal").stderr
    assert printed.splitlines()[3].split()[:3] == ["optimal", "0.9000", "0.0000"]
    with pytest.raises(CopeError, match="played there with draws 'recorded', not 'model'"):
        compare("wrong.json", "optimal", out="s")
    with_draws(TWO, WRONG.draws[:2]).save("wrong.json", overwrite=True)
    with pytest.raises(CopeError, match="instance 'wrong' differs"):
        compare("wrong.json", "optimal", draws="recorded", out="s")


def test_search15_is_played_as_recorded_unless_told_otherwise(cope):
    cope("generate", "search15", "--count=2", "--out=boards")
    assert list(cope_gym.load_folder("boards").values()) == make_family("search15").instances(2)
    family, files, model, puzzle = (
        compare(source, "de-bgs", count=2, draws=draws)["results"]
        for source, draws in [
            ("search15", None),
            ("boards", "recorded"),
            ("search15", "model"),
            ("puzzle15", None),
        ]
    )
    assert [row["success"] for row in family] == [row["success"] for row in files]
    assert [row["predicted"] for row in family] == [row["success"] for row in puzzle]
    assert [row["success"] for row in model] == [row["success"] for row in puzzle]


def test_rollout_plays_recorded_draws(cope):
    WRONG.save("wrong.json")
    for seed in range(4):
        options = (
            "--agent=user_agents:Picks:which=-1",
            "--draws=recorded",
            f"--seed={seed}",
            "--json",
        )
        told = json.loads(cope("rollout", "wrong.json", *options).stdout)
        assert (told["draw"], told["success"]) == (seed, seed < 3)
    assert json.loads(cope("rollout", "search15", "--agent=bgs", "--json").stdout)["draw"] == 0


def test_a_stored_study_of_recorded_draws_and_runs_resumes(tmp_path):
    study = shutil.copytree(DATA / "released" / "study-recorded", tmp_path / "study")
    stored = json.loads((study / "results.json").read_text())
    report = compare("search15", {"two": ["de-bgs", "de-mpp"]}, count=2, out=study)
    assert report["results"] == stored["results"]


MARK = 987_654


def holds_a_draw(*roots):
    seen, pending = set(), list(roots)
    while pending:
        thing = pending.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType):
            continue
        seen.add(id(thing))
        if isinstance(thing, np.ndarray | np.void):
            if np.int32(MARK).tobytes() in thing.tobytes():
                return True
            pending.append(thing.base)
        elif isinstance(thing, Draw) or (isinstance(thing, int) and thing == MARK):
            return True
        pending += gc.get_referents(thing)
    return False


class Spy(Agent):
    looks = 0

    def reset(self, instance, seed=None):
        assert not holds_a_draw(instance, seed)

    def act(self, state):
        Spy.looks += 1
        assert not holds_a_draw(state, state.outcomes(0), state.copy("checkpoint"), self)
        return 0


@pytest.mark.parametrize("draws", ["model", "recorded"])
@pytest.mark.parametrize("deterministic", [True, False])
def test_an_agent_cannot_reach_a_draw(cope, monkeypatch, draws, deterministic):
    marked = with_draws(TWO, [Draw([2, 2], [MARK, MARK])])
    assert holds_a_draw(marked)
    marked.save("marked.json")
    monkeypatch.setattr(Spy, "deterministic", deterministic)
    monkeypatch.setattr(Spy, "looks", 0)
    evaluate(Spy(), marked, draws=draws, episodes=2)
    explain(Spy(), marked, episodes=2)
    assert not compare(marked, {"spy": Spy()}, draws=draws, episodes=2)["errors"]
    cope("rollout", "marked.json", f"--agent={__name__}:Spy", f"--draws={draws}")
    assert Spy.looks >= 8


@pytest.mark.parametrize("deterministic", [True, False])
def test_an_agent_cannot_learn_a_draw_from_an_earlier_episode(deterministic):
    class Remembering(Agent):
        played = 0

        def act(self, state):
            self.played += 1
            return 0 if self.played <= 2 else state.alive[-1]

    Remembering.deterministic = deterministic
    agent = Remembering()
    assert evaluate(agent, WRONG, draws="recorded").success == 0
    unspoilt = Remembering()
    evaluate(unspoilt, WRONG)
    assert agent.played == unspoilt.played


def test_a_tree_that_is_too_large_is_sampled_and_says_so(monkeypatch, cope):
    wide = Instance([Process(1, 1)] * 1000)
    assert (evaluation.branch_limit(TWO), evaluation.branch_limit(wide)) == (20_000, 4_000)
    instance = make_family("deadends", num_processes=5)(0)
    truth = evaluate("de-bgs", instance).success
    monkeypatch.setattr(evaluation, "MAX_BRANCHES", 2)
    score = evaluate("de-bgs", instance, episodes=500)
    assert not score.exact and score.success == pytest.approx(truth, abs=4 * score.stderr)
    with pytest.raises(CopeError, match="branch more than 2 times"):
        evaluate("de-bgs", instance, exact=True)
    printed = cope("compare", "deadends:num_processes=5", "--count=1", "--agents=de-bgs").stdout
    assert "de-bgs, on 1 of 1: sampled: the agent's episodes branch more than 2 times" in printed


@pytest.mark.parametrize(
    "name", ["optimal", "ppo", "ppo:search=8", f"ppo:path={DATA}/released/run"]
)
def test_merging_equal_states_leaves_the_score_as_it_is(name):
    family = make_family("deadends", num_processes=5)
    routes = make_family("routes").instances(
        10, "validation"
    )  # A weak policy queues in vain there.
    for instance in [*family.instances(2), *routes, *map(random_instance, range(10))]:
        forgetful, merging = make(name), make(name)
        forgetful.memoryless = forgetful.solves = merging.solves = False
        assert merging.memoryless
        by_paths, by_states = (
            as_player(agent).exact([State(instance)], 10**6)[0].success
            for agent in (forgetful, merging)
        )
        assert [by_states, evaluate(name, instance).success] == pytest.approx([by_paths] * 2)


class Answers(Agent):
    deterministic = True

    def __init__(self, wrap):
        self.wrap = wrap

    def act(self, state):
        return state.legal_actions()[-1]

    def stretch(self, state):
        return self.wrap(self.act(state))


WALK = Instance([Process({3: 0.5, 5: 0.5}, {4: 0.5, 9: 0.5}, ["walk"])], {"walk": Action(2)})
WALK = with_draws(WALK, [Draw([3], [4]), Draw([5], [4])])
WAYS = [
    lambda agent: evaluate(agent, WALK).success,
    lambda agent: evaluate(agent, WALK, exact=False).success,
    lambda agent: evaluate(agent, WALK, draws="recorded").success,
    lambda agent: explain(agent, WALK)["success"],
]


@pytest.mark.parametrize("way", WAYS)
def test_odd_answers_give_the_plain_score_or_a_refusal(way):
    plain = way(Picks(-1))
    for wrap in [
        lambda a: (np.uint8(a), np.int8(3)),
        lambda a: [np.array(a, ">i2"), 2.0],
        lambda a: np.array([a, 2], np.uint64),
        lambda a: (a, 2**63),
        lambda a: (a, 0),
    ]:
        assert way(Answers(wrap)) == plain > 0
    for wrap in [
        lambda a: a,
        lambda a: (a, 1.5),
        lambda a: (a, None),
        lambda a: (a + 0.5, 1),
        lambda a: (str(a), 1),
        lambda a: ([a, a], 1),
        lambda a: (-1, 1),
        lambda a: (2**64, 1),
    ]:
        with pytest.raises(CopeError):
            way(Answers(wrap))


def test_odd_arguments_give_the_plain_score_or_a_refusal():
    instance, plain = (
        random_instance(3),
        {"episodes": 50, "seed": 7, "exact": False, "shape": (6, 5)},
    )
    truth, source = evaluate("de-bgs", instance, **plain), random.Random(0)
    kinds = np.int8, np.uint64, np.float32, float, str
    for _ in range(20):
        odd = {key: source.choice(kinds)(plain[key]) for key in ("episodes", "seed")}
        odd["shape"] = np.array([6, 5], source.choice(["u1", ">i4", "f8"]))
        score = evaluate("de-bgs", instance, exact=source.choice([np.False_, 0]), **odd)
        assert (score.success, score.episodes) == (truth.success, 50)
    for key in [*plain, "draws"]:
        for value in (2.5, "many", [1], np.ones(3), b"x", float("nan")):
            with pytest.raises(CopeError):
                evaluate("de-bgs", instance, **plain | {key: value})
    keys = "sources agents count split draws episodes seed jobs baseline out table scheduler report"
    for key in [
        *keys.split(),
        "time_limit",
        "agent_time_limit",
        "plot",
        "method",
        "track",
        "steps",
    ]:
        for value in (-2.5, [1], np.ones(3), b"x", *[{}] * (key != "method")):
            with pytest.raises(CopeError):
                compare(**{"sources": "routes", "agents": "bgs", "count": 1} | {key: value})
