"""Temporal tasks against known answers: overlap, windows, nesting, and surprises."""

import json
import math
import pickle
import shlex
import threading

import gymnasium
import pytest
from plain_task import grounded

from cope_agents import LivePlanner, plan_and_act
from cope_agents.live.picture import rows_of
from cope_gym import CopeError, Step
from cope_gym.pddl.loading import as_problem
from cope_gym.pddl.temporal import expander
from cope_gym.pddl.temporal.rounds import round_of
from helpers import ROOT

PHARMACY = [ROOT / "docs" / "examples" / "pharmacy" / f"{name}.pddl" for name in ("domain", "task")]
FACTS = "(a) (b) (c) (d) (e) (open) (lit) (free)"


def durative(name, duration, condition="", effect=""):
    duration = duration if isinstance(duration, str) else f"(= ?duration {duration})"
    return f"""(:durative-action {name} :parameters () :duration {duration}
        :condition (and {condition}) :effect (and {effect}))"""


def texts(actions, goal, initial=""):
    return (
        f"(define (domain d) (:predicates {FACTS}) (:functions (level)) {' '.join(actions)})",
        f"(define (problem t) (:domain d) (:init {initial}) (:goal (and {goal})))",
    )


def problem(*task, unit=1):
    return as_problem(grounded(*texts(*task)), "t.pddl", unit)


def free_plan(*task, **options):
    """The outcome if thinking takes no time."""
    return plan_and_act(problem(*task), 1000, rate=math.inf, **options)


def starts(outcome):
    assert outcome.success, outcome.reason
    return {action[1:-1]: round(start, 1) for action, start in outcome.actions}


# Two chains that have nothing to do with each other.
CHAINS = [
    durative("one", 4, "", "(at end (a))"),
    durative("two", 3, "(at start (a))", "(at end (b))"),
    durative("three", 5, "", "(at end (c))"),
    durative("four", 1, "(at start (c))", "(at end (d))"),
]
DOOR = [CHAINS[0], durative("enter", 3, "(at start (a)) (over all (open))", "(at end (b))")]
HOURS = "(open) (at 9 (not (open))) (at 20 (open)) (at 22 (not (open))) (at 30 (open))"


def test_each_action_starts_when_those_that_it_depends_on_have_ended():
    outcome = free_plan(CHAINS, "(b) (d)")
    assert starts(outcome) == {"one": 0, "three": 0, "two": 4, "four": 5}
    assert outcome.arrival == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(("moment", "start"), [("at start", 20), ("over all", 30), ("at end", 17)])
def test_a_condition_waits_for_the_first_window_that_fits(moment, start):
    wait = durative("wait", 10, "", "(at end (a))")
    enter = durative("enter", 3, f"(at start (a)) ({moment} (open))", "(at end (b))")
    assert starts(free_plan([wait, enter], "(b)", HOURS))["enter"] == start


def test_an_invariant_may_fill_its_window():
    enter = durative("enter", 2, "(over all (open))", "(at end (b))")
    outcome = free_plan([enter], "(b)", "(at 20 (open)) (at 22 (not (open)))")
    assert outcome.actions == [("(enter)", 20)]


def test_a_timed_fact_may_be_in_a_disjunction_and_be_changed_by_actions():
    enter = durative("enter", 1, "(at start (or (open) (e)))", "(at end (b))")
    lose = durative("lose", 50, "", "(at end (e))")
    assert free_plan([enter, lose], "(b)", "(at 6 (open))").arrival == pytest.approx(7, abs=0.01)
    # The door is opened twice, and each passage shuts it.
    passes = [
        durative(name, 1, "(at start (open))", f"(at start (not (open))) (at end ({name}))")
        for name in "ab"
    ]
    outcome = free_plan(passes, "(a) (b)", "(at 3 (open)) (at 8 (open))")
    assert sorted(starts(outcome).values()) == [3, 8]


def test_a_goal_must_outlast_the_timed_literals():
    light = durative("light", 2, "", "(at end (lit))")
    assert starts(free_plan([light], "(lit)", "(at 5 (not (lit)))"))["light"] >= 3


def test_an_action_whose_effect_grows_with_its_duration_can_take_its_longest():
    charge = durative(
        "charge", "(<= ?duration 4)", "", "(at end (increase (level) (* 2 ?duration)))"
    )
    go = durative("go", 1, "(at start (>= (level) 8))", "(at end (a))")
    assert starts(free_plan([charge, go], "(a)", "(= (level) 0)")) == {"charge": 0, "go": 4}


def match(duration):
    effects = "(at start (not (e))) (at start (lit)) (at end (not (lit)))"
    return durative("match", duration, "(at start (e))", effects)


def mend(fact, needs=""):
    effects = f"(at start (not (free))) (at end (free)) (at end ({fact}))"
    return durative(f"mend-{fact}", 2, f"(at start (free)) (over all (lit)) {needs}", effects)


