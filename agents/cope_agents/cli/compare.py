"""`cope compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from cope_agents.cli.options import Json, Overwrite, Split, given


def compare(
    sources: Annotated[
        list[str] | None, Argument(metavar="[SOURCE]...", help="Default: the built-in families.")
    ] = None,
    agents: Annotated[
        list[str] | None,
        Option(help="Names with commas between, such as de-bgs,mcts:rollouts=500,my_module:Mine."),
    ] = None,
    count: Annotated[int, Option(help="Instances from each family.")] = 20,
    split: Split = "test",
    episodes: Annotated[int, Option(help="For each instance, if an agent is sampled.")] = 100,
    seed: Annotated[int, Option(help="Of the sampled episodes.")] = 0,
    time_limit: Annotated[float, Option(help="Seconds to find each optimum.")] = 10.0,
    out: Annotated[Path | None, Option(help="Keep results in this folder, and resume.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the results: .png, .svg or .pdf.")] = None,
    jobs: Annotated[int, Option(help="Local worker processes.")] = 1,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Score agents against the exact optimum."""
    from cope_agents.cli import terminal
    from cope_agents.study import run

    with terminal.command(resumable=out is not None) as output:
        if plot:
            from cope_agents.study.plot import draw_study
            from cope_gym.pictures import figures

            figures.picture_format(plot, figures.STILL_FORMATS, overwrite)
        with terminal.progress() as progress:
            report = run.compare(
                **given(sources=sources or None, agents=",".join(agents) if agents else None),
                count=count,
                split=split,
                episodes=episodes,
                seed=seed,
                time_limit=time_limit,
                out=out,
                jobs=jobs,
                scheduler=scheduler,
                report=progress,
            )
        if json:
            output.json(report)
        else:
            _print_tables(output, report["summary"])
        failures = {row["agent"] or "the solver": row for row in reversed(report["errors"])}
        for agent, row in failures.items():
            terminal.note(f"Error: {agent} failed on {row['instance']}: {row['error']}")
        if plot:
            figures.save_figure(draw_study(report), plot, overwrite)
    if failures:
        raise typer.Exit(1)


def _print_tables(output: Any, summary: list[dict[str, Any]]) -> None:
    from cope_agents.cli.tables import summary_table

    for source in dict.fromkeys(line["source"] for line in summary):
        heading, table = summary_table([line for line in summary if line["source"] == source])
        output.line(heading)
        output.show(table)
        output.line()
