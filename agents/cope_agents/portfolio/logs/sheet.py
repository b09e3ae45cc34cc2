"""A file's cells, column by column."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from cope_agents.portfolio.logs.options import Reading
from cope_agents.portfolio.logs.words import key
from cope_gym.checks.errors import CopeError, quote, unknown

CHUNK = 1000  # rows
Where = Callable[[int], str]  # a line, for messages


class FileRow(NamedTuple):
    line: int
    cells: list[str]  # trimmed


class Coded(NamedTuple):
    cells: list[str]  # the different ones, in the order of their first rows
    code: np.ndarray  # [row]: a place in `cells`

    def merged(self, likeness: Callable[[str], str]) -> "Coded":
        """Cells of one likeness become the first of them."""
        seen: dict[str, int] = {}
        code = np.array([seen.setdefault(likeness(cell), len(seen)) for cell in self.cells])
        return Coded([self.cells[k] for k in firsts(code).tolist()], code[self.code])

    def at(self, rows: np.ndarray) -> list[str]:
        return [self.cells[k] for k in self.code[rows].tolist()]


@dataclass(eq=False)
class Column:
    """Its cells are joined in chunks, since a string for each would take ten times the memory."""

    name: str
    places: list[str]  # for messages; one for each column that it was stacked from
    chunks: list[str] = field(default_factory=list)
    role: str | None = None  # Unless it is one of `ROLES`, the column is left out.

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split("\0") for chunk in self.chunks)

    @cached_property
    def sample(self) -> list[str]:
        return list(islice(self, CHUNK))

    @cached_property
    def coded(self) -> Coded:
        seen: dict[str, int] = {}

        @cache  # The chunks of a wide table's labels come again for each process.
        def codes(chunk: str) -> np.ndarray:
            return np.array([seen.setdefault(c, len(seen)) for c in chunk.split("\0")], np.int32)

        code = np.concatenate(list(map(codes, self.chunks)))
        return Coded(list(seen), code)


class Sheet:
    """Each of the `rows` has a cell for each name. A format may replace the defaults here."""

    where: Where = "line {}".format
    header = "the fields"  # where the names stand
    delimiter = ""
    texts: Callable[[str], bool] = staticmethod(lambda _: False)  # whether a number is mere text
    cutoff: float | None = None
    paired, wide = True, False

    def __init__(
        self, kind: str, names: list[str], rows: Iterable[FileRow], reading: Reading
    ) -> None:
        self.kind, self.reading = kind, reading  # The kind is as a person would name the format.
        self.columns, lines, source = [Column(n, [quote(n)]) for n in names], array("i"), iter(rows)
        while True:
            flat: list[str] = []  # A list of rows would keep the garbage collector busy.
            for line, cells in islice(source, CHUNK):
                lines.append(line)
                flat += cells
            if not flat:
                break
            for place, column in enumerate(self.columns):
                column.chunks.append("\0".join(flat[place :: len(names)]))
        if not lines or not names:
            raise CopeError("it holds no runs")
        self.lines = np.array(lines)  # equal for the rows that a wide table's row became

    def __call__(self, *roles: str | None) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def assign(self, **fields: Sequence[str]) -> None:
        """Give each role to those of the named columns that exist."""
        for role, names in fields.items():
            for place in {find(name, self.names) for name in names} - {None}:
                self.columns[place or 0].role = role

    def obey(self, strict: bool = True) -> None:
        """The options' columns take a role away from all others."""
        given = self.reading.columns
        for column in self(*given, *("problem", "domain") * ("run" in given)):
            column.role = "ignored"
        for name in chain(*given.values()) if strict else self.reading.keep:
            if find(name, self.names) is None:
                raise unknown("column", name, filter(None, self.names))
        self.assign(**given, kept=self.reading.keep, ignored=self.reading.ignore)

    def place(self, row: int, column: Column) -> str:
        own = column.places[row * len(column.places) // len(self.lines)]
        return f"{self.where(self.lines[row])}, {own}"


def as_cell(value: object) -> str:
    """For formats whose values have types."""
    if isinstance(value, int | float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).replace("\0", "").strip()


def find(name: str, names: Sequence[str]) -> int | None:
    """Letter case and spacing matter only where they tell two names apart."""
    alike = (k for k, each in enumerate(names) if key(each) == key(name))
    return names.index(name) if name in names else next(alike, None)


def numbered(*codes: np.ndarray) -> np.ndarray:
    """A number for each different row of `codes`, from 0 in the order of first appearance."""
    code = np.zeros(1, np.int64)
    for each in (each.astype(np.int64) for each in codes):
        code = code * (each.max() - each.min() + 1) + (each - each.min())
        if code.max() > 4 * len(code):
            code = np.unique(code, return_inverse=True)[1]
    first = firsts(code)[code]
    return (np.cumsum(first == np.arange(len(code))) - 1)[first]


def firsts(code: np.ndarray) -> np.ndarray:
    """The first row with each number. For one that no row has, the number of rows."""
    np.minimum.at(found := np.full(code.max() + 1, len(code)), code, np.arange(len(code)))
    return found


def kinds(*columns: Column) -> int:
    """How many different rows they have."""
    return int(numbered(*(column.coded.code for column in columns)).max()) + 1
