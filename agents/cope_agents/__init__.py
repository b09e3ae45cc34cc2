"""Agents for CoPE: the paper's algorithms, the exact solver and PPO, and ways to score them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cope_agents.agent.base import Agent
    from cope_agents.agent.blocks import BlockAgent
    from cope_agents.executive.executive import Executive
    from cope_agents.explanation.explain import explain
    from cope_agents.fitting.fit import fit
    from cope_agents.models.model import from_model
    from cope_agents.models.policy import from_policy
    from cope_agents.registry import AGENTS, make
    from cope_agents.running.run import run_planners
    from cope_agents.schedules.schedule import schedule
    from cope_agents.scoring.evaluation import evaluate
    from cope_agents.scoring.score import Score
    from cope_agents.solver.solution import Solution, solve
    from cope_agents.study.run import compare
    from cope_agents.teaching.demonstrations import demonstrations
    from cope_agents.training.run import train as train

# Each is imported on first use, so that `cope --help` need not wait for Numba or torch.
_HOMES = {
    "AGENTS": "registry",
    "Agent": "agent.base",
    "BlockAgent": "agent.blocks",
    "Executive": "executive.executive",
    "Score": "scoring.score",
    "Solution": "solver.solution",
    "compare": "study.run",
    "demonstrations": "teaching.demonstrations",
    "evaluate": "scoring.evaluation",
    "explain": "explanation.explain",
    "fit": "fitting.fit",
    "from_model": "models.model",
    "from_policy": "models.policy",
    "make": "registry",
    "run_planners": "running.run",
    "schedule": "schedules.schedule",
    "solve": "solver.solution",
    "train": "training.run",
}

# Without `train`, since `import *` must work without the rl extra.
__all__ = [
    "AGENTS",
    "Agent",
    "BlockAgent",
    "Executive",
    "Score",
    "Solution",
    "compare",
    "demonstrations",
    "evaluate",
    "explain",
    "fit",
    "from_model",
    "from_policy",
    "make",
    "run_planners",
    "schedule",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name == "sb3":
        return import_module(f"{__name__}.sb3")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
