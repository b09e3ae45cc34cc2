"""Agents for CoPE: the paper's algorithms, the exact solver and PPO, and ways to score them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cope_agents.adapters.model import from_model
    from cope_agents.adapters.policy import from_policy
    from cope_agents.adapters.registry import AGENTS, make
    from cope_agents.agent.base import Agent
    from cope_agents.agent.blocks import BlockAgent
    from cope_agents.baselines.solver.solution import Solution, solve
    from cope_agents.evaluation.curve import Curve
    from cope_agents.evaluation.explanation.explain import explain
    from cope_agents.evaluation.scoring.evaluation import evaluate
    from cope_agents.evaluation.scoring.score import Score
    from cope_agents.evaluation.study.run import compare
    from cope_agents.live.agents import make_live
    from cope_agents.live.planner import LivePlanner
    from cope_agents.live.run import plan_and_act
    from cope_agents.portfolio.executive.executive import Executive
    from cope_agents.portfolio.fitting.fit import fit
    from cope_agents.portfolio.running.run import run_planners
    from cope_agents.portfolio.schedules.schedule import schedule
    from cope_agents.training.demonstrations import demonstrations
    from cope_agents.training.run import train as train

# Each is imported on first use, so that `cope --help` need not wait for Numba or torch.
_HOMES = {
    "AGENTS": "adapters.registry",
    "Agent": "agent.base",
    "BlockAgent": "agent.blocks",
    "Curve": "evaluation.curve",
    "Executive": "portfolio.executive.executive",
    "Score": "evaluation.scoring.score",
    "Solution": "baselines.solver.solution",
    "compare": "evaluation.study.run",
    "demonstrations": "training.demonstrations",
    "evaluate": "evaluation.scoring.evaluation",
    "explain": "evaluation.explanation.explain",
    "fit": "portfolio.fitting.fit",
    "from_model": "adapters.model",
    "from_policy": "adapters.policy",
    "LivePlanner": "live.planner",
    "plan_and_act": "live.run",
    "make": "adapters.registry",
    "make_live": "live.agents",
    "run_planners": "portfolio.running.run",
    "schedule": "portfolio.schedules.schedule",
    "solve": "baselines.solver.solution",
    "train": "training.run",
}

# Without `train`, since `import *` must work without the rl extra.
__all__ = [
    "AGENTS",
    "Agent",
    "BlockAgent",
    "Curve",
    "Executive",
    "LivePlanner",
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
    "make_live",
    "plan_and_act",
    "run_planners",
    "schedule",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name == "sb3":
        return import_module(f"{__name__}.sb3")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "train":
        import_module(f"{__name__}.sb3")  # It says how to install whatever is missing.
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
