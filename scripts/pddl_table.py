"""How often each agent is on time on a folder of PDDL tasks, as the table of docs/pddl.md.

    python scripts/pddl_table.py FOLDER --agents plan-first act-at-once

FOLDER holds a folder for each domain, with domain.pddl and its tasks. The clock is simulated, so
the same command gives the same table. Every plan is checked by unified-planning (the extra `dev`).
"""

import argparse
import random
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import cache, reduce
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from planning.reference import WEIGHTS, search

import cope_agents
import cope_gym
from cope_agents.evaluation.results.intervals import half_width
from cope_agents.live.agents import LIVE_AGENTS, as_live_agent
from cope_gym.live.orders import ORDERS

CONSTANTS = [f"{name}:order={order}" for name in ("plan-first", "act-at-once") for order in ORDERS]


def remembering(problem: Any) -> Any:
    """The problem, with each state's steps worked out once. It keeps its estimates itself."""
    members = {name: getattr(problem, name) for name in ("start", "estimate", "is_goal")}
    return SimpleNamespace(steps=cache(problem.steps), **members)


def checker(domain: Path, task: Path) -> Callable[[Iterable[str]], bool]:
    """Tells by a second library whether actions reach the goal. Raises if one is illegal."""
    from unified_planning.engines import UPSequentialSimulator
    from unified_planning.io import PDDLReader

    problem = PDDLReader().parse_problem(str(domain), str(task))
    with warnings.catch_warnings(action="ignore"):  # Of a table of costs that has gaps.
        simulator = UPSequentialSimulator(problem, error_on_failed_checks=False)
    states = [simulator.get_initial_state()]
    numbers = {states[0]: 0}  # Its states are slow to compare, and plans share many.
    is_goal = cache(lambda number: simulator.is_goal(states[number]))

    @cache
    def apply(number: int, action: str) -> int:
        name, *objects = action.strip("()").split()
        after = simulator.apply(
            states[number], problem.action(name), [*map(problem.object, objects)]
        )
        if after is None:
            raise ValueError(f"{task}: {action} cannot be applied")
        if (found := numbers.setdefault(after, len(states))) == len(states):
            states.append(after)
        return found

    return lambda actions: is_goal(reduce(apply, actions, 0))


def play(
    domain: Path, task: Path, agents: list[Any], options: argparse.Namespace
) -> np.ndarray | None:
    """Who was on time, [agents, episodes]. None for a task without a reference plan."""
    problem = remembering(cope_gym.load_pddl(domain, task))
    plans = [plan for w in WEIGHTS if (plan := search(problem, w, options.limit))]
    if not plans or (reference := min(plans)).duration == 0:
        return None
    reaches_goal = checker(domain, task)
    source = random.Random(f"{options.seed} {task.parent.name} {task.name}")
    wins = np.zeros((len(agents), options.episodes))
    for episode in range(options.episodes):
        deadline, rate = reference.deadline_and_rate(source)
        for index, agent in enumerate(agents):
            outcome = cope_agents.plan_and_act(problem, deadline, rate=rate, agent=agent)
            if outcome.success and not reaches_goal(action for action, _ in outcome.actions):
                raise ValueError(f"{task}: a plan does not reach the goal: {outcome.actions}")
            wins[index, episode] = outcome.success
    return wins


def mean_and_interval(scores: np.ndarray, form: str) -> str:
    """Over tasks."""
    interval = f" ± {half_width(scores.tolist()):.3f}" if len(scores) > 1 else ""
    return format(scores.mean(), form) + interval


def table(names: list[str], shares: dict[str, np.ndarray], counts: dict[str, int]) -> Iterator[str]:
    """A domain's `shares` are [tasks, agents]: those of `names`, and then the constant ones."""
    rows, scores = [["domain", "tasks", *names, "the best constant, in hindsight"]], []
    rows.append(["---"] * len(rows[0]))
    for domain, count in counts.items():
        if domain not in shares:
            rows.append([domain, f"0 of {count}", *[""] * (len(names) + 1)])
            continue
        best = int(shares[domain][:, len(names) :].mean(axis=0).argmax())
        scores.append(shares[domain][:, [*range(len(names)), len(names) + best]])
        cells = [f"{share:.2f}" for share in scores[-1].mean(axis=0)]
        cells[-1] += f" (`{CONSTANTS[best]}`)"
        rows.append([domain, f"{len(scores[-1])} of {count}", *cells])
    if scores:
        columns = np.concatenate(scores).T
        tasks = f"{columns.shape[1]} of {sum(counts.values())}"
        rows.append(["**all**", tasks, *(mean_and_interval(each, ".3f") for each in columns)])
        for other in range(len(names)):
            cells = [
                mean_and_interval(gain, "+.3f") for gain in columns[other + 1 :] - columns[other]
            ]
            rows.append([f"gain on {names[other]}", *[""] * (other + 2), *cells])
    return (f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agents", nargs="+", default=LIVE_AGENTS, help="names")
    parser.add_argument("--episodes", type=int, default=30, help="for each task")
    parser.add_argument("--limit", type=int, default=5000, help="expansions, for a reference plan")
    parser.add_argument("--tasks", default="*.pddl", help="a pattern of file names")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    agents = [as_live_agent(name) for name in (*options.agents, *CONSTANTS)]
    shares, counts = {}, {}
    for domain in sorted(options.folder.glob("*/domain.pddl")):
        name, found = domain.parent.name, []
        tasks = sorted(set(domain.parent.glob(options.tasks)) - {domain})
        for task in tasks:
            if (wins := play(domain, task, agents, options)) is not None:
                found.append(wins.mean(axis=1))
            said = "left out" if wins is None else found[-1][: len(options.agents)].round(2)
            print(f"{name}/{task.name}: {said}", file=sys.stderr)
        counts[name] = len(tasks)
        if found:
            shares[name] = np.array(found)
    if not counts:
        parser.error(f"no folder in {options.folder} has a domain.pddl")
    print(*table([f"`{name}`" for name in options.agents], shares, counts), sep="\n")


if __name__ == "__main__":
    main()
