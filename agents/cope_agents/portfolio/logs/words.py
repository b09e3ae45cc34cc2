"""Words for how a run ended."""

import re
from functools import lru_cache

from cope_agents.portfolio.logs.log import FAILED, SOLVED, STOPPED, UNSOLVED
from cope_gym.checks import values

UNKNOWN = -2  # The user must say what the cell means.
_BLANK = frozenset(("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?"))
_TRUTH = dict.fromkeys("true t yes y 1 wahr vrai".split(), True)  # noqa: SIM905
_TRUTH |= dict.fromkeys("false f no n 0 falsch faux".split(), False)  # noqa: SIM905

# Each is matched without case, spaces, `-` and `_`, and after a stage of Fast Downward's.
_STAGE = "(?:search|translate|driver)?"
_PATTERNS = {
    SOLVED: r"""ok(ay)? success(ful)? succeeded solved finished completed? done pass(ed)? optimal
        s?(un)?sat(isfiable)?(verified)? ((exact)?solution|s?optimum)(found)? planfound.*
        (true|false)\(.*\)""",
    STOPPED: r"""timed?out t/?o tle outof(cpu|wall)?time (cpu|wall)?timelimit(exceeded|reached)?
        cutoff stopped censored interrupted unfinished dnf never \+?inf(inity)? ∞ sigxcpu
        approximate(solution)?""",
    FAILED: r"""crash(ed)? fail(ed|ure)? (\w*error|err) exception seg(mentation)?fault sigsegv
        sigabrt mem(ory)?out m/?o mle oom outof(java|native)?memory(andtime)? timeoutandoutofmemory
        mem(ory)?limit(exceeded|reached)? abort(ed)? wrong(answer)? incorrect invalid(start|goal)?
        unrecognizedgoaltype unsupported(featurerequested)? notapplicable other assertion
        unsolvable(withinbound)? unsolvedincomplete incompletesearchfoundnoplan exitcode\d+
        unexplained.*""",
    UNSOLVED: """(un|not)solved (starexec|s)?unknown(status)? indet(erminate)? nosolution killed
        sigkill sigterm""",
}
_OUTCOMES = {
    outcome: re.compile(rf"{_STAGE}(?:{'|'.join(patterns.split())})(?:\(.*\))?")
    for outcome, patterns in _PATTERNS.items()
}
_LONGEST = 100

key = values.name_key


def is_blank(cell: str) -> bool:
    return len(cell) <= 4 and cell.lower() in _BLANK


def visible(cell: str) -> str:
    """As it can be typed."""
    return "".join(filter(str.isprintable, " ".join(cell.split())))


def word(cell: str) -> str:
    """As `key`, but all blanks are the same, as are 1, 1.0 and 1,0."""
    cell = "blank" if is_blank(cell) else cell if cell.isprintable() else visible(cell)
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", key(cell).replace("−", "-"))


def truth(cell: str) -> bool | None:
    return _TRUTH.get(word(cell))


@lru_cache(maxsize=1024)
def outcome_of_status(cell: str) -> int | None:
    text = key(cell) if len(cell) <= _LONGEST else "?"
    if text and not text.strip("-–—−"):
        return UNSOLVED
    if text.startswith("-"):
        return None
    text = text.replace("-", "").replace("_", "").removesuffix(".")
    return next((found for found, pattern in _OUTCOMES.items() if pattern.fullmatch(text)), None)
