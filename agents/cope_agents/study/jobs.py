"""The unit of work: one agent, or the solver, on one instance."""

import traceback
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from cope_agents.evaluation import evaluate
from cope_agents.solver.solution import solve
from cope_agents.sources import Case
from cope_gym import CopeError

Row = dict[str, Any]


class Options(NamedTuple):
    """What a result depends on, besides its agent and instance."""

    episodes: int
    seed: int
    time_limit: float


class Job(NamedTuple):
    label: str | None  # the agent's name as typed; None stands for the solver
    agent: Any
    case: Case
    options: Options

    def row(self, **fields: Any) -> Row:
        return {"agent": self.label, "instance": self.case.name, **fields}


def explain(error: BaseException) -> str:
    """One line, with the place if it is a fault in someone's code."""
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, CopeError) or not frames:
        return str(error) or type(error).__name__
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__}: {error} ({place})"


def run_job(job: Job) -> Row:
    """A failure comes back as a row with `error`, so that it cannot end the study."""
    case, (episodes, seed, time_limit) = job.case, job.options
    try:
        if job.label is None:
            solution = solve(case.instance, time_limit=time_limit)
            optimum = None if solution.stopped else solution.value
            return job.row(optimum=optimum, upper_bound=solution.upper_bound)
        score = evaluate(job.agent, case.instance, episodes=episodes, seed=seed, shape=case.shape)
        return job.row(**asdict(score))
    except (Exception, SystemExit) as error:
        return job.row(error=explain(error))
