import json
import random

import pytest

import cope_agents
from cope_agents.baselines.scheduled.agent import ScheduleAgent
from cope_agents.baselines.scheduled.reading import load_schedule
from cope_agents.baselines.scheduled.schedule import Schedule
from cope_agents.baselines.scheduled.units import infer_unit
from cope_gym import Action, CopeError, Instance, Process
from helpers import DATA, random_instance

RELEASED = DATA / "released" / "schedule.json"
PAIR = Instance(
    [Process({2: 0.5, 9: 0.5}, 10, name="a"), Process({3: 0.4, 8: 0.2, "never": 0.4}, 10, name="b")]
)


def steps(text):
    """From words such as `a:2 walk b:0.5@1`."""
    found = []
    for word in text.split():
        word, _, core = word.partition("@")
        name, _, time = word.partition(":")
        step = {"process": name, "time": float(time)} if time else {"action": name}
        found.append(step | ({"core": int(core)} if core else {}))
    return found


def score(text, instance, deadline, unit=None):
    result = cope_agents.evaluate(ScheduleAgent(Schedule(steps(text), deadline, unit)), instance)
    assert result.exact and result.illegal == 0
    return result.success


def test_a_released_schedule_opens_whole_and_plays(airport, tmp_path):
    load_schedule(RELEASED).save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == RELEASED.read_text()
    assert cope_agents.evaluate(f"schedule:path={RELEASED}", airport).success == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("text", "deadline", "unit", "success"),
    [
        ("a:2 b:8", 10, None, 0.8),
        ("a:2 b:3", 10, None, 0.7),  # It gives up after the last step.
        ("a:1 b:3 a:1", 10, None, 0.7),  # A process is resumed.
        ("A:20 b:80", 100, None, 0.8),  # The deadlines give the unit.
        ("a:0.1 a:0.2 b:1.2", 1.5, None, 0.8),
        ("a:1.2 b:2.1", 10, None, 0.7),  # Rounded up, as `fit` rounds.
        ("a:2 b:8", 5, 1, 0.7),
        ("b:8 a:2", 10, None, 0.8),
        ("b:3 a:5 b:5", 10, None, 0.8),  # After 2 units `a` is out, and `b` has its time.
    ],
)
def test_known_scores(text, deadline, unit, success):
    assert score(text, PAIR, deadline, unit) == pytest.approx(success)


def test_an_action_starts_as_soon_as_it_can():
    walker = Process({6: 1}, 8, ["out", "on"], "a")
    trip = Instance([walker], {"out": Action(3), "on": Action(4, earliest_start=4)})
    assert score("out on a:8", trip, 8) == 1
    assert score("out a:5 on a:3", trip, 8) == 1  # At 4, `a` cannot go on without it.
    assert score("out a:8", trip, 8) == 0
    executive, orders = (
        cope_agents.Executive(trip, ScheduleAgent(Schedule(steps("out on a:8"), 8))),
        [],
    )
    while (order := executive.decide()) is not None:
        orders.append(order.action or order.units)
        if order.action is None:
            executive.report(order.units, finished=executive.clock + order.units == 6)
    assert (orders, executive.winner) == (["out", 4, "on", 2], 0)


@pytest.mark.parametrize("seed", range(30))
def test_any_schedule_plays_legally_and_no_better_than_the_optimum(seed):
    instance, source = random_instance(seed), random.Random(seed)
    words = [f"{source.choice(instance.processes).name}:{source.uniform(0.1, 5)}" for _ in range(6)]
    for at, action in enumerate(source.choice(instance.processes).prefix):
        words.insert(2 * at + source.randint(0, 1), action)
    assert score(" ".join(words), instance, 20, 1) <= cope_agents.solve(instance).value + 1e-9


def test_a_crashed_process_is_passed_over():
    executive = cope_agents.Executive(PAIR, Schedule(steps("a:1 b:2 a:1 b:6"), 10))
    assert executive.decide().process == 0
    executive.fail()
    while (order := executive.decide()) is not None:
        assert order.process == 1
        executive.report(order.units, finished=executive.clock + order.units == 8)
    assert executive.winner == 1


