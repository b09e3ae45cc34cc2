"""Which stored rows answer what is asked now."""

import hashlib
import warnings
from pathlib import Path

from cope_agents.registry import make
from cope_agents.scoring.sampling import fingerprint
from cope_agents.scoring.sources import Case
from cope_agents.study.agents import Labelled, is_built_in, policy_of
from cope_agents.study.identity import identify, note_played
from cope_agents.study.jobs import Key, Row, key_of
from cope_gym import CopeError, __version__
from cope_gym.checks import specs
from cope_gym.checks.errors import quote

_FIRST_PPO = "ppo:version=1"


def describe(case: Case) -> Row:
    """What each row says of its instance."""
    return {
        "source": case.source,
        "instance_seed": case.seed,
        "draws": case.draws,
        "fingerprint": fingerprint(case.instance, case.draws),
        "version": __version__,
    }


def _view(case: Case) -> str:
    """What an agent sees of an instance, and a fingerprint leaves out: the padding and names."""
    names = list(case.instance.actions), [process.name for process in case.instance.processes]
    return hashlib.sha256(repr((case.shape, names)).encode()).hexdigest()[:8]


class Request:
    """The agents and instances that a study is asked for."""

    def __init__(self, agents: list[Labelled], cases: list[Case], facts: dict[str, Row]) -> None:
        self._agents = {(agent.label, agent.run): agent for agent in agents}
        self._identities = {key: identify(agent) for key, agent in self._agents.items()}
        self._views = {case.name: _view(case) for case in cases}
        self._facts = facts

    def stamped(self, row: Row) -> Row:
        """A row for the journal, with what tells later runs whether it is theirs."""
        if row["agent"] is None:
            return row
        identity = self._identities[row["agent"], row.get("run")]
        return row | {"identity": identity, "view": self._views[row["instance"]]}

    def note_played(self) -> None:
        for key, agent in self._agents.items():
            note_played(agent, self._identities[key])

    def reusable(self, folder: Path, journal: list[Row]) -> dict[Key, Row]:
        """A label stands for one agent: the one asked for, or else the last one scored."""
        journal = _upgraded(journal)
        last = {key_of(row)[:2]: row for row in journal if row["agent"] is not None}
        self._check_weights(folder, last)
        wanted = self._wanted(journal, last)
        rows, changed = {}, set()
        for row in journal:
            self._check_instance(folder, row)
            identity, view = row.pop("identity", None), row.pop("view", None)
            if row["agent"] is None:
                rows[key_of(row)] = row
            elif wanted.get(key_of(row)[:2]) != (identity, row.get("policy")):
                changed.add(row["agent"])
            elif view is None or view == self._views.get(row["instance"], view):
                rows[key_of(row)] = row
        asked = {label for label, _ in self._agents}
        for label in sorted((changed & asked) - {label for label, _, _ in rows}):
            warnings.warn(
                f"{folder}: {quote(label)} is not known to be the agent that was scored there "
                "under that label, so it is scored again. The earlier rows stay in journal.jsonl",
                stacklevel=4,
            )
        return rows

    def _wanted(self, journal: list[Row], last: dict[tuple, Row]) -> dict[tuple, tuple]:
        asked = {label for label, _ in self._agents}
        has_runs = {row["agent"]: "run" in row for row in journal}
        others = {
            (label, run): (row["identity"], row.get("policy"))
            for (label, run), row in last.items()
            if label not in asked and has_runs[label] == (run is not None)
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
