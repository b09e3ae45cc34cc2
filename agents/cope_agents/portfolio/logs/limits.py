"""A column that gives each run's time limit."""

import math

import numpy as np

from cope_agents.portfolio.logs.cells import TimeReader, is_number
from cope_agents.portfolio.logs.columns import Roles, in_seconds, plain
from cope_agents.portfolio.logs.log import FAILED, MISSING, SOLVED, STOPPED
from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.sheet import Sheet
from cope_agents.portfolio.logs.words import is_blank, truth
from cope_gym.checks.errors import CopeError


def mark_limit(sheet: Sheet, roles: Roles, times: list[int]) -> list[int]:
    """The column, if there is one in the measure of `times`. A `timeout` may be one, or a flag."""
    for column in roles("stopped"):
        cells = [cell for cell in sheet.sample(column) if not is_blank(cell)]
        numbers = all(map(is_number, cells)) and None in map(truth, cells)
        if numbers and plain(sheet.name(column)) == "timeout":
            roles.of[column] = "limit"
    found = roles("limit")[:1]
    return found if all(in_seconds(sheet.name(column)) for column in times + found) else []


def apply_limits(
    sheet: Sheet,
    reading: Reading,
    cells: list[str],
    code: np.ndarray,
    time: np.ndarray,
    outcome: np.ndarray,
) -> float | None:
    """Stop each entry at its limit, `cells[code]`. Returns the longest, which is the log's cutoff.

    That one is not applied here, since an option may replace it.
    """
    reader = TimeReader(lambda: cells, sheet.delimiter, reading.decimal, {})
    try:  # Programs write 0 or -1 for no limit.
        limits = np.array([reader.read("" if c[:1] == "-" else c)[0] or math.inf for c in cells])
    except CopeError:
        return None
    # Where some solved runs had no limit, the log has no cutoff.
    limit = limits[code]
    cutoff = float(limit[(outcome == SOLVED) | np.isfinite(limit)].max(initial=0)) or math.inf
    over = (limit < cutoff) & (time >= limit) & ~np.isin(outcome, (FAILED, MISSING))
    time[over], outcome[over] = limit[over], STOPPED
    return cutoff if cutoff < math.inf else None
