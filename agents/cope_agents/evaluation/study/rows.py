"""The rows that a study is asked for, and those that it has."""

from collections.abc import Callable, Iterable
from itertools import groupby
from pathlib import Path
from typing import Any

from cope_agents.evaluation.scoring.sources import Case
from cope_agents.evaluation.scoring.yardsticks import Yardstick, look_up
from cope_agents.evaluation.study.agents import Labelled, make_all, make_for_families
from cope_agents.evaluation.study.benchmark import obstacle
from cope_agents.evaluation.study.jobs import Job, Key, Options, Row, key_of, who_of
from cope_agents.evaluation.study.plan import agent_job, bound_job, plan_jobs
from cope_agents.evaluation.study.report import build_report, excused_line
from cope_agents.evaluation.study.reuse import Request, describe
from cope_agents.evaluation.study.store import Store
from cope_gym import CopeError


class Study:
    def __init__(
        self,
        cases: list[Case],
        lineup: Callable[[Case], dict[str, Any]],
        options: Options,
        baseline: str | None,
    ) -> None:
        self._cases, self._options, self._baseline = cases, options, baseline
        sources = {source: list(own) for source, own in groupby(cases, lambda case: case.source)}
        lineups = {source: lineup(own[0]) for source, own in sources.items()}
        everyone = {k: v for each in lineups.values() for k, v in each.items()}
        families = dict.fromkeys(case.family for case in cases if case.family)
        self._all = make_for_families(everyone, families) if families else make_all(everyone)
        self._agents: dict[str, list[Labelled]] = {source: [] for source in sources}
        self._excused: list[Row] = []
        for source, own in sources.items():
            for label in lineups[source]:
                runs = [a for a in self._all if (a.label, a.family) == (label, own[0].family)]
                if reason := own[0].task and obstacle(runs, own):
                    self._excused.append(excused_line(label, own, reason))
                else:
                    self._agents[source] += runs
        self._facts = {case.name: describe(case) for case in cases}
        self._policies = {agent.who: agent.policy for agent in self._all}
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

    def add_yardsticks(self) -> None:
        """The bounds that ship with the package, in place of any that were found in a hurry."""
        for case in self._cases:
            known = look_up(self._facts[case.name]["fingerprint"])
            if known is None and case.task:
                raise CopeError(f"{case.name} is not the instance that the benchmark was made with")
            had = self._rows.get((None, None, case.name))
            if known and (had is None or (had["optimum"] is None and _tighter(known, had))):
                self.add({"agent": None, "instance": case.name} | known._asdict())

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
        row |= self._facts[row["instance"]]
        row["policy"] = self._policies.get(who_of(row))
        if "error" not in row:
            self._keep(row)
        self.done += key_of(row) not in self._rows
        self._rows[key_of(row)] = row

    def report(self, keys: Iterable[Key]) -> dict[str, Any]:
        rows = (self._rows[key] for key in keys if key in self._rows)
        unplayed = {c.source: None for c in self._cases if c.instance.draws and c.draws == "model"}
        report = build_report(rows, self._options, self._baseline, self._excused)
        return report | {"unplayed_draws": list(unplayed)}


def _tighter(known: Yardstick, row: Row) -> bool:
    return known.optimum is not None or known.upper_bound < row["upper_bound"]
