"""`compare`."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from cope_agents.evaluation import EPISODES
from cope_agents.folders import claimed
from cope_agents.ppo.agent import LearnedAgent
from cope_agents.registry import AGENTS, as_agent
from cope_agents.scoring.sampling import fingerprint
from cope_agents.sources import Case, find_cases
from cope_agents.study.cluster import run_on_cluster
from cope_agents.study.jobs import Job, Options, Row, run_job
from cope_agents.study.local import run_locally
from cope_agents.study.report import build_report
from cope_agents.study.store import Store
from cope_gym import CopeError, __version__, make_family, values
from cope_gym.errors import quote

SOURCES = "airport", "routes", "puzzle15"
DEFAULT_AGENTS = "random,bgs,de-bgs,de-dda,max-let-bgs,max-let-dp,k-bounded-dp,ppo,optimal"

_BETWEEN_AGENTS = re.compile(r",(?!\s*\w+\s*=)")


def compare(
    sources: Any = SOURCES,
    agents: str | Iterable[str] | Mapping[str, Any] = DEFAULT_AGENTS,
    *,
    count: int = 20,
    split: str = "test",
    episodes: int = EPISODES,
    seed: int = 0,
    time_limit: float = 10.0,
    out: str | PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    report: Callable[[str, int, int], None] | None = None,
) -> dict[str, Any]:
    """Score `agents` (names, or a mapping from label to agent) against the optimum.

    Returns what `cope compare --json` prints. `count` instances are taken from each family, and
    the solver has `time_limit` seconds for each. A study in `out` is resumed, and added to.

    >>> [round(row["gap"], 9) for row in compare("airport", "bgs,optimal")["results"]]
    [0.6, 0.0]
    """
    options = Options(
        values.whole(episodes, "episodes", 2),
        values.whole(seed, "seed", 0, 2**63),
        values.real(time_limit, "time_limit"),
    )
    workers, players = values.whole(jobs, "jobs", 1, 1024), _by_label(agents)
    digests = {label: _digest(agent) for label, agent in players.items()}
    cases = {case.name: case for case in find_cases(sources, count, split)}
    facts = {name: _facts(case) for name, case in cases.items()}
    everything = {
        (label, case.name): Job(label, agent, case, options)
        for case in cases.values()
        for label, agent in [(None, None), *players.items()]
    }
    with ExitStack() as stack:
        store = None
        if out is not None:
            stack.enter_context(claimed(Path(out)))
            store = Store(Path(out), options)
            _check_unchanged(Path(out), store.rows, facts, digests)
        rows = {(row["agent"], row["instance"]): row for row in (store.rows if store else [])}
        pending = [job for key, job in everything.items() if key not in rows]
        order = dict.fromkeys([*rows, *everything] if rows.keys() - everything else everything)
        if store:
            stack.callback(lambda: store.publish(_report(order, rows, options)))
        if pending and workers > 1 and not scheduler:
            _compile_for(players, options)
        runner = run_on_cluster(pending, scheduler) if scheduler else run_locally(pending, workers)
        progress, total = report or (lambda *_: None), len(everything)
        progress("scoring", total - len(pending), total)
        for done, row in enumerate(stack.enter_context(closing(runner)), total - len(pending) + 1):
            row |= facts[row["instance"]] | {"policy": digests.get(row["agent"])}
            rows[row["agent"], row["instance"]] = row
            if store and "error" not in row:
                store.add(row)
            progress("scoring", done, total)
    return _report(everything, rows, options)


def _report(keys: Iterable[Any], rows: dict[Any, Row], options: Options) -> dict[str, Any]:
    return build_report((rows[key] for key in keys if key in rows), options)


def _by_label(agents: str | Iterable[str] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(agents, str):
        agents = [name.strip() for name in _BETWEEN_AGENTS.split(agents) if name.strip()]
    players = dict(agents) if isinstance(agents, Mapping) else {name: name for name in agents}
    if not players or not all(isinstance(label, str) for label in players):
        raise CopeError("agents must be one or more names, or a mapping from label to agent")
    return players


def _digest(agent: Any) -> str | None:
    """Identifies a learned policy. Making the agent also reports a wrong name before any work."""
    try:
        player = as_agent(agent)
    except CopeError:
        raise
    except Exception:
        return None  # A fault in a user's class, which its jobs will report.
    return player.digest() if isinstance(player, LearnedAgent) else None


def _facts(case: Case) -> Row:
    return {
        "source": case.source,
        "instance_seed": case.seed,
        "fingerprint": fingerprint(case.instance),
        "version": __version__,
    }


def _check_unchanged(
    folder: Path, rows: list[Row], facts: dict[str, Row], digests: dict[str, str | None]
) -> None:
    for row in rows:
        now = facts.get(row["instance"], row)
        if now["fingerprint"] != row["fingerprint"]:
            changed = f"instance {quote(row['instance'])}"
        elif digests.get(row["agent"], row.get("policy")) != row.get("policy"):
            changed = f"policy of {quote(row['agent'])}"
        else:
            row["source"] = now["source"]  # The same folder may have been typed another way.
            continue
        raise CopeError(
            f"{folder}: the {changed} differs from the one there; choose another folder"
        )


def _compile_for(players: dict[str, Any], options: Options) -> None:
    """Fill the cache once, or each worker would compile the same kernels."""
    case = Case("", "", make_family("airport")(0))
    kinds = {agent.partition(":")[0] for agent in players.values() if isinstance(agent, str)}
    for kind in [None, *kinds.intersection(AGENTS)]:
        run_job(Job(kind, kind, case, options._replace(episodes=2)))
