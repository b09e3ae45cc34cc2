"""The names and options of the paper's algorithms.

`HEURISTICS` maps each name, such as "max-let-dp", to a function that makes the agent. A name is a
scheme, which times the base-level actions, followed by a scheduler, which allocates computation.
"""

from collections.abc import Callable
from typing import Any

from cope_agents.agent.base import Agent
from cope_agents.baselines.heuristics import schedulers, schemes
from cope_agents.baselines.heuristics.agent import Heuristic
from cope_agents.baselines.heuristics.round_robin import RoundRobin
from cope_agents.baselines.heuristics.schedulers import Rule
from cope_agents.baselines.heuristics.schemes import Scheme
from cope_agents.baselines.heuristics.timetables import AIMS, ALL
from cope_gym.checks import specs, values
from cope_gym.checks.errors import unknown


def round_robin() -> Rule:
    """Round robin (Section 7): compute each process for one unit, in turn."""
    return Rule(schedulers.RR)


def most_promising_plan() -> Rule:
    """MPP (Section 7): compute the process most likely to succeed, until it has no chance left."""
    return Rule(schedulers.MPP)


def basic_greedy(alpha: float = 0.0, t_u: int | None = None) -> Rule:
    """The basic greedy scheme (Eq. 3 and 4).

    The chosen process runs for `t_u` units or, by default, for its most effective time (Eq. 3).
    """
    units = 0 if t_u is None else values.whole(t_u, "t_u", 1)
    return Rule(schedulers.BGS, alpha=values.real(alpha, "alpha"), t_u=units)


def delay_damage_aware(gamma: float = 0.5, t_u: int = 1) -> Rule:
    """The delay-damage aware scheme (Eq. 5), with ties broken as the basic greedy scheme would.

    The chosen process runs for `t_u` units.
    """
    units = values.whole(t_u, "t_u", 1)
    return Rule(schedulers.DDA, gamma=values.real(gamma, "gamma"), t_u=units)


def dynamic_programming() -> Rule:
    """Dynamic programming (Eq. 6) over the processes in order of expected effective deadline."""
    return Rule(schedulers.DP)


def _aim(deadline: str, known: tuple[str, ...] = AIMS[:ALL]) -> int:
    return AIMS.index(values.choice(deadline, "deadline", known))


def bare() -> Scheme:
    """No scheme (Section 2): no action starts before a plan is complete."""
    return Scheme(schemes.BARE)


def demand_execution(deadline: str = "earliest") -> Scheme:
    """Demand execution (Algorithm 2).

    The scheduler picks a process as if each could start its prefix now. That process's actions are
    then executed at the last moment.
    """
    return Scheme(schemes.DEMAND, _aim(deadline))


def max_let(deadline: str = "earliest") -> Scheme:
    """Max-LET (Algorithm 1): try each prefix at its latest execution times, and keep the best."""
    return Scheme(schemes.BOUNDED, _aim(deadline, AIMS))


def k_bounded(k: int = 2, deadline: str = "earliest", max_timetables: int = 100_000) -> Scheme:
    """K-bounded (Section 6): Max-LET over all placements of the first `k` actions."""
    limit = values.whole(max_timetables, "max_timetables", 1)
    return Scheme(schemes.BOUNDED, _aim(deadline, AIMS), values.whole(k, "k", 0), limit)


def refined_max_let(deadline: str = "earliest") -> Scheme:
    """Refined Max-LET (Algorithm 3): build the timetable greedily, one action at a time."""
    return Scheme(schemes.REFINED, _aim(deadline))


_SCHEDULERS: dict[str, Callable[..., Rule]] = {
    "rr": round_robin,
    "mpp": most_promising_plan,
    "bgs": basic_greedy,
    "dda": delay_damage_aware,
    "dp": dynamic_programming,
}
_SCHEMES: dict[str, tuple[Callable[..., Scheme], tuple[str, ...]]] = {
    "": (bare, tuple(_SCHEDULERS)),
    "de-": (demand_execution, ("rr", "mpp", "bgs", "dda")),
    "max-let-": (max_let, ("bgs", "dda", "dp")),
    "k-bounded-": (k_bounded, ("bgs", "dda", "dp")),
    "refined-max-let-": (refined_max_let, ("bgs", "dda", "dp")),
}


def _compose(scheme: Callable[..., Scheme], rule: Callable[..., Rule]) -> Callable[..., Agent]:
    def make(**options: Any) -> Agent:
        own, known = specs.option_names(scheme), specs.option_names(rule)
        for key in options:
            if key not in [*own, *known, "replan"]:
                raise unknown("option", key, [*own, *known, "replan"])
        replan = values.flag(options.get("replan", False), "replan")
        acting = scheme(**{key: options[key] for key in own if key in options})
        computing = rule(**{key: options[key] for key in known if key in options})
        if computing.kind == schedulers.RR:
            return RoundRobin(acting)
        return Heuristic(acting, computing, replan)

    return make


HEURISTICS = {
    prefix + name: _compose(scheme, _SCHEDULERS[name])
    for prefix, (scheme, names) in _SCHEMES.items()
    for name in names
}