def test_the_unit_is_the_one_that_fit_had(airport):
    for deadline, unit in [(1800, 10), (1800, 7), (0.3, 0.1), (30, 1), (30.5, 1), (22500, 500)]:
        fitted = Instance([Process(1, int(deadline / unit + 1e-9))])
        assert infer_unit(deadline, fitted) == unit
    assert infer_unit(45, airport) == 1
    with pytest.warns(UserWarning, match="taken to be 60"):
        assert infer_unit(1800, airport) == 60


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_people_type_it(tmp_path, encoding):
    typed = (
        '// mine\r\n{"deadline": "30", "steps": [{"process": " Café", "time": 3e1, "core": null},]}'
    )
    (path := tmp_path / "plan.json").write_bytes(f"```json\r\n{typed}\r\n```".encode(encoding))
    assert load_schedule(path) == Schedule([{"process": "Café", "time": 30}], 30)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "cope-instance/1"}, "format 'cope-instance/1' is no schedule"),
        ({"deadline": None}, "'deadline' is missing"),
        ({"deadline": 0}, "deadline must be more than 0"),
        ({"step": []}, "did you mean 'steps'"),
        ({"steps": {}}, "steps must be a list"),
        ({"steps": steps("walk")}, "steps must run a process"),
        ({"steps": ["a"]}, "step 1: a step must be an object"),
        ({"steps": steps("a:1 b:-1")}, "step 2: time must be more than 0"),
        ({"steps": steps("a:nan")}, "step 1: time must be a finite number"),
        ({"steps": [{"process": "a"}]}, "step 1: 'time' is missing"),
        ({"steps": [{"process": "a", "action": "b"}]}, "step 1: a step names either"),
        ({"steps": [{"action": "a", "time": 1}]}, "step 1: an action has no 'time'"),
        ({"steps": [{"process": "a", "time": 1, "command": "ls"}]}, "unknown key 'command'"),
        ({"steps": steps("a:1@-1")}, "step 1: core must be at least 0"),
        ({"steps": steps("a:3@0 b:2@1 a:1@1")}, "steps 1 and 3: 'a' would run on cores 0 and 1"),
        ({"steps": steps("a:3@0 b:3@1 a:1@1")}, "for 2 cores, and an instance has one"),
    ],
)
def test_a_bad_file_is_named_with_the_place_and_the_cause(tmp_path, change, message):
    path = tmp_path / "plan.json"
    path.write_text(json.dumps({"deadline": 10, "steps": steps("a:1")} | change))
    with pytest.raises(CopeError, match=f"plan.json: .*{message}"):
        cope_agents.make("schedule", path=path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("taxy:3", "did you mean 'taxi'"),
        ("fone taxi:3", "step 1: unknown action 'fone'"),
        ("phone phone taxi:3", "step 2: no process's prefix begins with"),
    ],
)
def test_a_schedule_for_another_instance_is_refused(airport, text, message):
    with pytest.raises(CopeError, match=message):
        score(text, airport, 30)


def test_steps_past_the_deadline_get_a_warning(tmp_path):
    Schedule(steps("a:8 b:8"), 10).save(tmp_path / "plan.json")
    with pytest.warns(UserWarning, match="take 16, so they are cut"):
        load_schedule(tmp_path / "plan.json")


@pytest.mark.filterwarnings("ignore:.*scored again")
def test_a_study_notices_that_the_file_changed(tmp_path):
    PAIR.save(tmp_path / "pair.json")
    agent, found = f"schedule:path={tmp_path / 'plan.json'}", []
    for text in ("a:2 b:8", "a:2 b:3"):
        Schedule(steps(text), 10).save(tmp_path / "plan.json", overwrite=True)
        report = cope_agents.compare(tmp_path / "pair.json", [agent], out=tmp_path / "study")
        found.append(report["results"][0]["success"])
    assert found == pytest.approx([0.8, 0.7])
