"""What a column is for, by its name or by an option."""

import re
from collections.abc import Sequence

from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.words import key
from cope_gym.checks.errors import unknown

_NAMED = "(name|id|no|nr|num|number|file|path|idx|index)?"
_MEASURE = "(in)?(s|secs?|seconds|ms|millis|milliseconds|us|ns|min|minutes)?"
_WHOSE = "(run|running|cpu|wall|wallclock|elapsed|total|real|user|exec|execution|comp|computation"
_WHOSE += "|solve|solver|solving|solution|plan|planner|planning|search)"

# The first role that matches holds.
_ROLES = {
    "index": r"(unnamed:?\d+|\d*|(level|row)\d*|index|idx|rowid|rownames|x|no|nr)",
    "process": "(process|solver|planner|algorithm|algo?|method|tool|engine|approach|heuristic"
    f"|strategy|variant|config|configuration){_NAMED}",
    "time": f"({_WHOSE}?time|elapsed|duration|wallclock|cpu|wall|par(2|10)){_MEASURE}"
    "|seconds|secs|ms|milliseconds",
    "limit": f"({_WHOSE}?timelimit|cutoff(time)?)(s|secs?|seconds)?",
    "problem": f"(task|problem|instance|file|benchmark|hash|map|query|scene|formula){_NAMED}",
    "run": f"run{_NAMED}|id",
    "repetition": f"(rep(etition|eat|licate|lication)?|trial|attempt|(random)?seed){_NAMED}",
    "domain": f"(domain|family|suite|category|scenario){_NAMED}",
    "yes": "finished|(is)?solved|success(ful)?|succeeded|coverage|completed|done|ok|found",
    "stopped": "timed?out|censored|stopped|approximate(solution)?",
    "failed": "crash(ed)?|failed|memout|oom",
    "status": "(run|solver|planner)?(status|result|outcome)|state|verdict|termination(reason)?",
    "error": "error",
    "code": "(exit|return)(code|status)|rc",
    "other": "(v|verified|claimed)result|notes?|comments?|date|year|timestamp|host(name)?|size"
    "|cost|memory|vars|variables|clauses|fold|vbs|virtualbest(solver)?|oracle|best|min|max"
    "|mean|median|average|sum|total",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
STATUS_ROLES = ("yes", "stopped", "failed", "status", "error", "code")
_SUMMARY = re.compile(
    r"\W*(grand )?(total|sum|((arithmetic|geometric) )?mean|average|median)( \(\d+\))?\W*"
)


def plain(name: str) -> str:
    """`CPU time (s)` and `cpu_time` are both `cputime`."""
    return re.sub(r"[(\[].*[)\]]$|[-_.#*/]", "", key(name[:200]))


def role_of(name: str) -> str | None:
    text = plain(name)
    if text.isdecimal() and not name.startswith("..."):  # R calls a column without a name `...1`.
        return None
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(text)), None)


def in_seconds(name: str) -> bool:
    """Unless it names another measure."""
    return not re.search(r"(ms|millis|milliseconds|[uµμn]s|min|minutes|h)\W*$", key(name))


def is_summary(cell: str) -> bool:
    return len(cell) < 40 and bool(_SUMMARY.fullmatch(cell.lower()))


def find(name: str, names: Sequence[str]) -> int | None:
    return next((k for k, each in enumerate(names) if key(each) == key(name)), None)


def named(reading: Reading) -> dict[str, tuple[str, ...]]:
    """The columns that options give to a role."""
    given = {
        "process": reading.process_column,
        "time": reading.time_column,
        "problem": reading.run_column,
        "repetition": reading.repetition_column,
        "status": reading.status_column,
    }
    return {role: names for role, names in given.items() if names}


class Roles:
    """The role of each column. An option takes a role away from the columns that it leaves out."""

    def __init__(self, names: Sequence[str], reading: Reading) -> None:
        self.of = [role_of(name) for name in names]
        given = named(reading)
        rivals = {"status": STATUS_ROLES, "problem": ("problem", "domain")}
        replaced = {rival for role in given for rival in rivals.get(role, (role,))}
        own, self.of = self.of, ["other" if role in replaced else role for role in self.of]
        for role, chosen in (given | {"kept": reading.keep}).items():
            for name in chosen:
                if (column := find(name, names)) is None:
                    raise unknown("column", name, filter(None, names))
                keeps_kind = role == "status" and own[column] in STATUS_ROLES
                self.of[column] = own[column] if keeps_kind else role
        for name in reading.ignore:
            if (column := find(name, names)) is not None:
                self.of[column] = "ignored"

    def __call__(self, *roles: str | None) -> list[int]:
        return [column for column, role in enumerate(self.of) if role in roles]
