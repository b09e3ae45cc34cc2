"""`compare`."""

from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

from cope_agents.evaluation.scoring import protocol
from cope_agents.evaluation.scoring.evaluation import EPISODES
from cope_agents.evaluation.scoring.sources import Case, find_cases, listed
from cope_agents.evaluation.study import benchmark, defaults
from cope_agents.evaluation.study.agents import by_label, placed_all, with_baseline
from cope_agents.evaluation.study.cluster import run_on_cluster
from cope_agents.evaluation.study.jobs import Job, Options, Row
from cope_agents.evaluation.study.local import run_locally
from cope_agents.evaluation.study.overview import has_overview, overview
from cope_agents.evaluation.study.plan import CASES_PER_JOB
from cope_agents.evaluation.study.rows import Study
from cope_agents.evaluation.study.tables import check_table, summary_tables, write_tables
from cope_agents.evaluation.study.warm_up import one_of_each_kind, warming_up
from cope_agents.evaluation.study.worker import exit_if_unguarded
from cope_gym import CopeError, State
from cope_gym.checks import values
from cope_gym.checks.errors import quote
from cope_gym.files.atomic import noting_failure
from cope_gym.files.folders import claimed

Progress = Callable[[str, int, int], None]


def compare(
    sources: Any = None,
    agents: str | Iterable[str] | Mapping[str, Any] | None = None,
    *,
    count: int | None = None,
    split: str = "test",
    draws: str | None = None,
    episodes: int | None = None,
    seed: int = 0,
    time_limit: float = 10.0,
    agent_time_limit: float | None = None,
    baseline: str | None = None,
    out: str | PathLike[str] | None = None,
    table: str | PathLike[str] | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    report: Progress | None = None,
) -> dict[str, Any]:
    """Score `agents` against the optimum. Returns what `cope compare --json` prints.

    A source is an instance, a file, a folder, a family, or an environment or its id.
    `agents` are names, or a mapping from label to a name, an agent, a trained model, or a list of
    those: the training runs of one method. `count` (20) instances are taken from each family.
    `draws` is "model" or "recorded"; each family has its default. The solver has `time_limit`
    seconds for an instance, and each agent `agent_time_limit`. Each line of the summary gets its
    lead over `baseline`. A study in `out` is resumed, and added to. `table` is a .tex or .md file
    to write, in place of an existing one only with `overwrite`. If a file that could be written at
    the start fails later, there is a warning, and the result lists it as `unwritten`.

    The source "benchmark", or "benchmark:task=routes" for one of its tasks, is scored by the fixed
    protocol of docs/benchmark.md. There a method may also map each training family to its runs.

    >>> [round(row["gap"], 9) for row in compare("airport", "bgs,optimal")["results"]]
    [0.6, 0.0]
    """
    sources = None if sources is None else listed(sources)
    options = Options(
        values.whole(EPISODES if episodes is None else episodes, "episodes", 2),
        values.whole(seed, "seed", 0, 2**63),
        values.real(time_limit, "time_limit"),
    )
    if tasks := benchmark.chosen_tasks(sources or []):
        other = None if seed == protocol.SEED else seed
        benchmark.check_options(split, count=count, episodes=episodes, seed=other, draws=draws)
        options = options._replace(episodes=protocol.EPISODES, split=split)
        agents = defaults.ON_BENCHMARK if agents is None else agents
    workers = values.whole(jobs, "jobs", 1, 1024)
    limit = inf if agent_time_limit is None else values.real(agent_time_limit, "agent_time_limit")
    if workers > 1 or limit < inf:
        exit_if_unguarded()
    _check_types(out=out, table=table, baseline=baseline, scheduler=scheduler, report=report)
    if table is not None:
        check_table(Path(table), overwrite)
    chosen = None if agents is None else with_baseline(by_label(agents), baseline)

    def lineup(case: Case | None) -> dict[str, Any]:
        default = defaults.default_agents(case, named=sources is not None)
        return chosen or with_baseline(by_label(default), baseline)

    def run(some: list[Job]) -> Generator[Row]:
        if scheduler:
            return run_on_cluster(some, scheduler, limit)
        return run_locally(some, workers, limit)

    with ExitStack() as stack:
        with warming_up(one_of_each_kind(lineup(None).values())) as warm_up:
            if tasks:
                cases = benchmark.task_cases(tasks, split, count)
            elif sources is None:
                cases = defaults.default_cases(count, split, draws, agents is None and not episodes)
            else:
                cases = find_cases(
                    sources, defaults.COUNT if count is None else count, split, 0, draws
                )
            State(cases[0].instance)  # Its kernels show whether the cache is empty.
            if chosen is not None and sources is not None:
                chosen = placed_all(chosen, sources)
            study = Study(cases, lineup, options, baseline)
            if out is not None:
                stack.enter_context(claimed(Path(out)))
                stack.callback(study.resume(Path(out), run))
            study.add_yardsticks()
            pending = study.jobs(CASES_PER_JOB if limit == inf else 1)
            # Or each worker would compile the same kernels.
            if pending and not scheduler and (warm_up.missed or workers > 1):
                warm_up.finish(any(job.label is None for job in pending))
        progress = report or (lambda *_: None)
        progress("scoring", study.done, len(study.keys))
        while pending:
            for row in stack.enter_context(closing(run(pending))):
                study.add(row)
                progress("scoring", study.done, len(study.keys))
            pending = study.missing_bounds()
    result = study.report(study.keys)
    if table is not None:
        with noting_failure(study.unwritten):
            first = [overview(result)] if has_overview(result, sources) else []
            write_tables([*first, *summary_tables(result, intervals=True)], Path(table), overwrite)
    return result | ({"unwritten": study.unwritten} if study.unwritten else {})


def _check_types(**arguments: Any) -> None:
    path, text = (str | PathLike, "a path"), (str, "text")
    kinds: dict[str, Any] = {"out": path, "table": path, "report": (Callable, "a function")}
    for name, value in arguments.items():
        kind, words = kinds.get(name, text)
        if value is not None and not isinstance(value, kind):
            raise CopeError(f"{name} must be {words}, not {quote(value)}")
