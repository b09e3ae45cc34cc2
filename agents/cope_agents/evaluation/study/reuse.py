"""Which stored rows answer what is asked now."""

import hashlib
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from math import hypot
from pathlib import Path

from cope_agents.adapters.registry import MADE_FROM, make
from cope_agents.evaluation.scoring.sampling import fingerprint
from cope_agents.evaluation.scoring.sources import Case
from cope_agents.evaluation.study.agents import Labelled, is_built_in, policy_of
from cope_agents.evaluation.study.identity import identify, note_played
from cope_agents.evaluation.study.jobs import Key, Row, key_of, quick_episodes, who_of
from cope_gym import CopeError, __version__
from cope_gym.checks import specs
from cope_gym.checks.errors import quote

Play = Callable[[Labelled, Case], Row]

_FIRST_PPO = "ppo:version=1"


def describe(case: Case) -> Row:
    """What each row says of its instance."""
    return {
        "source": case.source,
        "instance_seed": case.seed,
        "draws": case.draws,
        "fingerprint": fingerprint(case.instance, case.draws),
        "version": __version__,
    } | ({"task": case.task.name, "family": case.family} if case.task else {})


class Request:
    """The agents and instances that a study is asked for."""

    def __init__(self, agents: list[Labelled], cases: list[Case], facts: dict[str, Row]) -> None:
        self._agents = {agent.who: agent for agent in agents}
        self._identities: dict[tuple, str] = {
            key: identify(agent) for key, agent in self._agents.items()
        }
        self._cases = {case.name: case for case in cases}
        self._facts = facts
        # How often each agent failed the check below. Only rows since the last time count.
        self._editions: Counter[tuple] = Counter()

    def stamped(self, row: Row) -> Row:
        """A row for the journal, with what tells later runs whether it is theirs."""
        if row["agent"] is None:
            return row
        who = who_of(row)
        edition = {"edition": self._editions[who]} if self._editions[who] else {}
        view = self._view(who, row["instance"])
        return row | {"identity": self._identities[who], "view": view} | edition

    def _view(self, who: tuple, instance: str) -> str | None:
        """What an agent sees of an instance, and a fingerprint leaves out: padding and names."""
        case, agent = self._cases.get(instance), self._agents.get(who)
        if case is None or agent is None:
            return None
        names = list(case.instance.actions), [process.name for process in case.instance.processes]
        # A new file in a folder may pad all the others, which is nothing to a built-in agent.
        shape = None if agent.built_in and case.seed is None else case.shape
        seen: tuple = shape, names
        if (episodes := quick_episodes(agent.label, case)) or (case.quick and not case.predict):
            seen += episodes, case.predict  # Such a row must not pass for a full one.
        return hashlib.sha256(repr(seen).encode()).hexdigest()[:8]

    def drop_unconfirmed(self, folder: Path, rows: dict[Key, Row], play: Play) -> None:
        """Play one stored row of each user's agent again. If it differs, none of them counts."""
        for who, agent in self._agents.items():
            own = [row for row in rows.values() if who_of(row) == who]
            asked = [row for row in own if row["instance"] in self._cases]
            if agent.built_in or hasattr(agent.agent, MADE_FROM) or not asked:
                continue
            # A score of 0 or 1 is the likeliest to survive a change.
            row = min(asked, key=lambda row: row["success"] in (0, 1))
            if not _comes_again(row, partial(play, agent, self._cases[row["instance"]])):
                self._editions[who] += 1
                for stale in own:
                    del rows[key_of(stale)]
                _warn(
                    folder, agent.label, f"no longer scores what it did on {quote(row['instance'])}"
                )

    def note_played(self) -> None:
        for key, agent in self._agents.items():
            note_played(agent, self._identities[key])

    def reusable(self, folder: Path, journal: list[Row]) -> dict[Key, Row]:
        """A label stands for one agent: the one asked for, or else the last one scored."""
        journal = _upgraded(journal)
        last = {who_of(row): row for row in journal if row["agent"] is not None}
        self._check_weights(folder, last)
        wanted = self._wanted(journal, last)
        rows, changed = {}, set()
        for row in journal:
            who = who_of(row)
            if wanted.get(who) == (row.get("identity"), row.get("policy")):
                self._editions[who] = max(self._editions[who], row.get("edition", 0))
        for row in journal:
            self._check_instance(folder, row)
            who, edition = who_of(row), row.pop("edition", 0)
            identity, view = row.pop("identity", None), row.pop("view", None)
            if row["agent"] is None:
                rows[key_of(row)] = row
            elif wanted.get(who) != (identity, row.get("policy")) or edition < self._editions[who]:
                changed.add(_method(who))
            elif view is None or self._view(who, row["instance"]) in (view, None):
                rows[key_of(row)] = row
        lost = (changed & set(map(_method, self._agents))) - {
            _method(who_of(row)) for row in rows.values()
        }
        for label in sorted({label for label, _ in lost}):
            _warn(folder, label, "is not known to be the agent that was scored there")
        return rows

    def _wanted(self, journal: list[Row], last: dict[tuple, Row]) -> dict[tuple, tuple]:
        asked = set(map(_method, self._agents))
        has_runs = {_method(who_of(row)): "run" in row for row in journal}
        others = {
            who: (row["identity"], row.get("policy"))
            for who, row in last.items()
            if _method(who) not in asked and has_runs[_method(who)] == ("run" in row)
        }
        return others | {k: (self._identities[k], a.policy) for k, a in self._agents.items()}

    def _check_weights(self, folder: Path, last: dict[tuple, Row]) -> None:
        """The user's earlier weights may be gone, so that their rows could not be had again."""
        for key, agent in self._agents.items():
            stored = last.get(key, {}).get("policy")
            shipped = agent.built_in and "path" not in specs.parse(agent.given)[1]
            if stored and agent.policy and stored != agent.policy and not shipped:
                raise CopeError(
                    f"{folder}: the policy of {quote(agent.label)} differs from the one there; "
                    "choose another label or folder"
                )

    def _check_instance(self, folder: Path, row: Row) -> None:
        now, name = self._facts.get(row["instance"], row), quote(row["instance"])
        if now["draws"] != row["draws"]:
            raise CopeError(
                f"{folder}: the instance {name} was played there with draws {quote(row['draws'])}, "
                f"not {quote(now['draws'])}; choose another folder"
            )
        if now["fingerprint"] != row["fingerprint"]:
            raise CopeError(
                f"{folder}: the instance {name} differs from the one there; choose another folder"
            )
        row["source"] = now["source"]  # The same folder may have been typed another way.


