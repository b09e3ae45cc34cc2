"""`cope schedule`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cope_agents.cli.log_options import LogPath, reads_a_log, show_log
from cope_agents.cli.options import Json, Overwrite

if TYPE_CHECKING:
    from cope_agents.cli.terminal import Output
    from cope_agents.portfolio.schedules.schedule import FoundSchedule


@reads_a_log
def schedule(
    log: LogPath,
    out: Annotated[Path | None, Option(help="Save the schedule as NAME.json.")] = None,
    deadline: Annotated[
        float | None, Option(help="In the log's measure. Default: its cutoff.")
    ] = None,
    cores: Annotated[int, Option(help="How many processes can run at once.")] = 1,
    folds: Annotated[int, Option(help="For the cross-validated estimates; 0 for none.")] = 10,
    into: Annotated[
        Path | None, Option(help="An instance with the processes' actions and deadlines.")
    ] = None,
    unit: Annotated[
        float | None, Option(help="One unit of that instance, in the log's measure.")
    ] = None,
    seed: Annotated[int, Option(help="Deals the folds, unless the log has its own.")] = 0,
    plot: Annotated[
        Path | None, Option(help="Draw the share solved against time: .png, .svg or .pdf.")
    ] = None,
    json: Json = False,
    overwrite: Overwrite = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Find the schedule that solves the most problems like those in a log of planners' runs."""
    from cope_agents.cli import terminal
    from cope_agents.portfolio.logs.read import read_log
    from cope_agents.portfolio.schedules import schedule as finding
    from cope_gym import CopeError
    from cope_gym.files.atomic import try_output

    with terminal.command() as output:
        if out:
            if out.suffix.lower() != ".json":
                raise CopeError(f"{out}: a schedule's name must end in .json")
            if out.resolve() in (log.resolve(), into and into.resolve()):
                raise CopeError(f"{out}: is an input; choose another name for the schedule")
            try_output(out, overwrite=overwrite)
        if plot:
            from cope_agents.portfolio.schedules.plot import draw_estimates
            from cope_gym.pictures import figures

            if not folds:
                raise CopeError("--plot draws the estimates, so --folds must be at least 2")
            figures.picture_format(plot, figures.STILL_FORMATS, overwrite)
        table = read_log(log, **reading)
        if not json:
            show_log(output, table)
        with terminal.progress() as progress:
            plan = finding.schedule(
                table,
                deadline=deadline,
                cores=cores,
                folds=folds,
                into=into,
                unit=unit,
                seed=seed,
                progress=progress,
            )
        if not json:
            _print(output, plan)
        files = []
        try:
            if out:
                plan.save(out, overwrite=overwrite)
                files.append(str(out))
            if plot and plan.curves:
                figures.save_figure(draw_estimates(plan), plot, overwrite)
                files.append(str(plot))
        finally:  # A write that fails must not lose the results.
            if json:
                output.json(_document(plan) | {"files": files})
            elif files:
                output.line(f"Wrote {', '.join(files)}")


def _document(plan: "FoundSchedule") -> dict[str, Any]:
    more = {
        name: getattr(plan, name) for name in ("estimates", "cores", "folds", "single", "notes")
    }
    return plan.document() | more | {"log": plan.log.summary()}


def _print(output: "Output", plan: "FoundSchedule") -> None:
    from cope_agents.cli.tables import table
    from cope_agents.portfolio.schedules.words import LABELS, say

    output.line(f"The schedule for a deadline of {plan.deadline:,.10g}, in the log's measure:")
    for line in say(plan):
        output.line(line)
    used = {step.get("process") for step in plan.steps}
    if unused := [name for name in plan.log.names if name not in used]:
        listed = ", ".join(unused[:8]) + f" and {len(unused) - 8} more" * (len(unused) > 8)
        output.line(f"Not used, since their time does more elsewhere: {listed}.")
    output.line()
    if estimates := plan.estimates:
        rows = [
            [LABELS[method], f"{each['success']:.3f}", "{:.3f} to {:.3f}".format(*each["interval"])]
            for method, each in estimates.items()
        ]
        output.show(table([f"held out, in {plan.folds} folds", "solved", "95% interval"], rows))
        output.line()
        output.line(f"On the whole log, the single best process is {plan.single}.")
        if estimates["schedule"]["success"] < estimates["single"]["success"]:
            output.line("This log gives no reason to prefer the schedule to running that alone.")
    for note in plan.notes:
        output.line(note)
