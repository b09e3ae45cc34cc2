"""Small random temporal tasks, and a plain checker of timed plans that shares no code with the
product. Times are whole thousandths. A literal is (fact, value). There is one number, the level."""

import random
from collections import defaultdict
from dataclasses import dataclass, field

FACTS, TIMED = "abcdef", "uv"
UNIT = 1000


@dataclass
class Snap:
    needs: list = field(default_factory=list)
    least: int | None = None  # The level that it needs.
    makes: list = field(default_factory=list)
    adds: int = 0  # To the level.


@dataclass
class Action:
    duration: int | None  # None if it is instant.
    start: Snap
    invariant: list
    end: Snap


@dataclass
class TimedTask:
    actions: dict
    initial: set
    level: int
    timed: list  # Pairs (time, literal).
    goal: list

    def texts(self):
        domain = f"""(define (domain random)
            (:requirements :adl :fluents :durative-actions :timed-initial-literals)
            (:predicates {" ".join(f"({fact})" for fact in FACTS + TIMED)}) (:functions (level))
            {chr(10).join(action_text(*each) for each in self.actions.items())})"""
        initial = [text((fact, True)) for fact in sorted(self.initial)]
        initial += [f"(at {time / UNIT} {text(literal)})" for time, literal in self.timed]
        return domain, (
            f"(define (problem small) (:domain random) (:init (= (level) {self.level}) "
            f"{' '.join(initial)}) (:goal (and {' '.join(map(text, self.goal))})))"
        )


def text(literal):
    return f"({literal[0]})" if literal[1] else f"(not ({literal[0]}))"


def action_text(name, action):
    def needs(snap):
        return [*map(text, snap.needs), *[f"(>= (level) {snap.least})"] * (snap.least is not None)]

    def makes(snap):
        change = f"({'increase' if snap.adds > 0 else 'decrease'} (level) {abs(snap.adds)})"
        return [*map(text, snap.makes), *[change] * bool(snap.adds)]

    def timed(moment, parts):
        return " ".join(f"({moment} {part})" for part in parts)

    start, end = action.start, action.end
    if action.duration is None:
        return f"""(:action {name} :parameters () :precondition (and {" ".join(needs(start))})
            :effect (and {" ".join(makes(start))}))"""
    return f"""(:durative-action {name} :parameters ()
        :duration (= ?duration {action.duration / UNIT})
        :condition (and {timed("at start", needs(start))} {timed("at end", needs(end))}
                        {timed("over all", map(text, action.invariant))})
        :effect (and {timed("at start", makes(start))} {timed("at end", makes(end))}))"""


def random_timed_task(seed):
    source = random.Random(seed)

    def literals(counts, facts, true=0.75):
        chosen = dict.fromkeys(source.choices(facts, k=source.choice(counts)))
        return [(fact, source.random() < true) for fact in chosen]

    def snap(needs, makes):
        least = source.choice([None] * 5 + [1, 3])
        changed = FACTS * 3 + TIMED[0]  # So actions and the clock both change one fact.
        return Snap(
            literals(needs, FACTS + TIMED),
            least,
            literals(makes, changed, 0.6),
            source.choice([0] * 6 + [-2, 2]),
        )

    def action():
        if source.random() < 0.2:
            return Action(None, snap([1, 2], [1, 2]), [], Snap())
        start, end = snap([0, 1, 1], [0, 1, 2]), snap([0, 0, 0, 1], [1, 2])
        if start.makes and source.random() < 0.4:  # It lends a fact while it runs.
            fact, value = start.makes[0]
            end.makes = [each for each in end.makes if each[0] != fact] + [(fact, not value)]
        duration = source.choice([500, 1000, 2000, 3250, 6000])
        return Action(duration, start, literals([0, 0, 1], FACTS + TIMED), end)

    initial, timed = {fact for fact in FACTS + TIMED if source.random() < 0.4}, []
    for fact in TIMED:
        times = sorted(source.sample(range(500, 16_000, 500), source.randint(1, 4)))
        timed += [(time, (fact, (fact in initial) == k % 2)) for k, time in enumerate(times)]
    goal = [(fact, fact not in initial) for fact in source.sample(FACTS, source.randint(1, 3))]
    goal += literals([0] * 9 + [1], TIMED)
    actions = {f"act{k}": action() for k in range(source.randint(5, 9))}
    return TimedTask(actions, initial, source.randint(0, 4), timed, goal)


def read_plan(printed):
    """Triples (start, name, duration) from lines such as `0.312: (act1) [12.500]`."""
    lines = [
        line.translate(str.maketrans("", "", ":()[]")).split() for line in printed.splitlines()
    ]
    return [(round(float(a) * UNIT), name, round(float(b) * UNIT)) for a, name, b in lines]


def interfere(one, other):
    touched = {fact for fact, _ in other.needs}
    return any(
        fact in touched or (fact, not value) in other.makes for fact, value in one.makes
    ) or (one.adds != 0 and other.least is not None)


def fault_of(task, plan):
    """Why a plan is invalid by the rules of PDDL 2.1, or None."""
    happenings, spans = defaultdict(list), []
    for time, literal in task.timed:
        happenings[time].append(Snap(makes=[literal]))
    for start, name, duration in plan:
        action = task.actions[name]
        if duration != (action.duration or 0):
            return f"{name} has the wrong duration"
        happenings[start].append(action.start)
        happenings[start + duration].append(action.end)
        spans.append((start, start + duration, action.invariant))
    facts, level = set(task.initial), task.level

    def hold(literals):
        return all((fact in facts) == value for fact, value in literals)

    for time, snaps in sorted(happenings.items()):
        for k, snap in enumerate(snaps):
            if not hold(snap.needs) or (snap.least is not None and level < snap.least):
                return f"a condition fails at {time}"
            if any(interfere(snap, other) for other in snaps[:k] + snaps[k + 1 :]):
                return f"two happenings interfere at {time}"
        for snap in snaps:
            facts -= {fact for fact, value in snap.makes if not value}
            facts |= {fact for fact, value in snap.makes if value}
            level += snap.adds
        if not all(hold(invariant) for start, end, invariant in spans if start <= time < end):
            return f"an invariant fails at {time}"
    return None if hold(task.goal) else "the goal does not hold"


def guessed_plan(task, source, tries):
    """A valid plan of up to three actions at random times, or None if no guess is one."""
    for _ in range(tries):
        names = source.sample(sorted(task.actions), source.randint(1, 3))
        times = source.sample(range(130, 9000, 210), len(names))
        plan = [
            (t, name, task.actions[name].duration or 0)
            for t, name in zip(times, names, strict=True)
        ]
        if fault_of(task, plan) is None:
            return plan
    return None
