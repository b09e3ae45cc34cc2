"""The instances on which a run's progress is measured."""

from statistics import fmean
from typing import Any

from cope_agents.evaluation import evaluate
from cope_agents.solver.solution import solve
from cope_gym import Family

_HEURISTICS = ("de-bgs", "max-let-dp", "k-bounded-dp:max_timetables=5000")
_PROCESSES = 800  # In all the instances together, which keeps scoring quick.


class Validation:
    def __init__(self, family: Family) -> None:
        count = min(max(_PROCESSES // family.max_processes, 3), 100)
        self._instances = family.instances(count, "validation")

    def success(self, agent: Any) -> float:
        return fmean(evaluate(agent, instance).success for instance in self._instances)

    def baselines(self) -> dict[str, float]:
        # One at a time, since each solution holds its table of states.
        solutions = (solve(instance, time_limit=1) for instance in self._instances)
        bounds, stops = zip(*((s.upper_bound, s.stopped) for s in solutions), strict=True)
        found = {"upper bound" if any(stops) else "optimum": fmean(bounds)}
        return found | {name.partition(":")[0]: self.success(name) for name in _HEURISTICS}
