"""`cope run`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from cope_agents.cli.options import Json


def run(
    plan: Annotated[
        Path, Argument(metavar="PLAN", help="A schedule's file or, with --agent, an instance's.")
    ],
    planner: Annotated[
        list[str],
        Option(metavar="NAME=COMMAND", help="How to run a process. Give one for each."),
    ],
    agent: Annotated[
        str | None, Option(help="Who decides on the instance: a name, or your own module:Class.")
    ] = None,
    unit: Annotated[
        float | None,
        Option(help="Seconds in one unit of the file's time. Default for a schedule: 1."),
    ] = None,
    act: Annotated[
        str | None,
        Option(metavar="COMMAND", help="Carries out an action, whose name is its last argument."),
    ] = None,
    success: Annotated[
        str, Option(help="The exit statuses that mean a plan, such as 10,20 for SAT solvers.")
    ] = "0",
    max_output: Annotated[
        int | None, Option(help="Keep this many of the last bytes printed. Default: 8 MiB.")
    ] = None,
    seed: Annotated[int | None, Option(min=0, help="For the agent's own randomness.")] = None,
    json: Json = False,
) -> None:
    """Run real planners by a schedule or an agent, and print what the winner printed.

    Each is started when first needed, and paused while it is another's turn. The first to exit
    with status 0 in time wins, and all the others are stopped. Commands are split into arguments
    at spaces outside quotes, and no shell reads them. Without a winner, the exit status is 1.
    """
    from cope_agents.cli import terminal
    from cope_agents.portfolio.running.run import MAX_OUTPUT, running

    def announce(seconds: float, action: str) -> None:
        terminal.note(f"{seconds:.2f} s: start {action}")

    stdout = sys.stdout
    with terminal.command() as output, terminal.blaming(agent or "the run", str(plan)):
        boss, names = _load(plan, agent, unit, seed)
        planners, most = _planners(planner, names), MAX_OUTPUT if max_output is None else max_output
        with running(boss, planners, act, unit, success.split(","), most, announce) as outcome:
            if json:
                output.json(asdict(outcome))
            elif stdout.isatty():
                for line in outcome.output.splitlines():
                    output.line(line.expandtabs())
            else:
                stdout.write(outcome.output)
            stdout.flush()
            if outcome.winner is None:
                terminal.note(f"No plan was found in time. Stopped after {outcome.seconds:.2f} s.")
            else:
                terminal.note(f"{outcome.winner} found a plan after {outcome.seconds:.2f} s.")
            if outcome.remaining:
                terminal.note(f"Its actions still to start: {', '.join(outcome.remaining)}")
    if outcome.winner is None:
        raise typer.Exit(1)


def _load(
    file: Path, agent: str | None, unit: float | None, seed: int | None
) -> tuple[Any, list[str]]:
    """The schedule or the executive, and its processes' names."""
    from cope_agents.baselines.scheduled.reading import load_schedule
    from cope_agents.portfolio.executive.executive import Executive
    from cope_gym import CopeError, Instance, load

    try:
        found = load_schedule(file) if agent is None else load(file)
    except CopeError as error:
        try:
            load(file) if agent is None else load_schedule(file)
        except CopeError:
            raise error from None
        other = "a schedule, which needs no --agent" if agent else "an instance, so give --agent"
        raise CopeError(f"{file}: is {other}") from None
    if not isinstance(found, Instance):
        return found, found.processes
    if unit is None:
        raise CopeError("give --unit: how many seconds one unit of the instance lasts")
    return Executive(found, agent, seed=seed), [process.name for process in found.processes]


def _planners(options: list[str], names: list[str]) -> dict[str, str]:
    from cope_gym.checks import values
    from cope_gym.checks.errors import CopeError, quote

    found: dict[str, str] = {}
    for option in options:
        if "=" not in option:
            raise CopeError(f"--planner takes NAME=COMMAND, not {quote(option)}")
        # A name may have an equals sign of its own, as in astar(h=lmcut).
        known = [name for name in names if option.startswith(f"{name}=")]
        head = max(known, key=len, default=option.partition("=")[0])
        if (name := values.label(head, "a planner's name")) in found:
            raise CopeError(f"--planner {quote(name)} is given twice")
        found[name] = option[len(head) + 1 :]
    return found
