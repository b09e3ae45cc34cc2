"""`Executive`, which turns an agent's decisions into orders for real planners and actions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cope_agents.evaluation.scoring.players import as_player
from cope_agents.portfolio.executive.asking import Asker
from cope_agents.portfolio.executive.ledger import Ledger
from cope_gym import Action, CopeError, Instance, Process
from cope_gym.checks import values
from cope_gym.checks.errors import quote
from cope_gym.instance import ActionTable, describe_process

_MAX_EMPTY_REPORTS = 100


@dataclass(frozen=True)
class Order:
    """Either start the `action` of this name now, or compute `process` for `units` of time."""

    action: str | None = None
    process: int | None = None
    units: int = 0


class Executive:
    """Decides what to compute and when to act, in one real episode. All times are in units.

    `agent` is an agent, its name or a trained model. `seed` is for the agent's own randomness.
    `shape` is the (processes, actions) that the agent's spaces are padded to.

    If the agent gives up, answers illegally, or sees no chance left in the instance, the executive
    chooses by itself until no unfinished process could meet its last deadline.

    The constructor compiles all the code that decisions need, which may take a while. Start the
    clock after it returns.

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
        player = as_player(agent)
        # A user's agent may know processes by their numbers, so it is shown them all.
        self._ledger = Ledger(instance, forgets=player.agent.built_in)
        seed = None if seed is None else values.whole(seed, "seed", 0, 2**63)
        self._asker = Asker(player, self.instance, seed, shape)
        self._last = Order()
        self._unreported = False  # Whether the last order was to compute, and has no report yet.
        self._crashed: set[int] = set()
        self._plan: tuple[int, int] | None = None  # The winner and its plan's deadline.
        self._empty_reports = 0

    @property
    def instance(self) -> Instance:
        """The instance, with the processes that were added."""
        return self._ledger.instance

    @property
    def clock(self) -> int:
        return self._ledger.clock

    @property
    def winner(self) -> int | None:
        """The number of the process whose plan is in time, or None."""
        return None if self._plan is None else self._plan[0]

    @property
    def remaining(self) -> tuple[str, ...]:
        """The winner's actions that have not been started. Each must start as soon as it can."""
        if self.winner is None:
            return ()
        return self._ledger.processes[self.winner].prefix[len(self._ledger.started) :]

    def decide(self) -> Order | None:
        """Return the next order, or None once there is a winner or no plan could be in time."""
        if self._unreported and self._last.process not in self._crashed:
            raise CopeError("the last order was to compute: call report() before the next decide()")
        self._unreported = False
        if self._plan is not None:
            return None
        choice = self._asker.advise(self._ledger.state())
        if isinstance(choice, tuple):
            choice = self._ledger.numbers[choice[0]], choice[1]
        if (choice := choice or self._fall_back()) is None:
            return None
        if isinstance(choice, str):
            self._ledger.start(choice)
            self._last = Order(action=choice)
        else:
            self._last, self._unreported = Order(process=choice[0], units=choice[1]), True
        return self._last

    def report(
        self,
        units: int,
        finished: bool = False,
        deadline: int | None = None,
        elapsed: int | None = None,
    ) -> None:
        """Report the result of an order to compute. `units` may be fewer or more than ordered.

        If the process `finished`, `deadline` is its plan's deadline. It may be left out if the
        instance makes it certain. `elapsed` is how far the clock moved, if that is more than
        `units`. A report that is refused changes nothing, and can be made again.
        """
        process, ordered = self._last.process, self._last.units
        if process is None or not self._unreported:
            raise CopeError("no order to compute is open: call report() once after each such order")
        units = values.whole(units, "units", 0)
        elapsed = units if elapsed is None else values.whole(elapsed, "elapsed", 0)
        if elapsed < units:
            raise CopeError(f"elapsed ({elapsed}) includes the work, so it is at least {units}")
        due = self._deadline_of(process, deadline) if values.flag(finished, "finished") else None
        if due is not None and process in self._crashed:
            raise CopeError("the process has failed, so it cannot have finished")
        empty = elapsed == 0 and due is None
        if empty and self._empty_reports == _MAX_EMPTY_REPORTS:
            raise CopeError(
                f"the clock stood still in {_MAX_EMPTY_REPORTS} reports in a row; "
                "round units up, or pass elapsed"
            )
        self._unreported, self._empty_reports = False, (self._empty_reports + 1) * empty
        self._ledger.compute(process, units, elapsed)
        if due is not None:
            self._ledger.drop(process)
            self._accept_if_in_time(process, due)
        if units > ordered or elapsed > units:
            self._asker.drop_plan()

    def delay(self, units: int) -> None:
        """Report that the running action will end `units` later than expected.

        If it should already have ended, it now ends `units` after `clock`. A winner that is then no
        longer in time is withdrawn, and `decide` gives orders again.
        """
        units = values.whole(units, "units", 0)
        if not self._ledger.started:
            raise CopeError("no action has been started, so none can be late")
        if units > 0:
            self._ledger.delay(units)
            self._asker.drop_plan()
            if self._plan is not None:
                self._accept_if_in_time(*self._plan)

    def fail(self, process: int | None = None) -> None:
        """Report that a process has crashed. The default is the process of the last order.

        Its order then needs no `report`, unless time has passed. If it had won, it is withdrawn.
        """
        if process is None and (process := self._last.process) is None:
            raise CopeError("the last order was not to compute, so say which process failed")
        count = len(self._ledger.processes)
        if (process := values.whole(process, "process", 0)) >= count:
            raise CopeError(f"there is no process {process}: they are numbered 0 to {count - 1}")
        self._crashed.add(process)
        self._ledger.drop(process)
        self._asker.drop_plan()
        if process == self.winner:
            self._plan = None

    def add(self, process: Process, actions: Mapping[str, Action] | None = None) -> int:
        """Add a new process, at any moment, and return its number.

        Its prefix lists only what comes after the actions that have already started. `actions`
        defines any of them that the instance lacks. Its deadline counts from the start of the
        episode, like the clock.
        """
        if not isinstance(process, Process):
            raise CopeError(f"a candidate must be a Process, not {quote(process)}")
        old, new = self._ledger, ActionTable({} if actions is None else actions)
        for name, action in new.items():
            if old.actions.get(name, action) != action:
                raise CopeError(f"action {quote(name)} is already {old.actions[name]}")
        return self._ledger.add(process, new, needed={self.winner, self._last.process})

    def _fall_back(self) -> str | tuple[int, int] | None:
        """Choose without the agent. The result has the same form as that of `Asker.advise`."""
        if (choice := self._ledger.fall_back()) is None:
            return None
        self._asker.drop_plan()
        process, units = choice
        if units == 0:
            return self._ledger.processes[process].prefix[len(self._ledger.started)]
        return choice

    def _accept_if_in_time(self, process: int, deadline: int) -> None:
        self._plan = (process, deadline) if self._ledger.in_time(process, deadline) else None

    def _deadline_of(self, process: int, given: int | None) -> int:
        if given is not None:
            return values.whole(given, "deadline")
        own = self._ledger.processes[process]
        if len(own.deadline) > 1:
            place = describe_process(process, own.name)
            raise CopeError(
                f"{place} has an uncertain deadline, so report its plan's deadline: pass "
                "deadline=, with -1 for a useless plan"
            )
        return own.deadline.times[0]
