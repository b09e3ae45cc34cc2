"""Snapshots of the live search, and the agents of the exact model that steer by them."""

import gymnasium as gym
import pytest

import cope_gym
from cope_agents import Agent, LivePlanner, evaluate, from_policy, plan_and_act
from cope_agents.live.episodes import successes
from cope_gym import Action, CopeError, Step
from cope_gym.live.episode import Episode
from cope_gym.live.space import SEARCHING
from live_problems import Line, Table, random_case

SEEDS = cope_gym.SEEDS["validation"]


def fork(length=12):
    """Two long roads. The left one looks better, and ends nowhere."""
    steps = {0: [("left", 100), ("right", 200)]}
    steps |= {first + k: [("on", first + k + 1)] for first in (100, 200) for k in range(length)}
    return Table(steps, {200 + length}, {state: state // 100 for state in range(100, 300)})


class Follower(Agent):
    """Always chooses the process with this name, and keeps what it is shown."""

    def __init__(self, name, executes):
        self.name, self.executes, self.shown = name, executes, []

    def act(self, state):
        self.shown.append(state.instance)
        names = [process.name.split()[0] for process in state.instance.processes]
        if self.name not in names:
            return None
        return names.index(self.name) + self.executes * len(names)


def test_a_snapshot_has_the_best_node_behind_each_step_with_its_times():
    steps = {0: [Step("train", 1, 3, 2, 4), Step("walk", 2, 1)], 2: [Step("on", 3, 2)]}
    planner = LivePlanner(Table(steps, {9}, {1: 9, 2: 1, 3: 1}), 30, clock=lambda: 0)
    planner.think(expansions=2)
    walk, train = (snapshot := planner.snapshot()).processes
    # The typical action takes 2, so the unit is 1.
    assert [snapshot.actions[name].duration for name in walk.prefix] == [1, 2]
    assert [snapshot.actions[name] for name in train.prefix] == [Action(3, 2, 7)]
    assert (walk.name, train.name) == ("walk #1", "train #0")
    assert train.deadline.times[-1] < walk.deadline.times[-1] <= 30


def test_every_snapshot_is_a_valid_instance_and_changes_nothing(tmp_path):
    from cope_gym.live.snapshot import instance_of

    count = 0
    for seed in range(160):
        watched, plain = (Episode(*random_case(seed)) for _ in range(2))
        while plain.status == SEARCHING:
            (snapshot := instance_of(watched)).save(tmp_path / "s.json", overwrite=True)
            assert cope_gym.load(tmp_path / "s.json") == snapshot
            assert cope_gym.State(snapshot).alive == list(range(len(snapshot.processes)))
            for search in watched, plain:
                search.step((seed + count) % 10)
            assert (watched.observation == plain.observation).all()
            count += 1
    assert count > 100


def test_there_is_a_snapshot_from_the_start_to_the_goal_but_none_without_hope():
    planner = LivePlanner(Line(3), 9, clock=lambda: 0)
    assert [process.prefix for process in planner.snapshot().processes] == [()]
    planner.think(expansions=9)
    assert evaluate("de-bgs", planner.snapshot()).success == 1
    with pytest.raises(CopeError, match="needs a deadline"):
        LivePlanner(Line(3)).snapshot()
    (stuck := LivePlanner(Table({}, {1}), 9)).think(expansions=9)
    with pytest.raises(CopeError, match="no way left"):
        stuck.snapshot()
    env = gym.make("CoPE-Live-v0", problem="tiles")
    env.reset(seed=0)
    assert len(env.unwrapped.snapshot().processes) > 1


def test_to_compute_a_process_is_to_search_behind_its_step():
    problem, agent = fork(), Follower("right", executes=False)
    outcome = plan_and_act(problem, 99, rate=4, agent=agent)
    assert problem.expanded == [0, *range(200, 212)] and outcome.actions[0][1] == outcome.planned
    assert all(isinstance(each, cope_gym.Instance) for each in agent.shown) and agent.shown
    # Once nothing is left behind the step, the search goes on elsewhere.
    assert plan_and_act(fork(), 99, rate=4, agent=Follower("left", executes=False)).success


def test_to_execute_is_to_start_the_step():
    outcome = plan_and_act(fork(), 99, rate=4, agent=Follower("right", executes=True))
    assert outcome.success and outcome.actions[0] == ("right", 0.25)


@pytest.mark.parametrize("agent", ["max-let-dp", "mcts:rollouts=10", "ppo", "optimal", "de-rr"])
def test_the_agents_that_act_early_are_on_time_where_planning_first_is_not(agent):
    line = Table({k: [("on", k + 1)] for k in range(20)}, {20}, {k: 20 - k for k in range(20)})
    assert plan_and_act(line, 28, rate=2, agent=agent).success
    assert not plan_and_act(line, 28, rate=2, agent="bgs").success


def test_a_policy_of_the_exact_environment_steers():
    last_legal = from_policy(
        lambda _, masks: masks.shape[1] - 1 - masks[:, ::-1].argmax(1), "CoPE-v0"
    )
    outcome = plan_and_act(Line(10), 99, rate=2, agent=last_legal)
    assert outcome.success and outcome.actions[0][1] < outcome.planned


def test_an_episode_does_not_depend_on_those_played_beside_it():
    together = successes("mcts:rollouts=10", "pegs", SEEDS[:12]).tolist()
    assert together == [successes("mcts:rollouts=10", "pegs", [seed])[0] for seed in SEEDS[:12]]
    assert 0 < sum(together) < 12


def test_on_the_real_clock_a_slow_agent_is_asked_the_less_often(monkeypatch):
    now = [0.0]

    class Slow(Follower):
        def act(self, state):
            now[0] += 1
            return super().act(state)

    monkeypatch.setattr("cope_agents.live.modelled.perf_counter", lambda: now[0])
    planner = LivePlanner(Line(), 1000, agent=(agent := Slow("", False)), clock=lambda: now[0])
    while now[0] < 200:
        planner.think(expansions=1)
        planner.next_step()
        now[0] += 0.5
    assert 5 <= len(agent.shown) < 20


def test_an_object_with_act_is_shown_snapshots_unless_it_can_be_called():
    class Executes:
        def act(self, state):
            return state.legal_actions()[-1]

    class Waits(Executes):
        def __call__(self, observation):
            return 0

    first, second = (plan_and_act(Line(4), 99, rate=2, agent=kind()) for kind in (Executes, Waits))
    assert (first.actions[0][1], second.actions[0][1]) == (0.5, 2)
