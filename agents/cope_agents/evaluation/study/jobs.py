"""The unit of work: one agent, or the upper bound, on an instance or a few."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from cope_agents.adapters.registry import as_agent, make
from cope_agents.agent.base import Agent, CompiledAgent
from cope_agents.baselines.solver.solution import Solution, solve
from cope_agents.evaluation.scoring.evaluation import evaluate_many
from cope_agents.evaluation.scoring.protocol import PROTOCOL
from cope_agents.evaluation.scoring.recorded import possible_share
from cope_agents.evaluation.scoring.sources import Case
from cope_agents.evaluation.study.agents import Who, policy_of
from cope_gym import CopeError

Row = dict[str, Any]
Key = tuple[str | None, int | None, str]  # agent, run and instance


class Options(NamedTuple):
    """What a result depends on, besides its agent and instance."""

    episodes: int
    seed: int
    time_limit: float
    split: str | None = None  # of the benchmark, if that is what is scored

    def stated(self) -> dict[str, Any]:
        """As a report and a journal have them."""
        own = {"episodes": self.episodes, "seed": self.seed, "time_limit": self.time_limit}
        return {"protocol": PROTOCOL, "split": self.split} | own if self.split else own


class Job(NamedTuple):
    label: str | None  # the agent's name as typed; None stands for the upper bound
    agent: Any  # a name, an agent, or an agent's pickle
    cases: tuple[Case, ...]  # several for a model, which decides for them all at once
    options: Options
    run: int | None = None
    policy: str | None = None  # the digest of the weights that were asked for
    with_bound: bool = False  # the agent is the solver, and its solution gives the bound too

    def row(self, case: Case, **fields: Any) -> Row:
        run = {} if self.run is None else {"run": self.run}
        return {"agent": self.label, **run, "instance": case.name, **fields}

    def failed(self, error: str, **fields: Any) -> list[Row]:
        return [self.row(case, error=error, **fields) for case in self.cases]

    def split(self) -> list["Job"]:
        return [self._replace(cases=(case,)) for case in self.cases]


def key_of(row: Row) -> Key:
    return row["agent"], row.get("run"), row["instance"]


def who_of(row: Row) -> Who:
    return row["agent"], row.get("run"), row.get("family")


def describe_error(error: BaseException) -> str:
    """One line, with the place if it is a fault in someone's code."""
    frames = traceback.extract_tb(error.__traceback__)
    if isinstance(error, CopeError) or not frames:
        return str(error) or type(error).__name__
    place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}"
    return f"{type(error).__name__}: {error} ({place})"


def for_workers(jobs: list[Job]) -> tuple[list[Job], list[Row]]:
    """The jobs with each agent pickled once, and a failed row for any that cannot be."""
    pickles: dict[int, bytes | CopeError] = {}
    ready, failed = [], []
    for job in jobs:
        if isinstance(job.agent, Agent):
            if id(job.agent) not in pickles:
                pickles[id(job.agent)] = _pickled(job.agent)
            job = job._replace(agent=pickles[id(job.agent)])
        if isinstance(job.agent, CopeError):
            failed += job.failed(str(job.agent))
        else:
            ready.append(job)
    return ready, failed


def _pickled(agent: Agent) -> bytes | CopeError:
    # cloudpickle sends a notebook's classes whole. One that uses a global which cannot be sent
    # may still go by name, if the worker can import it.
    for module in (cloudpickle, pickle):
        try:
            return module.dumps(agent)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
    return CopeError(f"the agent cannot be sent to a worker ({cause}); name it as module:Class")


def run_job(job: Job, on_start: Callable[[], None] = lambda: None) -> list[Row]:
    """A failure comes back as a row with `error`, so that it cannot end the study."""
    try:
        if job.label is None:
            return [_bound(case, job.options, None) for case in job.cases]
        agent = _agent(job)
        on_start()
        return _scores(job, agent)
    except (Exception, SystemExit) as error:
        if len(job.cases) == 1:
            return job.failed(describe_error(error))
    return [row for part in job.split() for row in run_job(part, on_start)]


def _agent(job: Job) -> Agent:
    if not isinstance(job.agent, str):
        return pickle.loads(job.agent) if isinstance(job.agent, bytes) else job.agent
    if job.agent.lower() == "optimal":
        return make("optimal", time_limit=job.options.time_limit)
    agent = as_agent(job.agent)
    if policy_of(agent) != job.policy:
        raise CopeError("its weights are not those that the study started with")
    return agent


def quick_episodes(label: str | None, case: Case) -> int | None:
    return case.quick.get(label) if case.quick and label else None


def _scores(job: Job, agent: Agent) -> list[Row]:
    first, instances = job.cases[0], [case.instance for case in job.cases]
    how: dict[str, Any] = {"episodes": job.options.episodes, "seed": job.options.seed}
    how["predict"] = first.predict
    if episodes := quick_episodes(job.label, first):  # Kernels play no expected episodes.
        how |= {"episodes": episodes, "expected": not isinstance(agent, CompiledAgent)}
    if task := first.task:
        how |= {"episodes": task.episodes, "expected": True}
        how |= {"exact": False} if task.sampled else {}
    scores = evaluate_many(agent, instances, shape=first.shape, draws=first.draws, **how)
    rows = [
        job.row(case, **{k: v for k, v in asdict(score).items() if v not in (None, "", ())})
        for case, score in zip(job.cases, scores, strict=True)
    ]
    solution = getattr(agent, "solution", None) if job.with_bound else None
    # A solver that was stopped at a limit of its own says nothing of the study's limit.
    if solution and (not solution.stopped or str(job.agent).lower() == "optimal"):
        rows.insert(0, _bound(first, job.options, solution))
    return rows


def _bound(case: Case, options: Options, solution: Solution | None) -> Row:
    if case.draws == "recorded":
        optimum, upper_bound = None, possible_share(case.instance)
    else:
        solution = solution or solve(case.instance, time_limit=options.time_limit)
        optimum, upper_bound = None if solution.stopped else solution.value, solution.upper_bound
    return {"agent": None, "instance": case.name, "optimum": optimum, "upper_bound": upper_bound}
