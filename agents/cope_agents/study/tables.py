"""A study's summary as a table: its cells, and those as LaTeX or Markdown."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from cope_agents.study.jobs import Row
from cope_agents.study.report import by_source, ceiling
from cope_gym.checks.errors import CopeError, printable
from cope_gym.files.atomic import try_output, write_atomically


class Table(NamedTuple):
    """The first column is a name, and the others are figures."""

    heading: str
    headers: list[str]
    rows: list[list[str]]
    notes: list[str]


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.2f} ms" if seconds < 1 else f"{seconds:.2f} s"


def summary_tables(report: dict[str, Any], intervals: bool = False) -> list[Table]:
    """One for each source. Recorded draws and training runs always show their `intervals`."""
    return [_table(lines, report.get("baseline"), intervals) for lines in by_source(report)]


def _table(lines: list[Row], baseline: str | None, intervals: bool) -> Table:
    scored, recorded = [line for line in lines if not line["failed"]], lines[0]["draws"] != "model"
    intervals = intervals or recorded or any(line["runs"] > 1 for line in scored)
    solved = not scored or ceiling(scored[0]) == "optimum"
    headers = {
        "agent": "agent",
        "predicted": recorded and "predicted",
        "success": ("achieved" if recorded else "success") + " (95%)" * intervals,
        "gap": f"gap to {'optimum' if solved and not recorded else 'bound'}",
        "lead": baseline is not None and f"lead over {baseline} (95%)",
        "score": "score",
        "seconds": "time per episode",
        "illegal": any(line["illegal"] for line in scored) and "illegal actions",
    }
    shown = {key: header for key, header in headers.items() if isinstance(header, str)}
    rows = [[_cells(line, baseline, intervals).get(key, "") for key in shown] for line in lines]
    notes = [
        f"{line['agent']}, on {count} of {line['instances']}: {note}."
        for line in scored
        for note, count in line["notes"].items()
    ]
    return Table(_heading(scored[0] if scored else lines[0]), list(shown.values()), rows, notes)


def _heading(line: Row) -> str:
    count = line["instances"]
    heading = f"{line['source']}: {count} instance{'s' * (count > 1)}"
    heading += ", recorded draws" * (line["draws"] == "recorded")
    if line["failed"]:
        return heading
    unsolved = f" ({count - line['solved']} not solved in time)" * (ceiling(line) == "upper bound")
    return f"{heading}, {ceiling(line)}{unsolved} {line['upper_bound']:.4f}"


def _cells(line: Row, baseline: str | None, intervals: bool) -> dict[str, str]:
    if line["failed"]:
        counts = {
            "failed": line["failed"] - line["out_of_time"],
            "out of time": line["out_of_time"],
        }
        causes = [f"{cause} on {count}" for cause, count in counts.items() if count]
        return {"agent": line["agent"], "score": ", ".join(causes)}
    exact, leads = line["exact"] == line["instances"], line["agent"] != baseline
    cells = {
        "agent": line["agent"] + f" ({line['runs']} runs)" * (line["runs"] > 1),
        "predicted": f"{line.get('predicted', 0):.4f}",
        "success": f"{line['success']:.4f}" + f" ± {line['interval']:.4f}" * intervals,
        "gap": f"{line['gap']:z.4f}",
        "score": "exact" if exact else f"sampled ± {line['stderr']:.4f}",
        "seconds": duration(line["seconds"]),
        "illegal": f"{line['illegal']:.2f}",
    }
    if leads and line.get("lead") is not None:
        cells["lead"] = f"{line['lead']:+z.4f} ± {line['lead_interval']:.4f}"
    return cells


_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$"}  # After \\, [ and * are its options.
)


def _latex_text(text: str) -> str:
    return re.sub(r"([-'])(?=\1)", r"\1{}", printable(text).translate(_LATEX))  # No ligatures.


def _latex(table: Table) -> str:
    def row(cells: list[str]) -> str:
        texts = [_latex_text(cell) for cell in cells]
        figures = [re.sub(r"^([-+])(?=\d)", r"$\1$", text) for text in texts[1:]]
        return " & ".join([texts[0], *figures]) + r" \\"

    def across(text: str) -> str:
        return rf"\multicolumn{{{len(table.headers)}}}{{l}}{{{_latex_text(text)}}} \\"

    lines = [rf"\begin{{tabular}}{{l{'r' * (len(table.headers) - 1)}}}", across(table.heading)]
    lines += [r"\toprule", row(table.headers), r"\midrule", *map(row, table.rows), r"\bottomrule"]
    return "\n".join([*lines, *map(across, table.notes), r"\end{tabular}"])


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$#&~!@^{}])", r"\\\1", printable(text))


def _markdown(table: Table) -> str:
    def row(cells: list[str]) -> str:
        return f"| {' | '.join(map(_markdown_text, cells))} |"

    rule = "|:--" + "|--:" * (len(table.headers) - 1) + "|"
    body = "\n".join([row(table.headers), rule, *map(row, table.rows)])
    notes = [f"Note: {_markdown_text(note)}" for note in table.notes]
    return "\n\n".join([f"### {_markdown_text(table.heading)}", body, *notes])


_WRITERS = {".tex": ("% Needs \\usepackage{booktabs}.\n", _latex), ".md": ("", _markdown)}


def check_table(path: Path, overwrite: bool) -> None:
    """Check a table's path before the work that it will show is done."""
    if path.suffix.lower() not in _WRITERS:
        raise CopeError(f"{path}: a table's name must end in .tex or .md")
    try_output(path, overwrite=overwrite)


def write_table(report: dict[str, Any], path: Path, overwrite: bool) -> None:
    start, render = _WRITERS[path.suffix.lower()]
    tables = map(render, summary_tables(report, intervals=True))
    write_atomically(path, start + "\n\n".join(tables) + "\n", overwrite=overwrite)
