"""Measures a training run's progress on validation instances."""

from collections.abc import Iterable
from statistics import fmean

import numpy as np
import torch

from cope_agents.baselines.ppo.states import States, branch
from cope_agents.evaluation.scoring.evaluation import evaluate_many
from cope_agents.evaluation.scoring.yardsticks import find_bound
from cope_agents.training.module import Network
from cope_agents.training.rollouts import current_states, play, skip_forced
from cope_gym import Draw, Family, Instance
from cope_gym.envs.batch import Batch
from cope_gym.kernel.batch import begin_many

_QUICK = ":max_timetables=5000"
_HEURISTICS = {
    "model": ("de-bgs", "max-let-dp", f"k-bounded-dp{_QUICK}"),
    "recorded": ("de-bgs", "de-mpp", "max-let-dp"),
}
_OWN_RULES = {("search15", "recorded"): ("restart-search15",)}
_PROCESSES = 800  # The validation instances have about so many processes in all.
_RECORDED = 500  # With recorded draws, about so many draws are played in all.
# If more states than this are open, they are sampled and reweighted, which keeps the mean unbiased.
_FRONTIER = 10_000
_CHUNK = 1024


def _with_draws(instance: Instance, draws: Iterable[Draw]) -> Instance:
    return Instance(instance.processes, instance.actions, instance.name, draws)


class Validation:
    """Scores a network's greedy play as `evaluate` would, but on all instances in one batch."""

    def __init__(self, family: Family, decisions: str, draws: str, count: int = 0) -> None:
        usual = min(max(_PROCESSES // family.max_processes, 3), 100)
        count = count or (_RECORDED if draws == "recorded" else usual)
        self._instances, self._draws = family.instances(count, "validation"), draws
        self._heuristics = _HEURISTICS[draws] + _OWN_RULES.get((family.name, draws), ())
        cases, shares = self._instances, [1.0] * len(self._instances)
        if draws == "recorded":
            each = max(count // len(cases), 1)
            self._instances = [_with_draws(case, case.draws[:each]) for case in cases]
            pairs = [(case, draw) for case in self._instances for draw in case.draws]
            cases = [_with_draws(case, [draw]) for case, draw in pairs]
            shares = [1 / len(case.draws) for case, _ in pairs]
        self._shares = np.array(shares) / len(self._instances)
        self._batch = Batch(len(cases), instances=cases, decisions=decisions, draws=draws)

    @torch.no_grad()
    def success(self, network: Network) -> float:
        batch = self._batch
        for slot in range(batch.size):
            batch.choose_instances(batch.slots[slot : slot + 1], {"instance_seed": slot})
        begin_many.call(batch.problems, batch.episodes, batch.slots)
        return self._replay(network) if self._draws == "recorded" else self._sum_branches(network)

    def _greedy(self, network: Network, states: States) -> np.ndarray:
        parts = np.array_split(np.arange(len(states.slots)), len(states.slots) // _CHUNK + 1)
        tokens = (network.tokenize(states.take(part), self._batch.mode) for part in parts)
        logits = (network(each, self._batch.action_count).logits for each in tokens)
        return np.concatenate([each.argmax(dim=1).numpy() for each in logits])

    def _replay(self, network: Network) -> float:
        """Return the mean success on the recorded draws, of which each slot has one."""
        batch, total, rewards = self._batch, 0.0, np.empty(self._batch.size)
        while batch.episodes.now["alive"].any():
            actions = self._greedy(network, current_states(batch, network))
            play.call(batch.problems, batch.episodes, batch.mode, actions, rewards)
            total += float(rewards @ self._shares)
        return total

    def _sum_branches(self, network: Network) -> float:
        """Return the mean success, summed breadth first over the trees of episodes.

        It works on arrays, since a `Walk` over `State` objects takes 2 to 4 times as long.
        """
        mode, random, total = self._batch.mode, np.random.default_rng(0), 0.0
        states, weights = current_states(self._batch, network), self._shares
        while len(weights):
            after, probabilities = branch(states, mode, self._greedy(network, states))
            total += float(weights @ probabilities[:, 2])
            weights = (weights[:, None] * probabilities[:, :2]).ravel() * (after.now["alive"] > 0)
            least = weights.sum() / _FRONTIER if np.count_nonzero(weights) > _FRONTIER else 0.0
            kept = np.flatnonzero(weights > least * random.random(len(weights)))
            states = skip_forced(after.take(kept), mode, network)
            weights = np.maximum(weights[kept], least)
        return total

    def baselines(self) -> dict[str, float]:
        """Return the mean optimum or upper bound first, and then each heuristic's mean success."""
        bounds = [find_bound(instance, self._draws, 1) for instance in self._instances]
        solved = all(bound.optimum is not None for bound in bounds)
        found = {"optimum" if solved else "upper bound": fmean(each.upper_bound for each in bounds)}
        for name in self._heuristics:
            scores = evaluate_many(name, self._instances, draws=self._draws)
            found[name.replace(_QUICK, "")] = fmean(score.success for score in scores)
        return found
