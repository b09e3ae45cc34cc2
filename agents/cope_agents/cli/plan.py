"""`cope plan`."""

import math
from contextlib import ExitStack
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
    deadline: Annotated[
        float | None,
        Option(help="Seconds until the last action must be over. Default: as soon as possible."),
    ] = None,
    soonest: Annotated[
        bool, Option("--soonest", help="Arrive as early as possible, even with a deadline.")
    ] = False,
    no_wait: Annotated[
        bool, Option("--no-wait", help="Once a whole plan is known, print the rest and exit.")
    ] = False,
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

    Each action is printed as it starts. The clock starts when the search has been loaded. Grounding
    that is still going on then counts against the deadline, unless the clock is simulated. If the
    goal is not reached in time, the exit status is 1.
    """
    from cope_agents.cli import terminal
    from cope_agents.cli.action_commands import ActionCommands, ActionError
    from cope_gym.checks import values
    from cope_gym.checks.errors import CopeError, located
    from cope_gym.pddl.grounding.process import Grounding, OutOfTimeError

    reasons = []

    def load() -> Any:
        limit = deadline if rate is None and not soonest and deadline != math.inf else None
        try:
            return as_problem(grounding.result(limit), str(task), action_time)
        except OutOfTimeError as error:
            reasons.append(str(error))
            return _NOTHING

    def start(action: str) -> None:
        (terminal.note if json else output.line)(action)
        if commands:
            commands.run(action)

    with (
        terminal.command() as output,
        terminal.blaming(agent or "the run", str(task)),
        ExitStack() as stack,
    ):
        values.positive(action_time, "--action-time")
        if rate is not None:
            values.positive(rate, "--rate")
        if no_wait and act is not None:
            raise CopeError("--no-wait cannot be combined with --act, which waits for each action")
        with located("--act"):
            commands = None if act is None else stack.enter_context(ActionCommands(act))
        if plot:
            from cope_gym.pictures import figures

            figures.picture_format(plot, figures.STILL_FORMATS, overwrite)
        # The task is grounded in another process, while this one loads the search.
        grounding = stack.enter_context(Grounding(domain, task, relevant_only=True))
        from cope_agents.live.run import play, prepare
        from cope_gym.pddl.problem import as_problem, rehearse

        rehearse()
        options = given(agent=agent, max_states=max_states)
        planner = prepare(load, rate, not no_wait, deadline=deadline, soonest=soonest, **options)
        try:
            outcome = play(planner, start, commands.stop if commands else None)
        except ActionError as error:
            reasons.append(str(error))
            outcome = replace(planner.outcome, success=False, arrival=None)
        if not outcome.success:
            reason = reasons[0] if reasons else str(outcome.reason)
            outcome = replace(outcome, reason=reason.replace("max_states", "--max-states"))
        if json:
            output.json(facts_of(outcome))
        terminal.note(summary_of(outcome))
        if plot:
            outcome.plot(plot, overwrite)
    if not outcome.success:
        raise typer.Exit(1)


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
