"""The networks that become `ppo-live`, and what a rollout teaches them."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, logsigmoid, one_hot

from cope_agents.live.network import LiveNetwork
from cope_agents.live.rule import advice
from cope_agents.training.muon import Muon
from cope_agents.training.update import clipped_gain
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ORDERS
from live_training.rollouts import MIX

BATCH, WIDTH, TRACE = 2048, 128, 0.85


def _dense(*sizes: int) -> nn.Sequential:
    pairs = ((nn.Linear(inputs, outputs), nn.ReLU()) for inputs, outputs in pairwise(sizes))
    return nn.Sequential(*(layer for pair in pairs for layer in pair))


class Learner(nn.Module):
    """Whether to act is mostly one output for all orders, so that each step teaches it. The critic
    alone is told the kind of problem."""

    mean: Tensor
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.body = _dense(SIZE, WIDTH, WIDTH)
        self.critic = _dense(SIZE + len(MIX), 160, 96).append(nn.Linear(96, 1))
        self.heads = nn.ParameterList(
            torch.zeros(WIDTH + 1, k) for k in (len(ORDERS), 1, len(ORDERS))
        )
        self.register_buffer("mean", torch.zeros(SIZE))
        self.register_buffer("spread", torch.ones(SIZE))

    def _last_layer(self) -> Tensor:
        order, act, together = self.heads
        return 2 * torch.hstack([order, act + 0.3 * together])

    def logits(self, seen: Tensor) -> Tensor:
        """[observations, 2, orders]: of each order, and of acting in it."""
        last = self._last_layer()
        flat = self.body((seen - self.mean) / self.spread) @ last[:-1] + last[-1]
        return flat.unflatten(1, (2, -1))

    def worth(self, seen: Tensor, kinds: Tensor) -> Tensor:
        """As a logit."""
        told = one_hot(kinds, len(MIX))
        return self.critic(torch.hstack([(seen - self.mean) / self.spread, told]))[:, 0]

    @torch.no_grad()
    def explorer(self) -> LiveNetwork:
        layers = (each for each in self.body if isinstance(each, nn.Linear))
        first, second = (torch.vstack([each.weight.T, each.bias]) for each in layers)
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.mean @ first[:-1]
        return LiveNetwork([layer.numpy() for layer in (first, second, self._last_layer())])

    def policy(self) -> LiveNetwork:
        """Its best action has the likeliest order, and then the likelier way to go on in that."""
        *body, last = self.explorer().layers
        order, act = np.hsplit(last, 2)
        return LiveNetwork([*body, np.hstack([1000 * order - act, 1000 * order + act])])


def _taken(logits: Tensor, orders: Tensor, acts: Tensor) -> Tensor:
    """The logarithms of the two choices' probabilities."""
    rows = torch.arange(len(orders))
    act = logsigmoid(logits[rows, 1, orders] * (2 * acts - 1))
    return torch.stack([logits[:, 0].log_softmax(1)[rows, orders], act], 1)


def _joint(order: Tensor, act: Tensor) -> Tensor:
    return order.log_softmax(1).repeat(1, 2) + logsigmoid(torch.hstack([-act, act]))


def _prior(seen: Tensor) -> Tensor:
    """As logarithms of probabilities, a hesitant `live-rule`."""
    orders, urges = map(torch.from_numpy, advice(seen.numpy()))
    return _joint(0.7 * one_hot(orders, len(ORDERS)), 4 * urges.float().clip(-0.75, 0.75))


def _returns(values: np.ndarray, ends: np.ndarray, trace: float) -> Tensor:
    returns = values.copy()
    for step in reversed(range(len(values) - 1)):
        onward = (1 - trace) * values[step + 1] + trace * returns[step + 1]
        returns[step] = np.where(np.isnan(ends[step]), onward, ends[step])
    return torch.from_numpy(returns[:-1].ravel())


def update(
    learner: Learner, optimizer: Muon, rollout: list[np.ndarray], pulls: list[float]
) -> None:
    """PPO's. Fresh episodes are cheap, so each step is used once."""
    seen, kinds, logits, orders, drawn, acts, _ = (torch.tensor(x).flatten(0, 1) for x in rollout)
    with torch.no_grad():
        values = learner.worth(seen, kinds).sigmoid()
    # An order that is held is chosen seldom, and shows its worth late.
    weight, trace = (1, TRACE) if drawn.all() else (2, 0.92)
    by_step = values.numpy().reshape(rollout[-1].shape)
    returns = [_returns(by_step, rollout[-1], each) for each in (trace, TRACE)]
    gains, before = torch.stack(returns, 1), _taken(logits, orders, acts)
    gains -= values[: len(gains), None]
    gains = (gains - gains.mean(0)) / gains[:, 1].std()
    gains[:, 0] *= weight * drawn[: len(gains)]
    pull = torch.tensor([pulls[0], *pulls]).repeat_interleave(BATCH // 2)
    for some in torch.randperm(len(gains)).split(BATCH):
        # With fields of two searches mixed up, an observation is like one of an unknown problem.
        # Only the pull acts on those, so there the policy falls back on the rule.
        one, other = seen[some].chunk(2)
        shown = torch.vstack([one, other, one.where(torch.rand(one.shape) < 0.8, other)])
        logits = learner.logits(shown)
        logs = _joint(*logits.unbind(1))
        loss = (pull * (logs.exp() * (logs - _prior(shown))).sum(1)).mean()
        ratios = (_taken(logits[:BATCH], orders[some], acts[some]) - before[some]).exp()
        loss -= 2 * clipped_gain(ratios, gains[some])
        worth = learner.worth(seen[some], kinds[some])
        loss += binary_cross_entropy_with_logits(worth, returns[1][some])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
