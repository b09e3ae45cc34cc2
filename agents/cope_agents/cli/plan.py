"""`cope plan`."""

import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer
from typer import Argument, Option

from cope_agents.cli.options import Json, Overwrite, given

# Stands in for a task that was not grounded in time, so that this run too has an outcome.
_NOTHING = SimpleNamespace(start=0, steps=lambda _: (), estimate=lambda _: 1, is_goal=bool)


def plan(
    domain: Annotated[Path, Argument(metavar="DOMAIN", help="A PDDL domain.")],
    task: Annotated[Path, Argument(metavar="TASK", help="A PDDL problem of that domain.")],
    deadline: Annotated[float, Option(help="Seconds until the last action must be over.")],
    action_time: Annotated[
        float, Option(help="Seconds that an action lasts, times its cost if it has one.")
    ] = 1,
    rate: Annotated[
        float | None, Option(help="Simulate the clock, with this many expansions in a second.")
    ] = None,
    act: Annotated[
        str | None,
        Option(metavar="COMMAND", help="Carries out an action, which is its last argument."),
    ] = None,
    agent: Annotated[
        str | None,
        Option(help="Who decides when to act, such as plan-first. Default: the best we ship."),
    ] = None,
    max_states: Annotated[
        int | None, Option(min=1, help="Give up when the search would hold more states.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw the run: .png, .svg or .pdf.")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve a PDDL task against the clock, and start acting while the search goes on.

    Each action is printed as it starts. Reading and grounding count against the deadline, unless
    the clock is simulated. If the goal is not reached in time, the exit status is 1.
    """
    from cope_agents.cli import terminal
    from cope_agents.live.run import load_plan_and_act
    from cope_agents.portfolio.running.planners import find_program, split_command
    from cope_gym.checks import values
    from cope_gym.checks.errors import located
    from cope_gym.pddl.grounding.process import Grounding, OutOfTimeError
    from cope_gym.pddl.problem import as_problem

    reasons = []

    def load() -> Any:
        try:
            with Grounding(domain, task, deadline if rate is None else None) as grounding:
                return as_problem(grounding.result(), str(task), action_time)
        except OutOfTimeError as error:
            reasons.append(str(error))
            return _NOTHING

    def start(action: str) -> None:
        (terminal.note if json else output.line)(action)
        if command:
            _carry_out(command, action)

    with terminal.command() as output, terminal.blaming(agent or "the run", str(task)):
        values.positive(action_time, "--action-time")
        if rate is not None:
            values.positive(rate, "--rate")
        with located("--act"):
            if command := None if act is None else split_command(act):
                find_program(command)
        if plot:
            from cope_gym.pictures import figures

            figures.picture_format(plot, figures.STILL_FORMATS, overwrite)
        options = given(rate=rate, agent=agent, max_states=max_states)
        outcome = load_plan_and_act(load, deadline, start, **options)
        if outcome.reason:
            reason = reasons[0] if reasons else outcome.reason.replace("max_states", "--max-states")
            outcome = replace(outcome, reason=reason)
        if json:
            output.json(facts_of(outcome))
        terminal.note(summary_of(outcome))
        if plot:
            outcome.plot(plot, overwrite)
    if not outcome.success:
        raise typer.Exit(1)


def _carry_out(command: list[str], action: str) -> None:
    """What the command prints goes to standard error, since standard output is for the result."""
    from cope_gym.checks.errors import CopeError

    try:
        status = subprocess.run([*command, action], stdin=subprocess.DEVNULL, stdout=2).returncode
    except OSError as error:
        raise CopeError(f"the command for {action} cannot be run: {error.strerror}") from None
    if status:
        how = f"exited with status {status}" if status > 0 else f"was ended by signal {-status}"
        raise CopeError(f"the command for {action} {how}, so no further action was started")


def facts_of(outcome: Any) -> dict[str, Any]:
    actions = [{"action": action, "start": start} for action, start in outcome.actions]
    rest = {key: getattr(outcome, key) for key in ("planned", "arrival", "expansions", "reason")}
    return {"success": outcome.success, "actions": actions, **rest}


def summary_of(outcome: Any, unit: str = " s") -> str:
    counts = f"Actions: {len(outcome.actions):,}. Expansions: {outcome.expansions:,}."
    if not outcome.success:
        return f"Failed: {outcome.reason}. {counts}"
    times = (
        f"Arrived at {outcome.arrival:.2f}{unit}, with a whole plan at {outcome.planned:.2f}{unit}."
    )
    return f"{times} {counts}"