def test_an_action_is_put_off_or_stretched_so_that_others_fit_inside():
    fetch, initial = durative("fetch", 10, "", "(at end (c))"), "(e) (free)"
    late = [mend("a", "(at start (c))"), mend("b", "(at start (c))"), fetch]
    for soonest in False, True:
        found = starts(free_plan([match(5), *late], "(a) (b)", initial, soonest=soonest))
        assert found["match"] == 9 and sorted([found["mend-a"], found["mend-b"]]) == [10, 12]
    outcome = free_plan([match("(>= ?duration 1)"), mend("a"), mend("b")], "(a) (b)", initial)
    assert outcome._course.durations == pytest.approx([4, 2, 2], abs=0.01)


def test_two_actions_that_each_spoil_the_start_of_the_other_overlap():
    both = [
        durative("one", 3, "(at start (a))", "(at end (not (b))) (at end (c))"),
        durative("two", 4, "(at start (b))", "(at end (not (a))) (at end (d))"),
    ]
    assert starts(free_plan(both, "(c) (d)", "(a) (b)")) == {"one": 0, "two": 0}


def test_a_nesting_that_is_not_tried_is_named_and_a_proof_is_not():
    """Here the inner action changes the number that the outer one's invariant reads."""
    effects = "(at start (lit)) (at end (not (lit)))"
    lamp = durative("lamp", 5, "(over all (>= (level) 0))", effects)
    work = durative("work", 1, "(over all (lit))", "(at end (decrease (level) 1)) (at end (a))")
    assert (
        "one action to run inside another" in free_plan([lamp, work], "(a)", "(= (level) 1)").reason
    )
    assert (
        free_plan([lamp, work], "(b)", "(= (level) 1)").reason == "no way left from where it stands"
    )


def test_two_starts_that_need_each_other_are_named_as_the_cause():
    both = [
        durative("one", 2, "(over all (b))", "(at start (a)) (at end (c))"),
        durative("two", 2, "(over all (a))", "(at start (b))"),
    ]
    assert "one action to run inside another" in free_plan(both, "(c)").reason


def test_steps_end_before_a_timed_change_of_a_fact_that_they_change():
    shut = durative("shut", 2, "(at start (open))", "(at end (not (open))) (at end (a))")
    (step,) = problem([shut], "(a)", "(open) (at 9 (not (open)))").steps(0)
    assert (step.earliest, step.latest) == (0, pytest.approx(6.999))


def test_without_a_deadline_it_switches_to_a_quicker_plan():
    """The relaxation does not see that the first way needs the one hand twice."""
    hand = "(at start (not (free))) (at end (free))"
    actions = [
        durative(f"slow-{k}", 10, "(at start (free))", f"{hand} (at end ({k}))") for k in "abc"
    ]
    actions += [
        durative("start-up", 6, "", "(at end (d))"),
        durative("warm-up", 6, "(at start (d))", "(at end (e))"),
        durative("all", 6, "(at start (e))", "(at end (a)) (at end (b)) (at end (c))"),
    ]
    task = actions, "(a) (b) (c)", "(free)"
    first, improved = free_plan(*task), plan_and_act(problem(*task), rate=100)
    assert improved.arrival < first.arrival - 1


class Loop:
    """A caller with a clock of its own."""

    def __init__(self, problem, **options):
        self.now, self.running = 0.0, {}
        self.planner = LivePlanner(problem, clock=lambda: self.now, **options)

    def at(self, time, *done, **where):
        """End these actions at that time, and return the names of those that then start."""
        self.now, new = time, {}
        for name in done:
            self.planner.done(self.running.pop(name), **where)
        for _ in range(3):
            self.planner.think(expansions=100)
            while step := self.planner.next_step():
                new[step.action[1:-1]] = step
        self.running |= new
        return set(new)


@pytest.mark.parametrize("deadline", [None, 100])
def test_an_overrun_delays_only_what_depends_on_it(deadline):
    loop = Loop(problem(CHAINS, "(b) (d)"), deadline=deadline)
    assert loop.at(0) == {"one", "three"} and loop.running["three"].duration == 5
    assert [step.action for step in loop.planner.path] == ["(two)", "(four)"]
    assert loop.planner.expected == pytest.approx(7, abs=0.01)
    assert loop.at(4.5) == set()
    assert loop.at(5.1, "three") == {"four"}
    assert loop.at(20, "four") == set() and loop.planner.expected == pytest.approx(23, abs=0.01)
    assert loop.at(21, "one") == {"two"}
    assert loop.at(22, "two") == set() and loop.planner.outcome.arrival == 22


def test_an_overrun_that_closes_a_window_leads_to_another_way():
    around = durative("around", 8, "(at start (a))", "(at end (b))")
    loop = Loop(problem([*DOOR, around], "(b)", "(open) (at 9 (not (open)))"), deadline=50)
    assert loop.at(0) == {"one"} and [step.action for step in loop.planner.path] == ["(enter)"]
    assert loop.at(7, "one") == {"around"}

    loop = Loop(problem(DOOR, "(b)", HOURS), deadline=50)
    assert loop.at(0) == {"one"} and loop.at(7, "one") == loop.at(21) == set()
    assert loop.at(30.01) == {"enter"}

    loop = Loop(problem(DOOR, "(b)", HOURS), deadline=25)
    assert loop.at(0) == {"one"} and loop.at(7, "one") == set()
    assert loop.planner.over and loop.planner.outcome.reason == "out of time"


