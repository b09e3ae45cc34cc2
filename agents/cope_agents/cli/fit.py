"""`cope fit`."""

from pathlib import Path
from shlex import quote
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cope_agents.cli.options import Json, Overwrite

if TYPE_CHECKING:
    from cope_agents.cli.terminal import Output
    from cope_agents.fitting.check import Check
    from cope_agents.fitting.fit import Fit


def fit(
    runs: Annotated[Path, Argument(metavar="RUNS.csv", help="A table of run times.")],
    out: Annotated[Path, Option(help="NAME.json. Held-out runs go to NAME-held-out.json.")],
    unit: Annotated[float, Option(help="One unit of time, in the table's measure.")],
    deadline: Annotated[
        float | None, Option(help="In the table's measure. Needed without --into.")
    ] = None,
    cutoff: Annotated[float | None, Option(help="Runs this long or longer were stopped.")] = None,
    into: Annotated[
        Path | None, Option(help="An instance whose actions, prefixes and deadlines are kept.")
    ] = None,
    buckets: Annotated[int | None, Option(help="The most checkpoints for a process.")] = None,
    holdout: Annotated[float, Option(help="The share of runs that checks the model.")] = 0.25,
    seed: Annotated[int, Option(help="Chooses the held-out runs.")] = 0,
    agent: Annotated[str, Option(help="The agent to check the model with.")] = "max-let-dp",
    plot: Annotated[Path | None, Option(help="Draw the curves: .png, .svg or .pdf.")] = None,
    decimal: Annotated[str | None, Option(help="point or comma. Default: detected.")] = None,
    encoding: Annotated[str | None, Option(help="Of the table. Default: detected.")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Fit an instance to a table of planners' runs, and check it on held-out runs.

    A long table has the columns process and time, and may have run and finished. A wide one
    names the run in its first column, and has a column for each process.
    """
    from cope_agents.cli import terminal
    from cope_agents.fitting import fit as fitting
    from cope_gym import CopeError

    with terminal.command() as output:
        if out.suffix.lower() != ".json":
            raise CopeError(f"{out}: an instance's name must end in .json")
        if plot:
            from cope_agents.fitting.plot import draw_fit
            from cope_gym.pictures import figures

            figures.picture_format(plot, figures.STILL_FORMATS, overwrite)
        result = fitting.fit(
            runs,
            unit=unit,
            deadline=deadline,
            cutoff=cutoff,
            into=into,
            buckets=buckets,
            holdout=holdout,
            seed=seed,
            agent=agent,
            name=out.stem,
            decimal=decimal,
            encoding=encoding,
        )
        files = [str(file) for file in result.save(out, overwrite=overwrite)]
        if plot:
            figures.save_figure(draw_fit(result), plot, overwrite)
            files.append(str(plot))
        if json:
            output.json(_document(result, agent) | {"files": files})
        else:
            _print(output, result, agent)
            output.line(f"Wrote {', '.join(files)}")
            if result.held_out is not None:
                output.line(f"For other agents: cope compare {quote(files[1])} --draws recorded")


def _processes(result: "Fit") -> list[dict[str, Any]]:
    rows = []
    for index, runs, finished in result.fitted:
        process = result.instance.processes[index]
        rows.append(
            {
                "process": process.name,
                "runs": runs,
                "finished": finished,
                "checkpoints": len(process.completion_time.times),
                "never": process.completion_time.get("never", 0.0),
            }
        )
    return rows


def _document(result: "Fit", agent: str) -> dict[str, Any]:
    check = result.check
    return {
        "processes": _processes(result),
        "agent": agent,
        "held_out": check.runs if check else 0,
        **{
            name: check and getattr(check, name)
            for name in ("predicted", "achieved", "interval", "differs")
        },
        "notes": result.notes,
    }


def _print(output: "Output", result: "Fit", agent: str) -> None:
    from cope_agents.cli.tables import table

    rows = _processes(result)
    cells = [[*map(str, list(row.values())[:-1]), f"{row['never']:.3f}"] for row in rows]
    output.show(table(list(rows[0]), cells))
    output.line()
    if (check := result.check) is not None:
        output.line(
            f"{agent}: predicted {check.predicted:.3f}, achieved {check.achieved:.3f} on "
            f"{check.runs:,} held-out run{'s' * (check.runs > 1)} "
            f"(95% interval {check.interval[0]:.3f} to {check.interval[1]:.3f})"
        )
        output.line(_verdict(check))
    for note in result.notes:
        output.line(note)


def _verdict(check: "Check") -> str:
    if not check.differs:
        return "The prediction lies within that interval."
    if check.predicted < check.achieved:
        return "They differ: the model predicts less than was achieved. Go by the achieved figure."
    return (
        "They differ: the model predicts more than was achieved. It takes the processes to be "
        "independent, and real planners often fail together. Go by the achieved figure."
    )
