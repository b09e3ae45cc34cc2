"""From the rows that a study lacks to its jobs."""

from collections.abc import Iterable

from cope_agents.agent.base import Agent, BatchAgent
from cope_agents.evaluation.scoring.sources import Case
from cope_agents.evaluation.study.agents import Labelled
from cope_agents.evaluation.study.jobs import Job, Options

CASES_PER_JOB = 32  # For a model, which decides for them all in one call.


def bound_job(case: Case, options: Options) -> Job:
    return Job(None, None, (case,), options)


def _solves(agent: Agent | None) -> bool:
    return agent is not None and agent.built_in and agent.solves


def plan_jobs(
    missing: Iterable[tuple[Case, bool, list[Labelled]]], options: Options, together: int
) -> list[Job]:
    """`missing` has each case, whether it lacks its bound, and the agents that it lacks."""
    jobs: list[Job] = []
    filling: dict[tuple, int] = {}  # The place of each model's latest job.
    for case, needs_bound, agents in missing:
        solver = next((a for a in agents if needs_bound and _solves(a.agent)), None)
        if solver:
            jobs.append(agent_job(solver, case, options)._replace(with_bound=True))
        elif needs_bound:
            jobs.append(bound_job(case, options))
        kind = case.draws, case.predict, case.source if case.task or case.quick else None
        for agent in agents:
            key = agent.label, agent.run, kind
            if key in filling and len((job := jobs[filling[key]]).cases) < together:
                jobs[filling[key]] = job._replace(cases=(*job.cases, case))
            elif agent is not solver:
                # Making an agent can cost as much as a quick case does.
                if case.quick or (
                    isinstance(agent.agent, BatchAgent) and agent.agent.deterministic
                ):
                    filling[key] = len(jobs)
                jobs.append(agent_job(agent, case, options))
    return jobs


def agent_job(agent: Labelled, case: Case, options: Options) -> Job:
    return Job(agent.label, agent.given, (case,), options, agent.run, agent.policy)
