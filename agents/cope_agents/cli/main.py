"""The entry point."""

from importlib import import_module
from importlib.metadata import version as installed_version
from importlib.util import find_spec
from typing import Annotated

import typer

from cope_agents.cli import interrupts

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = "compare rollout explain solve train generate fit schedule run"
for name in _COMMANDS.split():
    if find_spec(f"cope_agents.cli.{name}"):
        app.command()(getattr(import_module(f"cope_agents.cli.{name}"), name))


@app.callback(invoke_without_command=True)
def _cope(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Concurrent planning and execution: compare, watch, explain, solve and train agents.

    A SOURCE is an instance file, a folder of them, or a family: airport, puzzle15, routes,
    deadends, search15, or your own module:function. Options follow a name, as in
    routes:num_processes=16 or mcts:rollouts=500.
    """
    if version:
        print(installed_version("cope-gym"))
        raise typer.Exit


def main() -> None:
    with interrupts.enforced():
        app(prog_name="cope")
