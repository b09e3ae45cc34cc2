"""`Executive`: an agent's decisions, as orders to real planners and a real robot."""

from dataclasses import dataclass
from typing import Any

from cope_agents.executive import kernel
from cope_agents.executive.asking import Asker
from cope_agents.executive.progress import Progress
from cope_agents.registry import as_agent
from cope_agents.scoring.batches import first_state
from cope_gym import CopeError, Instance
from cope_gym.checks import values
from cope_gym.instance import describe_process

_MAX_EMPTY_REPORTS = 100


@dataclass(frozen=True)
class Order:
    """Start the action named `action` now, or else compute process number `process`."""

    action: str | None = None
    process: int | None = None
    units: int = 0


class Executive:
    """Says what to compute and when to act, in one real episode. All times are in units.

    `agent` is an agent, its name or a trained model, `seed` is for its own randomness, and `shape`
    pads the spaces to the (P, B) that it expects. Where the agent gives up, answers illegally, or
    sees no chance left in the model, the executive goes on by itself until no unfinished process
    could meet its last deadline.

    >>> from cope_gym import make_family
    >>> executive = Executive(make_family("airport")(0), "optimal")
    >>> order = executive.decide()
    >>> executive.report(order.units, finished=True, deadline=30)
    >>> executive.decide(), executive.winner == order.process
    (None, True)
    """

    def __init__(
        self,
        instance: Instance,
        agent: Any,
        *,
        seed: int | None = None,
        shape: tuple[int, int] | None = None,
    ) -> None:
        player = as_agent(agent)
        start = first_state(player, instance, shape).copy("unit")
        self._instance, self._actions = start.instance, list(instance.actions)
        self._progress = Progress(start)
        seed = None if seed is None else values.whole(seed, "seed", 0, 2**63)
        self._asker = Asker(player, start, seed)
        self._ordered: tuple[int, int] | None = None  # the process and units not yet reported
        self._plan: tuple[int, int] | None = None  # the winner and its deadline
        self._empty_reports = 0

    @property
    def clock(self) -> int:
        return self._progress.clock

    @property
    def winner(self) -> int | None:
        """The number of the process whose plan is in time, or None."""
        return None if self._plan is None else self._plan[0]

    @property
    def remaining(self) -> tuple[str, ...]:
        """The winner's actions that have not been started. Each must start as soon as it can."""
        if self.winner is None:
            return ()
        return self._instance.processes[self.winner].prefix[len(self._progress.started) :]

    def decide(self) -> Order | None:
        """The next order, or None once there is a winner or no plan could be in time."""
        if self._ordered is not None:
            raise CopeError("the last order was to compute: call report() before the next decide()")
        if self._plan is not None:
            return None
        state = self._progress.state()
        choice, units = self._asker.advise(state)
        if choice is None:
            return self._fall_back()
        if units == 0:
            return self._start(self._actions[choice - state.shape[0]])
        return self._compute(choice, units)

    def report(
        self,
        units: int,
        finished: bool = False,
        deadline: int | None = None,
        elapsed: int | None = None,
    ) -> None:
        """What came of an order to compute. `units` may be fewer or more than were ordered.

        `deadline` is that of the finished plan, and may be left out where the instance makes it
        certain. `elapsed` is how far the clock moved, if further than `units`. A report that is
        refused changes nothing, and can be made again.
        """
        if self._ordered is None:
            raise CopeError("no order to compute is open: call report() once after each such order")
        process, ordered = self._ordered
        units = values.whole(units, "units", 0)
        elapsed = units if elapsed is None else values.whole(elapsed, "elapsed", 0)
        if elapsed < units:
            raise CopeError(f"elapsed ({elapsed}) includes the work, so it is at least {units}")
        due = self._deadline_of(process, deadline) if values.flag(finished, "finished") else None
        empty = elapsed == 0 and due is None
        if empty and self._empty_reports == _MAX_EMPTY_REPORTS:
            raise CopeError(
                f"the clock stood still in {_MAX_EMPTY_REPORTS} reports in a row; "
                "round units up, or pass elapsed"
            )
        self._ordered, self._empty_reports = None, (self._empty_reports + 1) * empty
        self._progress.compute(process, units, elapsed)
        if due is not None:
            self._progress.drop(process)
            self._infer(process, due)
        if units > ordered or elapsed > units:
            self._asker.drop_plan()

    def delay(self, units: int) -> None:
        """The running action will end `units` later; if it was due already, `units` from `clock`.

        A winner that is then no longer in time is withdrawn, and `decide` goes on.
        """
        units = values.whole(units, "units", 0)
        if not self._progress.started:
            raise CopeError("no action has been started, so none can be late")
        if units > 0:
            self._progress.delay(units)
            self._asker.drop_plan()
            if self._plan is not None:
                self._infer(*self._plan)

    def _fall_back(self) -> Order | None:
        possible = self._progress.state(anytime=True)
        if possible.done:
            return None
        self._asker.drop_plan()
        process, units = kernel.fall_back.call(possible.problem, possible.position)
        if units == 0:
            return self._start(self._instance.processes[process].prefix[possible.started])
        return self._compute(process, units)

    def _start(self, action: str) -> Order:
        self._progress.start(action)
        return Order(action=action)

    def _compute(self, process: int, units: int) -> Order:
        self._ordered = process, units
        return Order(process=process, units=units)

    def _infer(self, process: int, deadline: int) -> None:
        self._plan = (process, deadline) if self._progress.in_time(process, deadline) else None

    def _deadline_of(self, process: int, given: int | None) -> int:
        if given is not None:
            return values.whole(given, "deadline")
        own = self._instance.processes[process]
        if len(own.deadline) > 1:
            place = describe_process(process, own.name)
            raise CopeError(f"{place} has an uncertain deadline, so report its plan's deadline")
        return own.deadline.times[0]