def _method(who: tuple) -> tuple[str, str | None]:
    """The label and the family. A method's models for different families come and go apart."""
    return who[0], who[2]


def _comes_again(stored: Row, play: Callable[[], Row]) -> bool:
    def same(one: Row, other: Row) -> bool:
        keys = "success", "exact", "predicted", "illegal"
        return all(abs(one.get(key, 0) - other.get(key, 0)) < 1e-9 for key in keys)

    now = play()
    if "error" in now or same(now, stored):
        return "error" not in now
    if now["exact"] or stored["exact"] or "error" in (again := play()) or same(now, again):
        return False
    # It does not obey its seed, so no two of its scores agree by more than chance allows.
    return abs(now["success"] - stored["success"]) <= 3 * hypot(now["stderr"], stored["stderr"])


def _warn(folder: Path, label: str, cause: str) -> None:
    warnings.warn(
        f"{folder}: {quote(label)} {cause}, so it is scored again. "
        "The earlier rows stay in journal.jsonl",
        stacklevel=5,
    )


def _upgraded(journal: list[Row]) -> list[Row]:
    """Release 0.1 stored no identities. Only a built-in agent's name says what was scored."""
    old = [row for row in journal if row["agent"] is not None and "identity" not in row]
    if any(row["agent"].lower() == "ppo" for row in old):
        first, present = (policy_of(make(name)) for name in (_FIRST_PPO, "ppo"))
        for row in old:
            if row["agent"].lower() == "ppo" and row.get("policy") == first != present:
                row["agent"] = _FIRST_PPO
    for row in old:
        row["identity"] = row["agent"] if is_built_in(row["agent"]) else None
    for row in journal:
        row.setdefault("draws", "model")
    return journal
