"""The problem `workshop`, a job shop: each job needs each machine once, in an order of its own.

Machines run in parallel. So the action that starts an operation takes no time, and the action
"wait" lasts until the next operation ends. A state holds, for each job, the number of operations
that it has started and the time left of its running one.
"""

from cope_gym.kernel.compiler.jit import Record, inner
from cope_gym.kernel.rng import between, uniform
from cope_gym.live.problems.common import OFFERS, digit, digits, offer, shuffled, world_of

_JOBS, _MACHINES = 7, 5
WORLD = world_of(
    *(("jobs", "i8"), ("machines", "i8"), ("caution", "f8"), ("loads", "i8", (_MACHINES,))),
    *(("machine", "i8", (_JOBS, _MACHINES)), ("takes", "i8", (_JOBS, _MACHINES))),
    ("trial", OFFERS),
)
ACTIONS = [*(f"start job {job}" for job in range(_JOBS)), "wait"]


@inner
def deal(world: Record, slack: float) -> tuple[int, float, int]:
    """Take as the good plan the best of a few random schedules that never wait needlessly."""
    world.jobs, world.machines = between(world, 4, _JOBS), between(world, 3, _MACHINES)
    world.caution = uniform(world)
    for job in range(world.jobs):
        shuffled(world, world.machine[job], world.machines)
        for operation in range(world.machines):
            world.takes[job, operation] = between(world, 1, 9)
    best, out = (1e9, 0), world.trial
    for _ in range(8):
        state, length, count, out.count = 0, 0.0, 0, 0
        steps(world, state, out)
        while out.count:
            choice = between(world, 0, max(out.count - 1 - (out.action[out.count - 1] == _JOBS), 0))
            state, length, count = out.state[choice], length + out.duration[choice], count + 1
            out.count = 0
            steps(world, state, out)
        if length < best[0]:
            best = length, count
    return 0, best[0], best[1]


@inner
def steps(world: Record, state: int, out: Record) -> None:
    busy, soonest, running = 0, 99, 0
    for job in range(world.jobs):
        left = digit(state, 2 * job + 1, 4)
        if left:
            busy |= 1 << world.machine[job, digit(state, 2 * job, 4) - 1]
            soonest, running = min(soonest, left), running | 1 << 8 * job + 4
    for job in range(world.jobs):
        done = digit(state, 2 * job, 4)
        idle = done < world.machines and not digit(state, 2 * job + 1, 4)
        if idle and not busy >> world.machine[job, done] & 1:
            offer(out, job, state + (1 + 16 * world.takes[job, done] << 8 * job), 0.0)
    if running:
        offer(out, _JOBS, state - soonest * running, float(soonest))


@inner
def estimate(world: Record, state: int) -> float:
    """Interpolate between the machines' mean load and the largest load of any machine or job."""
    longest, total = 0, 0
    for machine in range(world.machines):
        world.loads[machine] = 0
    for job in range(world.jobs):
        done, work = digit(state, 2 * job, 4), digit(state, 2 * job + 1, 4)
        world.loads[world.machine[job, max(done - 1, 0)]] += work
        for operation in range(done, world.machines):
            world.loads[world.machine[job, operation]] += world.takes[job, operation]
            work += world.takes[job, operation]
        longest, total = max(longest, work), total + work
    for machine in range(world.machines):
        longest = max(longest, world.loads[machine])
    return world.caution * longest + (1 - world.caution) * total / world.machines


def board(world: Record, state: int) -> list[str]:
    """Draw a line for each job, with its finished, running and remaining operations."""
    counts, total = digits(state, 2 * world["jobs"], 4), int(world["machines"])
    jobs = zip(counts[::2], counts[1::2], strict=True)
    return [("#" * (done - (left > 0)) + "o" * (left > 0)).ljust(total) for done, left in jobs]
