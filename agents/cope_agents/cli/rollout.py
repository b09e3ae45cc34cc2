"""`cope rollout`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cope_agents.cli.options import Draws, Json, Overwrite

_FRAMES = 60  # About as many as an animation has.


def rollout(
    source: Annotated[str, Argument(metavar="SOURCE")],
    agent: Annotated[str, Option(help="An agent's name, or your own module:Class.")] = "ppo",
    seed: Annotated[int, Option(min=0, help="Picks the draws, and one of many instances.")] = 0,
    draw: Annotated[int | None, Option(min=0, help="Replay this recorded draw.")] = None,
    draws: Draws = None,
    plot: Annotated[Path | None, Option(help="Draw the episode: .png, .svg, .pdf or .gif.")] = None,
    json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Play one episode, and tell it step by step."""
    from cope_agents.cli import terminal
    from cope_agents.evaluation.scoring.players import as_player
    from cope_agents.evaluation.scoring.rollout import play
    from cope_agents.evaluation.scoring.sources import find_cases
    from cope_gym import SEEDS, CopeError
    from cope_gym.pictures.text import narrate

    with terminal.command() as output:
        animated = False
        if plot:
            from cope_gym.pictures import figures, frames, timeline

            formats = (*figures.STILL_FORMATS, "gif")
            animated = figures.picture_format(plot, formats, overwrite) == "gif"
        if draw is not None and draws == "model":
            raise CopeError("--draw replays a recorded draw, so it cannot go with --draws model")
        cases = find_cases(source, 1, first=seed % len(SEEDS["test"]), draws=draws)
        case = cases[seed % len(cases)]
        if draw is None and case.draws == "recorded":
            draw = seed // len(cases) % len(case.instance.draws)
        if draw is not None and draw >= len(case.instance.draws):
            raise CopeError(f"{case.name} has {len(case.instance.draws)} recorded draws")
        replayed = None if draw is None else case.instance.draws[draw]
        horizon = max(1, *(process.deadline.times[-1] for process in case.instance.processes))
        pace, pixels, drawn_at = horizon // _FRAMES + 1, [], -horizon
        with terminal.blaming(agent, case.name):
            for trajectory in play(
                as_player(agent), case, seed, replayed, pace if animated else horizon
            ):
                if animated and (trajectory.over or trajectory.state.clock >= drawn_at + pace):
                    pixels.append(frames.frame(trajectory))
                    drawn_at = trajectory.state.clock
        if json:
            asked = {"agent": agent, "instance": case.name, "seed": seed, "draw": draw}
            output.json(asked | _facts(trajectory))
        else:
            recorded = f", recorded draw {draw}" * (draw is not None)
            for line in [f"{agent} on {case.name}, seed {seed}{recorded}", *narrate(trajectory)]:
                output.line(line)
        if plot and animated:
            frames.save_gif(pixels, plot, overwrite)
        elif plot:
            figures.save_figure(timeline.draw_timeline(trajectory), plot, overwrite)


def _facts(trajectory: Any) -> dict[str, Any]:
    spans = [asdict(span) for span in trajectory.spans]
    return {"success": trajectory.success, "time": trajectory.state.clock, "spans": spans}
