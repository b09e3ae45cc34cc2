"""Spending a limited time so that the policy and the bound are both good whenever it runs out."""

from cope_agents.baselines.heuristics.catalogue import HEURISTICS
from cope_agents.baselines.solver.engine import SLICE, Bounds, Engine
from cope_agents.baselines.solver.policies import adopt, back_up, reachable
from cope_agents.baselines.solver.prices import price_bound
from cope_gym import State
from cope_gym.kernel.compiler.timing import stopwatch

_WORK_A_SECOND = 6e7  # Roughly. Counting work gives easy instances one policy on any machine.
_SLACKS = (0.2, 0.1, 0.07, 0.05, 0.04, 0.03, 0.02, 0.01)
_UNLIKELY = 1e-4
_GRACE = 1.0  # Seconds past the limit for finding what the policy achieves.


def solve_from(engine: Engine, start: State) -> Bounds:
    """If a limit is hit, `lower` is what the table's policy achieves."""
    deadline = stopwatch() + engine.seconds
    work = max(min(engine.seconds / 10, 2.0) * _WORK_A_SECOND, SLICE)
    stopped = engine.narrow(start, deadline, work)
    if stopped and stopwatch() < deadline:
        _start_from_heuristics(engine, start, deadline)
        stopped = _improve(engine, start, deadline, work)
    if stopped:
        for _, state, action in reversed(reachable(engine, start, stopwatch() + _GRACE)):
            back_up(engine, state, action)
    return Bounds(*engine.known(start), stopped)


def fill_in(engine: Engine, state: State) -> None:
    """Give a stopped search's policy a plan for a state that it did not foresee."""
    if not engine.has_move(state):
        agent = HEURISTICS["max-let-dp" if engine.concurrent else "dp"](replan=True)
        adopt(engine, state, agent, stopwatch() + _GRACE, most=16)


def _start_from_heuristics(engine: Engine, start: State, deadline: float) -> None:
    names = ("max-let-dp", "k-bounded-dp") if engine.concurrent else ("dp",)
    engine.cap(start, price_bound(start.problem, engine.concurrent, (deadline - stopwatch()) / 6))
    for name in names:
        adopt(engine, start, HEURISTICS[name](), deadline)
    options = {"deadline": "all"} if engine.concurrent else {}
    strongest = HEURISTICS[names[-1]](replan=True, **options)
    adopt(engine, start, strongest, (stopwatch() + 2 * deadline) / 3)


def _improve(engine: Engine, start: State, deadline: float, work: float) -> str | None:
    """In ever longer rounds, search the policy's own states, last to first, and then the first
    one with ever less slack. The former raises its value, and the latter lowers the bound."""
    slacks = [0.0, *reversed(_SLACKS)]
    while True:
        visited = reachable(engine, start, deadline, _UNLIKELY)
        total = sum(weight for weight, _, _ in visited)
        for weight, state, action in reversed(visited):
            back_up(engine, state, action)
            if stopwatch() < deadline:
                engine.narrow(state, deadline, work * weight / total)
        while not (stopped := engine.narrow(start, deadline, work, slacks[-1])):
            if slacks.pop() == 0:
                return None
        if stopped == "memory" or stopwatch() > deadline:
            return stopped
        work *= 2
