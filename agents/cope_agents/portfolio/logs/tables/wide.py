"""Reshaping a wide table into a long one.

A wide table has a row for each run. Each process has one column of times, or several columns such
as `lama_time` and `lama_status`, whose second parts are called measures here. While columns are
sorted out, the role "kept" marks a process's only column, and "owned" one of several.
"""

import re
from collections import Counter

import numpy as np

from cope_agents.portfolio.logs.options import option
from cope_agents.portfolio.logs.sheet import CHUNK, Column, Sheet, find, n_distinct
from cope_agents.portfolio.logs.tables.columns import guess_roles, plain, role_of, unit_of
from cope_agents.portfolio.logs.times import is_number, is_time
from cope_agents.portfolio.logs.words import is_blank, key, word
from cope_gym.checks.errors import CopeError, quote

# This fills the status cells of a process that has no status column when others do.
NO_STATUS = "\x01"
_WITH_A_UNIT = re.compile(r"[\d.,:]+ ?[a-zµ]{0,7}")
_GAP = re.compile(r"[ _.:/-]+|(?<=\w)(?=[A-Z][a-z])")
_ANOTHER_ID = re.compile(r".*[ _.](id|no|nr|number|index)", re.IGNORECASE)

ColumnsByProcess = dict[str, dict[str, Column]]  # Each process's columns, by their measure.


def make_long(sheet: Sheet) -> None:
    """Reshape `sheet` in place, by stacking the processes' columns on top of each other."""
    sheet.apply_column_options(strict=False)
    if not (owned := _group_by_process(sheet)) and _is_half_long(sheet):
        return
    measures = list(dict.fromkeys(measure for own in owned.values() for measure in own)) or [""]
    _classify_columns(sheet)
    time = next(each for each in measures if not each or role_of(each) == "time")
    for column in sheet("kept"):
        if find(column.name, list(owned)) is not None:
            raise CopeError(f"{sheet.header}, {column.places[0]}: this process comes twice")
        owned[column.name] = {time: column}
    if len({unit_of(own[time]) for own in owned.values() if time in own} - {None}) > 1:
        sheet.reading.doubt("the columns of times name different units, and none was converted")
    if not owned:
        raise CopeError("no column holds times; if one does, name it with --keep")

    def constant(cell: str) -> Column:
        whole, rest = divmod(len(sheet.lines), CHUNK)
        chunks = ["\0".join([cell] * CHUNK)] * whole + ["\0".join([cell] * rest)] * bool(rest)
        return Column("", [quote(cell)], chunks)

    def stacked(name: str, parts: list[Column], role: str | None) -> Column:
        chunks = [chunk for part in parts for chunk in part.chunks]
        return Column(name, [part.places[0] for part in parts], chunks, role)

    shared = [c for c in sheet.columns if c.role not in ("kept", "owned")]
    sheet.columns = [stacked("", list(map(constant, owned)), "process")]
    for measure in measures:
        lacking = constant(NO_STATUS * (role_of(measure) == "status"))
        parts = [own.get(measure, lacking) for own in owned.values()]
        sheet.columns.append(stacked(measure, parts, None if measure else "time"))
        for name in (name for name in owned if len(owned[name]) == 1 and lacking.sample[0]):
            if find(name, sheet.reading.ignore) is None:
                said = f"{quote(name)} has no status, as others do, so its times count as solved"
                sheet.reading.doubt(said, option("ignore", name))
    guess_roles([column for column in sheet.columns if column.name])
    # A status of the whole row does not apply to each process, unless the user says that it does.
    for column in shared:
        role = {"status": None, "cost": "other"}.get(column.role or "", column.role)
        sheet.columns.append(stacked(column.name, [column] * len(owned), role))
    sheet.lines, sheet.wide = np.tile(sheet.lines, len(owned)), True


def _group_by_process(sheet: Sheet) -> ColumnsByProcess:
    """Group columns such as `lama_time` and `lama_status` by their process.

    The result is empty if each process has only one column.
    """
    splits = {column: _splits(column) for column in sheet(None, "time", "status")}
    known = {c: [s for s in splits[c] if role_of(s[1]) in ("time", "status")] for c in splits}
    # Where a name can be split in several ways, the process is the part that most columns share.
    bare, owned, spelled = {key(c.name): c for c in splits}, ColumnsByProcess(), dict[str, str]()
    shared = Counter([*bare, *(key(process) for own in known.values() for process, _ in own)])
    best = {c: max(own, key=lambda s: shared[key(s[0])]) for c, own in known.items() if own}
    timed = {key(process): process for process, of in best.values() if role_of(of) == "time"}
    for column in splits:
        fits = [best[column]] if column in best else splits[column]
        for process, measure in sorted(fits, key=lambda fit: len(fit[1])):
            if key(process) in timed or (column in best and key(process) in bare):
                own = owned.setdefault(timed.get(key(process), process), {})
                own |= {} if key(process) in timed else {"": bare[key(process)]}
                own[spelled.setdefault(key(measure), measure)] = column
                break
    several = [own.values() for own in owned.values() if len(own) > 1]
    if len(several) < 2 and all(column.role for own in several for column in own):
        return {}
    times = [[m for m in own if not m or role_of(m) == "time"] for own in owned.values()]
    for own, its in zip(owned.values(), times, strict=True):
        # Each process has one time, so all the times get the same measure's name.
        if max(map(len, times)) == 1:
            own[times[0][0]] = own.pop(its[0])
        for column in own.values():
            column.role = "owned"
    return owned