def test_nothing_new_starts_inside_an_action_that_should_have_ended():
    look = "(:action look :parameters () :precondition (and (lit) (c)) :effect (b))"
    fetch = durative("fetch", 1, "", "(at end (c))")
    loop = Loop(problem([match(5), mend("a"), fetch, look], "(a) (b)", "(e) (free)"), deadline=50)
    assert loop.at(0) | loop.at(0.01) == {"match", "mend-a", "fetch"}
    assert loop.at(5.0, "match") == loop.at(8, "fetch") == set()


def test_a_step_that_fails_is_taken_again():
    task = problem(CHAINS, "(b) (d)")
    loop = Loop(task, deadline=50)
    loop.at(0)
    with pytest.raises(CopeError, match="while other steps are running"):
        loop.planner.done(loop.running["one"], state=task.state([]))
    assert loop.at(4, "one") == {"two"} and loop.at(7, "two") == set()
    assert loop.at(8, "three", state=task.state(["(a)", "(b)"])) == {"three"}
    loop.planner.changed()
    assert loop.at(13, "three") == {"four"} and task.is_goal(loop.running["four"].state)


def test_calls_of_act_overlap_on_the_real_clock():
    """The first action does not return until the whole other chain has."""
    other_chain, order = threading.Event(), []

    def act(action):
        if action == "(one)":
            assert other_chain.wait(30)
        order.append(action)
        if action == "(four)":
            other_chain.set()

    assert plan_and_act(problem(CHAINS, "(b) (d)", unit=0.002), 60, act).success
    assert order == ["(three)", "(four)", "(one)", "(two)"]


def test_steps_lists_each_window_and_a_copy_plans_alike():
    task = problem(DOOR, "(b)", HOURS, unit=2)
    ((_, after, *_),) = task.steps(task.start)
    steps = [step for step in task.steps(after) if step.action == "(enter)"]
    goal = task.state(["(a)", "(b)", "(open)"])
    assert steps == [Step("(enter)", goal, 6, 0, 12), Step("(enter)", goal, 6, 60, math.inf)]
    outcomes = [plan_and_act(each, 99, rate=5) for each in (task, pickle.loads(pickle.dumps(task)))]
    assert outcomes[0] == outcomes[1]
    with pytest.raises(CopeError, match="one step at a time"):
        gymnasium.make("CoPE-Live-v0", problem=lambda _: (task, 99, 5)).reset(seed=0)


def test_a_search_that_is_full_says_so():
    count = durative("count", 1, "", "(at end (increase (level) 2))")
    outcome = free_plan([count], "(= (level) 1)", "(= (level) 0)", max_states=300)
    assert "the limit of states" in outcome.reason


def test_a_long_search_starts_again_and_counts_every_step(monkeypatch):
    rounds, count = set(), durative("count", 1, "", "(at end (increase (level) 1))")

    def impatient(number):
        rounds.add(number)
        return round_of(number)._replace(most_work=math.inf if number else 0)

    monkeypatch.setattr(expander, "round_of", impatient)
    outcome = free_plan([*CHAINS, count], "(b) (d) (>= (level) 200)", "(= (level) 0)")
    assert outcome.success and 1 in rounds and outcome.expansions > len(outcome.actions) >= 204


def test_the_command_prints_times_in_the_unit_of_the_task(cope, tmp_path):
    files = [tmp_path / "d.pddl", tmp_path / "t.pddl"]
    for file, text in zip(files, texts(DOOR, "(b)", "(at 6 (open))"), strict=True):
        file.write_text(text)
    options = "--action-time", 10, "--rate", 1, "--deadline", 99, "--agent", "plan-first"
    assert cope("plan", *files, *options).stdout == "0.300: (one) [4.000]\n6.001: (enter) [3.000]\n"
    act = shlex.join(["sh", "-c", 'echo "$1" >> log', "robot"])
    result = cope("plan", *files, *options, "--json", "--act", act, "--plot", "run.png")
    first = json.loads(result.stdout)["actions"][0]
    assert first == {"action": "(one)", "start": 3, "duration": 40}
    assert (tmp_path / "log").read_text() == "(one)\n(enter)\n"


def test_in_the_manual_only_acting_early_gets_through_the_door(cope):
    assert (
        "out of time"
        in cope("plan", *PHARMACY, "--rate", 5, "--agent", "plan-first", status=1).stderr
    )
    outcome = json.loads(cope("plan", *PHARMACY, "--rate", 5, "--json").stdout)
    assert outcome["actions"][0]["start"] < outcome["planned"]


def test_the_picture_has_a_row_for_each_action_that_runs_at_the_same_time():
    assert rows_of([0, 0, 1, 4, 5], [4, 5, 2, 7, 6]) == [0, 1, 2, 0, 1]
