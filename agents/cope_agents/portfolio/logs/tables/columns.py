"""What a column is for, by its name or by an option."""

import re
from collections.abc import Sequence
from functools import lru_cache

from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Column, find
from cope_agents.portfolio.logs.times import is_number
from cope_agents.portfolio.logs.words import is_blank, key, truth

_NAMED = "(name|id|no|nr|num|number|file|path|idx|index)?"
_MEASURE = "(in)?(s|secs?|seconds|ms|millis|milliseconds|us|ns|min|minutes)?"
_WHOSE = "(run|running|cpu|wall|wallclock|elapsed|total|real|user|exec|execution|comp|computation"
_WHOSE += "|solve|solver|solving|solution|plan|planner|planning|search)"

# What a column of statuses may say.
_KINDS = {
    "yes": "finished|(is)?solved|success(ful)?|succeeded|coverage|completed|done|ok|found",
    "stopped": "timed?out|censored|stopped|approximate(solution)?",
    "failed": "crash(ed)?|failed|memout|oom",
    "status": "(run|solver|planner)?(status|result|outcome)|state|verdict|termination(reason)?",
    "error": "error",
    "code": "(exit|return)(code|status|val|value)|exit|retcode|rc",
}
# The first role that matches holds.
_ROLES = {
    "index": r"((unnamed:?|column)\d+|\d*|(level|row)\d*|index|idx|rowid|rownames|x|no|nr)",
    "process": "(process|solver|planner|algorithm|algo?|method|tool|engine|approach|heuristic"
    f"|prover|strategy|variant|config|configuration){_NAMED}",
    "time": f"({_WHOSE}?time|elapsed|duration|wallclock|cpu|wall|real|par(2|10)){_MEASURE}"
    "|seconds|secs|ms|milliseconds",
    "cutoff": f"({_WHOSE}?timelimit|cutoff(time)?){_MEASURE}",
    "problem": f"(task|problem|instance|file|benchmark|hash|map|query|scene|formula){_NAMED}",
    "id": f"run{_NAMED}|id",
    "repetition": f"(rep(etition|eat|licate|lication)?|trial|attempt|(random)?seed){_NAMED}",
    "domain": f"(domain|family|suite|category|scenario){_NAMED}",
    "status": "|".join(_KINDS.values()),
    "expected": "(expected|correct|known|true|v|verified)(result|answer|verdict|status)|expected"
    "|groundtruth",
    "cost": "(plan|solution|path)?(cost|length)|makespan",
    "other": "claimedresult|notes?|comments?|date|year|timestamp|host(name)?|size"
    "|memory|vars|variables|clauses|fold|vbs|virtualbest(solver)?|oracle|best|min|max"
    "|mean|median|average|sum|total",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_SECONDS = {"s|secs?|seconds": 1, "ms|msecs?|millis|milliseconds": 1e-3, "[uµμ]s": 1e-6, "ns": 1e-9}
_SECONDS |= {"mins?|minutes": 60, "h|hours": 3600}


def plain(name: str) -> str:
    """`CPU time (s)` and `cpu_time` are both `cputime`."""
    return re.sub(r"[(\[].*[)\]]$|[-_.#*/]", "", key(name[:200]))


def role_of(name: str) -> str | None:
    text = plain(name)
    if text.isdecimal() and not name.startswith("..."):  # R calls a column without a name `...1`.
        return None
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(text)), None)


@lru_cache(maxsize=1024)
def kind_of(name: str) -> str:
    """Of a column of statuses."""
    return next((kind for kind in _KINDS if re.fullmatch(_KINDS[kind], plain(name))), "status")


def unit_of(column: Column) -> float | None:
    """In seconds, if each of its headings ends in that word: `time (ms)`, `time_ms` or `timeMs`."""
    for unit, seconds in _SECONDS.items():
        ending = re.compile(rf"(?:[\W_]|time|out|limit)(?:{unit})\W*$", re.IGNORECASE)
        if ending.search(column.name) or all(map(ending.search, column.places)):
            return seconds
    return None


def is_long(names: Sequence[str], reading: Reading) -> bool:
    """Whether they head a table with a column of processes and a column of times."""
    given, roles = reading.columns, set(map(role_of, names))
    named = {role for role in given if find(given[role][0], names) is not None}
    return {"process", "time"} <= (roles - set(given)) | named


def guess_roles(columns: Sequence[Column]) -> None:
    for column in columns:
        column.role = column.role or role_of(column.name)
        if re.fullmatch(f"timeout{_MEASURE}", plain(column.name)):  # A flag, or else the limit.
            cells = [cell for cell in column.sample if not is_blank(cell)]
            if all(map(is_number, cells)) and None in map(truth, cells):
                column.role = "cutoff"