def _splits(column: Column) -> list[tuple[str, str]]:
    """List the ways to split a column's name into (process, measure), in either order."""
    name = column.name
    if column.role and not unit_of(column):  # The process may be in brackets: `time (lama)`.
        name = re.sub(r"\((.+)\)$", r" \1", name)
    halves = [(name[: gap.start()], name[gap.end() :]) for gap in _GAP.finditer(name)]
    return [split for a, b in halves[:20] if a and b for split in ((a, b), (b, a))]


def _is_half_long(sheet: Sheet) -> bool:
    """Detect a long table in which only the process column or the time column has a known name.

    Read as a wide table, its headings would become processes. So a cause for refusal is recorded,
    with a proposal for the other column: the text column with the fewest distinct values for the
    process, or the numeric column with the most for the time.
    """
    reading, corner = sheet.reading, sheet.columns[0]
    timed = [column for column in sheet.columns if any(map(is_time, column.sample))]
    # The top left cell names what the table shows, and is not a column of times.
    if corner.role == "time" and corner not in timed:
        corner.role = "id"
    filled = (column for column in sheet(None) if not all(map(is_blank, column.sample)))
    spare = sorted(filled, key=lambda column: len(set(column.sample)))
    half = {"process": sheet("process") or [c for c in spare if c not in timed][:1]}
    half["time"] = sheet("time") or [c for c in spare if any(map(is_number, c.sample))][-1:]
    options = " ".join(option(f"{role}-column", own[0].name) for role, own in half.items() if own)
    for column in sheet("process", "time", "status"):
        # A solver may well be called `solver1`, `heuristic` or `cpu`.
        alone = not any(c in timed for c in sheet(None, "time") if c not in (corner, column))
        named = plain(column.name) in ("process", "time", "finished")
        told = column.role in reading.columns and column.role != "status"
        if named or told or {"process": column not in timed, "time": alone}.get(column.role or ""):
            cause = f"{sheet.header}, column {sheet.columns.index(column) + 1}: "
            cause += f"{quote(column.name)} belongs to a long table, which needs both a column of "
            cause += "processes and one of times"
            cause += "; if the other columns are problems, transpose it" * (column is corner)
            turned = column is corner and len(timed) > 5 and not sheet("problem", "id", "time")
            if all(half.values()) and not turned and half["process"][0] is not half["time"][0]:
                reading.needs[cause] = options
                reading.columns |= {role: [own[0].name] for role, own in half.items()}
                return True
            if told or column not in timed:
                raise CopeError(cause)
            reading.needs[f"{cause}, unless it is a process"] = option("keep", column.name)
            column.role = "kept"
    return False


def _classify_columns(sheet: Sheet) -> None:
    """Decide which columns label the runs, and give the role "kept" to those that are processes.

    A column of numbers that is left out gets a warning, unless it is plainly a label.
    """
    first = True
    for column in sheet.columns:
        role, name, unnamed = column.role, column.name, "(" not in column.places[0]
        cells = [cell for cell in column.sample if not is_blank(cell)]
        timed = [word(cell) for cell in cells if is_time(cell) or word(cell) in sheet.reading.means]
        whole = all(map(str.isdecimal, timed)) and len(cells) == len(column.sample)
        counts = whole and len(timed) > 1 and (np.diff(np.array(timed, float)) == 1).all()
        # A short name such as `x` may be a process.
        surely = first or (len(name) > 2 and not unnamed)
        numbers_rows = counts or (surely and whole and len({*timed}) == len(cells))
        if role == "index" and (numbers_rows or not cells):
            continue
        words = 2 * len(timed) <= len(cells) > 0
        leads, first = first and role in (None, "index"), False
        if leads and (role == "index" or words or (whole and not sheet("problem", "id", "run"))):
            column.role = "domain" if role is None and sheet("problem", "id", "run") else "id"
            plainly = role or words or counts or len(cells) == 1 or _ANOTHER_ID.fullmatch(name)
        elif role == "index" and unnamed:
            for row in (row for row, cell in enumerate(column) if is_time(cell)):
                raise CopeError(f"{sheet.place(row, column)}: a time has no process named for it")
            continue
        elif role in (None, "index", "process", "time"):
            # A column with some times is a process, so that its other cells are refused and not
            # lost.
            meant = any(is_number(cell) or _WITH_A_UNIT.fullmatch(cell.lower()) for cell in cells)
            column.role = "kept" if meant or len(timed) == len(cells) else None
            column.role = "id" if _ANOTHER_ID.fullmatch(name) and whole else column.role
            if column.role != "kept" or not sheet("owned"):
                continue
            column.role, plainly = "other", False
        else:
            # In a column of labels, whole numbers are no cause for a warning.
            plainly = role not in ("other", "cost", "expected", "status")
        numbers = any(is_number(cell) and not (plainly and word(cell).isalnum()) for cell in cells)
        if numbers and role not in ("kept", "ignored", "cutoff", "owned"):
            said = f"the column {quote(name)} was taken for no process, by its name or its place"
            sheet.reading.doubt(said, option("keep", name), option("ignore", name))
    labels, kept = sheet("problem", "id"), sheet("kept")
    repeated = labels and n_distinct(*labels, *sheet("domain")) < len(sheet.lines)
    lone = len(kept) == 1 or (kept and repeated and not sheet("repetition"))
    for column in sheet(None)[:1] if lone else ():
        said = f"the column {quote(column.name)} was left out, but may name the processes"
        way = f"{option('process-column', column.name)} {option('time-column', kept[0].name)}"
        sheet.reading.doubt(said, way, option("ignore", column.name))
