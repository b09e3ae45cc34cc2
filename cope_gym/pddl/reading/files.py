"""Reads a domain file and a task file, whose sections may come in any order."""

from collections import defaultdict

from cope_gym.checks.errors import quote
from cope_gym.pddl.lifted import Action, LiftedTask
from cope_gym.pddl.reading.actions import read_action
from cope_gym.pddl.reading.axioms import read_axioms, stratify
from cope_gym.pddl.reading.formulas import condition
from cope_gym.pddl.reading.initial import read_initial
from cope_gym.pddl.reading.syntax import (
    Group,
    Node,
    Source,
    Word,
    as_group,
    error,
    expected,
    not_known,
    parse,
    show,
)
from cope_gym.pddl.reading.vocabulary import Vocabulary

_SECTIONS = {
    "domain": """:requirements :types :constants :predicates :functions :derived :action
        :durative-action""",
    "problem": ":domain :requirements :objects :init :goal :metric",
}
# Many files declare more or fewer requirements than they use. So all of these are accepted, and an
# unsupported feature is refused only where it is used.
_REQUIREMENTS = """:strips :typing :negative-preconditions :equality :disjunctive-preconditions
    :existential-preconditions :universal-preconditions :quantified-preconditions
    :conditional-effects :adl :derived-predicates :action-costs :fluents :numeric-fluents
    :durative-actions :duration-inequalities :timed-initial-literals :object-fluents :time
    :continuous-effects :preferences :constraints :domain-axioms :non-deterministic
    :probabilistic-effects :hierarchy"""


class _File:
    """The name of a domain or a problem, and its sections by keyword."""

    def __init__(self, source: Source, kind: str) -> None:
        whole = parse(source)
        found = [n for n in whole if not (isinstance(n, Group) and n.head == "in-package")]
        wanted = f"(define ({kind} NAME) ...)"
        if not found:
            raise error(whole, f"expected {wanted}, but the file is empty")
        self.define = define = as_group(found[0], wanted)
        if define.head != "define" or len(define) < 2:
            raise expected(define, wanted)
        title = as_group(define[1], f"({kind} NAME)", 2)
        if title.head != kind and title.head in _SECTIONS:
            raise error(
                title, f"expected a {kind}, but this is a {title.head}; give the domain first"
            )
        if title.head != kind:
            raise expected(title, f"({kind} NAME)")
        self.name = show(title[1])
        if len(found) > 1:
            raise expected(found[1], "the end of the file after (define ...)")

        self.sections: dict[str, list[Group]] = defaultdict(list)
        known = _SECTIONS[kind].split()
        for node in define[2:]:
            if not (isinstance(node, Group) and node and isinstance(keyword := node[0], Word)):
                raise expected(node, f"a section, such as ({known[2]} ...)")
            if keyword not in known:
                raise not_known(keyword, "section", known)
            self.sections[keyword].append(node)
        for word in self.items(":requirements"):
            if word not in _REQUIREMENTS.split():
                raise error(word, f"the requirement {quote(show(word))} is not supported")

    def items(self, keyword: str) -> list[Node]:
        return [item for section in self.sections[keyword] for item in section[1:]]

    def typed_lists(self, keyword: str) -> list[list[Node]]:
        return [section[1:] for section in self.sections[keyword]]


def read(domain_source: Source, task_source: Source) -> LiftedTask:
    domain, task = _File(domain_source, "domain"), _File(task_source, "problem")
    for name in task.items(":domain"):
        if name != domain.name:
            names = f"{quote(show(name))}, but {domain_source.name} defines {quote(domain.name)}"
            raise error(name, f"the task is for the domain {names}")
    for keyword in (":init", ":goal"):
        if not task.sections[keyword]:
            raise error(task.define, f"the task has no {keyword}")
    if len(task.sections[":goal"]) > 1:
        raise error(task.sections[":goal"][1], "the task has :goal twice")
    goal = as_group(task.sections[":goal"][0], "(:goal one condition); join several by 'and'", 2)

    words = Vocabulary(
        domain.typed_lists(":types"),
        domain.typed_lists(":constants") + task.typed_lists(":objects"),
        domain.items(":predicates"),
        domain.typed_lists(":functions"),
    )
    axioms = read_axioms(domain.sections[":derived"], words)
    strata = stratify(axioms)
    derived, actions, names_seen = set(strata), [], set()
    for group in domain.sections[":action"] + domain.sections[":durative-action"]:
        actions.append(action := read_action(group, words, derived))
        if action.name in names_seen:
            words.warn(group, f"the action {quote(action.name)} is defined twice")
        names_seen.add(action.name)
    initial = read_initial(task.items(":init"), words, derived)
    formula = condition(goal[1], words, {})
    for metric in task.sections[":metric"]:
        _check_metric(metric, words)
    return LiftedTask(
        objects=list(words.objects),
        predicates=[*words.predicates.values(), *words.unnamed],
        initial=words.built_in | initial.atoms,
        values=initial.values,
        timed=initial.timed,
        goal=formula,
        goal_place=goal.place,
        actions=sorted(filter(_does_something, actions), key=lambda action: action.name),
        axioms=axioms,
        strata=strata,
        warnings=list(words.warnings),
    )


def _does_something(action: Action) -> bool:
    effects = [effect for snap in action.snaps for effect in snap.effects]
    return any(effect.literals or effect.updates for effect in effects)


def _check_metric(metric: Group, words: Vocabulary) -> None:
    """Refuse or warn of a metric that disagrees with the searches' aim of arriving early."""
    wanted = "(:metric minimize expression)"
    _, direction, value = as_group(metric, wanted, 3)
    if direction not in ("minimize", "maximize"):
        raise expected(metric, wanted)
    if show(value).strip("()") not in ("total-cost", "total-time"):
        words.warn(metric, "the metric is ignored, and the plan aims to end early")
    elif direction == "maximize":
        raise error(metric, "metrics that maximize the cost or the time are not supported")
