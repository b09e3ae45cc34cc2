"""Teaching the network the exact solver's action values, before PPO begins."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from cope_agents.baselines.ppo.architecture import SIDE
from cope_agents.baselines.ppo.tokens import owners
from cope_agents.training.lessons import Lessons
from cope_agents.training.module import ILLEGAL_LOGIT, Network
from cope_agents.training.muon import Muon
from cope_agents.training.settings import Settings

_WARM_UP = 0.02  # The share of the steps over which the learning rate rises.


def imitation_loss(network: Network, shown: Lessons, tolerance: float) -> torch.Tensor:
    """Return the loss for imitating the solver on a batch of demonstrations.

    The policy's term is its expected regret, plus its cross-entropy with softmax(-regret /
    `tolerance`). Two squared errors are added: of the auxiliary outputs against the square root of
    each action's regret, and of the state's value.
    """
    tokens, values = shown.tokens, torch.from_numpy(shown.values)
    logits, chance, outputs = network(tokens, values.shape[1])
    best = values.max(dim=1).values
    regret = best[:, None] - values

    offered = logits.detach() > ILLEGAL_LOGIT
    target = torch.softmax(torch.where(offered, -regret / tolerance, -torch.inf), dim=1)
    log_policy = torch.log_softmax(logits, dim=1)
    choice = (log_policy.exp() * regret * 30 - target * log_policy).sum(dim=1)

    owner = owners(tokens.offsets)
    wanted = torch.from_numpy(regret.numpy()[owner[:, None], tokens.moves]).sqrt()
    errors = (outputs[:, SIDE:] - wanted).square()
    side = errors[torch.from_numpy(tokens.moves >= 0)].sum() / max(len(owner), 1)

    return choice.mean() + 10 * side + 10 * (chance - best).square().mean()


def imitate(
    network: Network,
    optimizer: Muon,
    demonstrations: Sequence[Lessons],
    epoch: int,
    settings: Settings,
) -> Iterator[int]:
    """Make one pass over the demonstrations, and yield the number of gradient steps after each."""
    order = np.random.default_rng(epoch).permutation(len(demonstrations))
    steps = settings.warm_epochs * len(demonstrations)
    for step, index in enumerate(order, epoch * len(demonstrations)):
        share = min((step + 1) / steps / _WARM_UP, 1 - step / steps)
        optimizer.param_groups[0]["lr"] = settings.warm_rate * share
        optimizer.zero_grad()
        imitation_loss(network, demonstrations[index], settings.warm_tolerance).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        yield step + 1
