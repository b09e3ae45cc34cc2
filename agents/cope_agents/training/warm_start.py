"""Teaching the network the exact solver's action values, before PPO begins."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch

from cope_agents.ppo.network import COMPUTE_REGRET, EXECUTE_REGRET
from cope_agents.training.lessons import Lesson
from cope_agents.training.module import Network

_TEMPERATURE = 0.004  # Actions this close in value count as about equally good.
_WARM_UP = 0.02


def loss_of(network: Network, lesson: Lesson) -> tuple[torch.Tensor, float]:
    """The loss, and the mean regret of the network's first choice."""
    tokens, values = lesson.tokens, torch.from_numpy(lesson.values)
    logits, chance, outputs = network(tokens, values.shape[1])
    best = values.max(dim=1).values
    regret = best[:, None] - values
    weight = torch.from_numpy(tokens.weights)

    target = torch.softmax(-regret / _TEMPERATURE, dim=1)
    log_policy = torch.log_softmax(logits, dim=1)
    choice = (log_policy.exp() * regret * 30 - target * log_policy).sum(dim=1)

    owner = np.repeat(np.arange(len(values)), np.diff(tokens.offsets))
    wanted = torch.from_numpy(regret.numpy()[owner[:, None], tokens.moves]).sqrt()
    errors = (outputs[:, COMPUTE_REGRET : EXECUTE_REGRET + 1] - wanted).square()
    side = errors[torch.from_numpy(tokens.moves >= 0)].sum() / max(len(owner), 1)

    loss = (weight * choice).mean() + 10 * side + 10 * (chance - best).square().mean()
    lost = regret.gather(1, logits.argmax(dim=1, keepdim=True))[:, 0]
    return loss, float((weight * lost).mean())


def imitate(
    network: Network, lessons: Sequence[Lesson], epochs: int, seed: int, rate: float = 0.003
) -> Iterator[float]:
    """Take one gradient step for each lesson in each epoch, and yield its mean regret."""
    optimizer = torch.optim.AdamW(
        network.parameters(), rate, betas=(0.9, 0.98), weight_decay=0.02, fused=True
    )
    random, steps = np.random.default_rng(seed), epochs * len(lessons)
    order = np.concatenate([random.permutation(len(lessons)) for _ in range(epochs)])
    for step, index in enumerate(order):
        optimizer.param_groups[0]["lr"] = rate * min((step + 1) / steps / _WARM_UP, 1 - step / steps)
        loss, regret = loss_of(network, lessons[index])
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        yield regret
