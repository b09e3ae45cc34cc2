"""Recorded draws, and the family `search15`."""

import gc
import heapq
import itertools
import pickle
from collections import Counter
from types import ModuleType

import gymnasium as gym
import numpy as np
import pytest

import cope_gym
from cope_gym import SEEDS, CopeError, Draw, Instance, Process, State, make_family
from cope_gym.envs.batch import Batch
from cope_gym.families import puzzle_statistics, search15
from cope_gym.kernel.hidden_draws import DRAW
from cope_gym.mdp.episode import Episode
from cope_gym.mdp.packing import pack_draw
from helpers import DATA

MODEL = [Process({3: 0.5, 6: 0.5}, {5: 0.5, 9: 0.5})]
MOVES = {"up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1)}


def recorded(*pairs):
    return Instance(MODEL, draws=[Draw([time], [deadline]) for time, deadline in pairs])


@pytest.mark.parametrize(
    ("time", "deadline", "clock", "reward"),
    [
        (1, 3, 3, 1),
        (1, 2, 3, 0),  # In time, but it counts only at the checkpoint.
        (3, 99, 3, 1),
        (4, 6, 6, 1),
        (4, -1, 6, 0),
        (7, 99, 6, 0),
        ("never", 9, 6, 0),
    ],
)
def test_a_draw_counts_at_the_next_checkpoint(time, deadline, clock, reward):
    instance = recorded((time, deadline))
    env = gym.make("CoPE-v0", instance=instance, draws="recorded", render_mode="ansi")
    env.reset()
    episode = Episode(State(instance), 0, instance.draws[0])
    rewards = [0.0] * (clock - 1) + [reward]
    assert [env.step(0)[1] for _ in rewards] == [episode.step(0) for _ in rewards] == rewards
    assert env.unwrapped.state.done and episode.state.done
    assert ("success" in env.render().lower()) == reward


def test_such_draws_are_saved_and_loaded(tmp_path):
    instance = recorded((4, 7), ("never", -1))
    instance.save(tmp_path / "a.json")
    assert cope_gym.load(tmp_path / "a.json").draws == instance.draws
    with pytest.raises(CopeError, match="draw 0: completion_times has 2 entries"):
        Instance(MODEL, draws=[Draw([1, 2], [3, 4])])


THREE = recorded((1, 9), (2, 0), (4, 9))


@pytest.mark.parametrize(
    "family", [[THREE], lambda seed: THREE, [[THREE], lambda seed: THREE]], ids=range(3)
)
def test_each_episode_plays_one_of_the_draws(family):
    envs = gym.make_vec("CoPE-v0", 600, family=family, draws="recorded", decisions="checkpoint")
    envs.reset(seed=0)
    _, rewards, done, _, _ = envs.step(np.zeros(600, int))
    counts = Counter(zip(rewards.tolist(), done.tolist(), strict=True))
    assert counts == pytest.approx({(1, True): 200, (0, True): 200, (0, False): 200}, abs=45)


def test_a_draw_from_the_options_lasts_one_episode():
    env = gym.make("CoPE-v0", instance=recorded((1, 9)), draws="recorded", decisions="checkpoint")
    env.reset(options={"completion_times": [2], "deadlines": [0]})
    assert env.step(0)[1] == 0
    env.reset()
    assert env.step(0)[1] == 1
    env, rewards = gym.make("CoPE-v0", instance=recorded(), decisions="checkpoint"), set()
    env.reset(seed=0, options={"completion_times": [6], "deadlines": [5]})
    for _ in range(20):
        env.reset()
        rewards.add(env.step(0)[1])
    assert rewards == {0, 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "search15", "reward": "expected"}, "cannot play recorded draws"),
        ({"family": "routes", "draws": "recorded"}, "has no recorded draws"),
        ({"instances": [THREE, recorded()], "draws": "recorded"}, "has no recorded draws"),
        ({"family": ["search15", "routes"], "draws": "recorded"}, "has no recorded draws"),
        ({"family": ["search15", "routes"]}, "choose draws="),
        ({"draws": "record"}, "did you mean 'recorded'"),
        ({"family": "search15:statistics=fit"}, "did you mean 'fitted'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(CopeError, match=message):
        gym.make("CoPE-v0", **options)


def test_the_expected_reward_takes_only_draws_of_the_model():
    with pytest.raises(CopeError, match="has probability 0"):
        Episode(State(THREE), 0, THREE.draws[0], expected=True)


def reachable(root):
    """Every object that can be reached from `root`, short of code."""
    seen, waiting = {}, [root]
    while waiting:
        found = waiting.pop()
        if id(found) not in seen and not isinstance(found, type | ModuleType):
            seen[id(found)] = found
            waiting += [*gc.get_referents(found), getattr(found, "base", None)]
    return seen.values()


def holds_a_draw(root):
    return any(
        isinstance(each, Draw) or (isinstance(each, np.ndarray) and each.dtype == DRAW)
        for each in reachable(root)
    )


def test_nothing_that_an_agent_is_handed_leads_to_a_draw():
    instance = make_family("search15")(0)
    episode = Episode(State(instance), 0, instance.draws[0])
    assert holds_a_draw(instance) and holds_a_draw(episode)
    handed = [episode.state, episode.state.outcomes(0), instance.without_draws()]
    for source in ({"family": "search15"}, {"instance": instance}, {"family": lambda _: instance}):
        env = gym.make("CoPE-v0", draws="recorded", **source)
        envs = gym.make_vec("CoPE-v0", 2, draws="recorded", **source)
        handed += [env.reset(), env.step(0), env.unwrapped.state, env.unwrapped.instance]
        handed += [envs.reset(), envs.state(1), envs.get_attr("instance")]
    assert not holds_a_draw(handed)


def test_the_model_alone_is_one_object():
    model = THREE.without_draws()
    assert model is THREE.without_draws() is model.without_draws() is State(THREE).instance
    assert model == Instance(MODEL) and pickle.loads(pickle.dumps(THREE)).draws == THREE.draws


def moved(board, move):
    blank = board.index(0)
    row, column = blank // 4 + MOVES[move][0], blank % 4 + MOVES[move][1]
    if 0 <= row < 4 and 0 <= column < 4:
        tile = board[4 * row + column]
        return tuple({0: tile, tile: 0}.get(each, each) for each in board)
    return None


def manhattan(board):
    return sum(abs(k // 4 - t // 4) + abs(k % 4 - t % 4) for k, t in enumerate(board) if t)


def a_star(start, limit):
    """Returns (expansions, length), or None."""
    order, closed = itertools.count(), set()
    waiting = [(manhattan(start), manhattan(start), next(order), start)]
    while True:
        f, h, _, board = heapq.heappop(waiting)
        if h == 0:
            return len(closed), f
        if board not in closed:
            if len(closed) == limit:
                return None
            closed.add(board)
            for child in filter(None, (moved(board, move) for move in MOVES)):
                estimate = manhattan(child)
                heapq.heappush(waiting, (f - h + 1 + estimate, estimate, next(order), child))


@pytest.mark.parametrize(
    ("options", "boards"),
    [({}, 12), ({"deadline_from": "node"}, 3), ({"deadline_factor": 40, "num_processes": 4}, 3)],
)
def test_the_draws_are_what_a_plain_a_star_finds(options, boards):
    family, solved = make_family("search15", **options), set()
    for seed in range(boards):
        instance, root = family(seed), tuple(family.board(seed))
        assert instance.processes == make_family("puzzle15", **options)(seed).processes
        (draw,) = instance.draws
        for index, process in enumerate(instance.processes):
            board = root
            for move in process.prefix:
                board = moved(board, move)
            basis = manhattan(board if "deadline_from" in options else root)
            goal_by = options.get("deadline_factor", 4) * basis
            found = a_star(board, goal_by)
            expected = (max(found[0], 1), goal_by - found[1]) if found else ("never", -1)
            assert (draw.completion_times[index], draw.deadlines[index]) == expected
            solved.add(bool(found))
    assert True in solved and (options or False in solved)


@pytest.mark.parametrize("family", ["search15", ["search15:statistics=fitted", "search15"]])
def test_a_batch_starts_with_its_instances_draws(family):
    batch = Batch(6, family=family)
    for slot in range(6):
        batch.seed(slot, np.random.default_rng(slot))
    batch.start([1, 2, 3, 5])
    assert (batch.episodes.now["alive"] > 0).tolist() == [False, True, True, True, False, True]
    for slot in (1, 2, 3, 5):
        instance = batch.family(int(batch.instance(slot).name.partition("-")[2]))
        assert np.array_equal(batch.episodes.draws[slot], pack_draw(instance, instance.draws[0]))


def test_fitted_statistics_change_only_the_model():
    paper, fitted = make_family("search15"), make_family("search15:statistics=fitted")
    errors = {paper: [], fitted: []}
    for seed in SEEDS["validation"][:60]:
        one, other = paper(seed), fitted(seed)
        assert one.draws == other.draws
        assert [p.prefix for p in one.processes] == [p.prefix for p in other.processes]
        for family, instance in ((paper, one), (fitted, other)):
            errors[family] += [
                process.completion_time.get("never", 0) - (time == "never")
                for process, time in zip(
                    instance.processes, one.draws[0].completion_times, strict=True
                )
            ]
    assert np.mean(np.square(errors[fitted])) < 0.95 * np.mean(np.square(errors[paper]))


def test_the_fitted_tables_are_what_the_training_boards_give():
    shipped, few = puzzle_statistics.fitted(), search15.fit_statistics(200)
    assert len(few) > 10
    for key, table in few.items():
        for name, counts in table.items():
            assert all(shipped[key][name][value] >= count for value, count in counts.items())


def test_a_stored_board_is_what_its_seed_gives():
    stored = cope_gym.load(DATA / "released" / "search15-0.json")
    assert stored == make_family("search15", num_processes=4)(0)
