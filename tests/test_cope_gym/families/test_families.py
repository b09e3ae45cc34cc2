import itertools
from statistics import fmean

import gymnasium as gym
import pytest

from cope_agents import solve
from cope_gym import SEEDS, CopeError, make_family
from cope_gym.families import puzzle_statistics
from helpers import random_instance


def test_the_splits_do_not_overlap():
    for one, other in itertools.combinations(SEEDS.values(), 2):
        assert one.stop <= other.start or other.stop <= one.start


def test_airport_is_example_2(airport):
    assert make_family("airport")(0) == airport


def test_the_shipped_tables_are_what_the_search_gives():
    tables = puzzle_statistics.shipped()
    assert sum(sum(table["lengths"].values()) for table in tables.values()) == 10_000
    for h, table in puzzle_statistics.measure(300).items():
        assert h % 2 == 0 and all(length >= h and length % 2 == 0 for length in table["lengths"])
        for name, counts in table.items():
            assert all(tables[h][name][value] >= count for value, count in counts.items())


@pytest.mark.parametrize("count", [1, 2, 20, 200])
def test_puzzle15_is_an_open_list(count):
    for instance in make_family("puzzle15", num_processes=count, action_duration=2).instances(3):
        paths = [process.prefix for process in instance.processes]
        assert len(set(paths)) == count
        assert not any(a != b and a == b[: len(a)] for a in paths for b in paths)
        assert {action.duration for action in instance.actions.values()} == {2}
        assert all(len(process.completion_time.times) <= 10 for process in instance.processes)


def test_puzzle15_options():
    root, node, fine = (
        make_family("puzzle15", **options)(0).processes
        for options in ({}, {"deadline_from": "node"}, {"buckets": None})
    )
    assert [p.deadline for p in root] == [p.deadline for p in fine] != [p.deadline for p in node]
    assert len(fine[0].completion_time) > 20
    assert fine[0].completion_time["never"] == pytest.approx(root[0].completion_time["never"])


def test_routes_follows_its_recipe():
    instances = make_family("routes").instances(200, "validation")
    for instance in instances:
        assert all(4 <= action.duration <= 14 for action in instance.actions.values())
        for process in instance.processes:
            total = sum(instance.actions[name].duration for name in process.prefix)
            times = process.completion_time.times
            assert 1 <= len(process.prefix) <= 4 and 2 <= len(times) <= 4
            assert 2 <= times[0] <= times[-1] <= 24
            assert 0.3 <= process.completion_time["never"] <= 0.8
            assert all(-4 <= time - total <= 21 for time in process.deadline)
    assert fmean(solve(instance).value for instance in instances) == pytest.approx(0.756, abs=0.03)
    assert all(action.deadline for action in make_family("routes:timetabled=1")(0).actions.values())


def test_a_users_family_and_list_plug_in():
    for source in ({"family": random_instance}, {"instances": map(random_instance, range(3))}):
        env = gym.make("CoPE-v0", **{k: v if callable(v) else list(v) for k, v in source.items()})
        env.reset(options={"instance_seed": 2})
        assert env.unwrapped.instance == random_instance(2)


def test_an_instance_that_outgrows_its_family_is_refused():
    family = make_family(random_instance, max_processes=1, max_actions=3)
    with pytest.raises(CopeError, match="pass larger max_processes"):
        family.instances(20)
