"""The rows that a study is asked for, and those that it has."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from cope_agents.scoring.sources import Case
from cope_agents.study import defaults
from cope_agents.study.agents import Labelled, by_label, make_all, with_baseline
from cope_agents.study.jobs import Job, Key, Options, Row, key_of
from cope_agents.study.plan import agent_job, bound_job, plan_jobs
from cope_agents.study.report import build_report
from cope_agents.study.reuse import Request, describe
from cope_agents.study.store import Store


class Study:
    def __init__(
        self,
        cases: list[Case],
        chosen: dict[str, Any] | None,
        options: Options,
        baseline: str | None,
    ) -> None:
        self._cases, self._options, self._baseline = cases, options, baseline
        lineups = {
            case.source: chosen or with_baseline(by_label(defaults.default_agents(case)), baseline)
            for case in {case.source: case for case in cases}.values()
        }
        self._all = make_all({k: v for lineup in lineups.values() for k, v in lineup.items()})
        self._agents: dict[str, list[Labelled]] = {
            source: [agent for label in lineup for agent in self._all if agent.label == label]
            for source, lineup in lineups.items()
        }
        self._facts = {case.name: describe(case) for case in cases}
        self._policies: dict[Any, Any] = {(a.label, a.run): a.policy for a in self._all}
        self.keys: list[Key] = [
            (*who, case.name)
            for case in cases
            for who in [(None, None), *(agent[:2] for agent in self._agents[case.source])]
        ]
        self._rows: dict[Key, Row] = {}
        self._keep: Callable[[Row], None] = lambda _: None
        self.done = 0
        self.unwritten: list[str] = []

    def resume(self, folder: Path, run: Callable[[list[Job]], Iterable[Row]]) -> Callable[[], None]:
        """Take what is stored, and store what is added. Returns what to call at the end."""
        store, request = Store(folder, self._options), Request(self._all, self._cases, self._facts)

        def play(agent: Labelled, case: Case) -> Row:
            (row,) = run([agent_job(agent, case, self._options)])
            return row

        self._rows, self.unwritten = request.reusable(folder, store.rows), store.unwritten
        request.drop_unconfirmed(folder, self._rows, play)
        self._keep = lambda row: store.add(request.stamped(row))
        self.done = sum(key in self._rows for key in self.keys)
        order = [*self._rows, *self.keys] if len(self._rows) > self.done else self.keys

        def finish() -> None:
            store.publish(self.report(dict.fromkeys(order)))
            request.note_played()

        return finish

    def jobs(self, together: int) -> list[Job]:
        missing = (
            (
                case,
                (None, None, case.name) not in self._rows,
                [a for a in self._agents[case.source] if (*a[:2], case.name) not in self._rows],
            )
            for case in self._cases
        )
        return plan_jobs(missing, self._options, together)

    def missing_bounds(self) -> list[Job]:
        """Those that a job of `optimal` was to bring, and did not."""
        lacking = (case for case in self._cases if (None, None, case.name) not in self._rows)
        return [bound_job(case, self._options) for case in lacking]

    def add(self, row: Row) -> None:
        row |= self._facts[row["instance"]] | {"policy": self._policies.get(key_of(row)[:2])}
        if "error" not in row:
            self._keep(row)
        self._rows[key_of(row)] = row
        self.done += 1

    def report(self, keys: Iterable[Key]) -> dict[str, Any]:
        rows = (self._rows[key] for key in keys if key in self._rows)
        unplayed = {c.source: None for c in self._cases if c.instance.draws and c.draws == "model"}
        report = build_report(rows, self._options, self._baseline)
        return report | {"unplayed_draws": list(unplayed)}
