"""Train `ppo-live` on the training problems and made-up planning tasks. It resumes if stopped.

    python scripts/train_live.py FOLDER

`FOLDER/policy.npz` plays as `ppo-live:path=FOLDER/policy.npz`.
"""

import argparse
import io
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import torch
from planning.episodes import episodes
from planning.jobs import jobs
from planning.patterns import patterns
from torch import Tensor, nn

import cope_gym
from cope_agents.live.agents import LiveAgent
from cope_agents.live.episodes import successes
from cope_agents.live.network import LiveNetwork
from cope_agents.live.rule import advice
from cope_agents.training.muon import Muon
from cope_agents.training.update import clipped_gain
from cope_gym.files.atomic import write_atomically
from cope_gym.live.catalogue import EXTRA, TRAINING
from cope_gym.live.episode import Episode
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS, ORDERS
from cope_gym.live.space import PLANNED, SEARCHING

# Those that vary the most come more than once.
MIX = (*TRAINING, *EXTRA, "tree", "facts", "shuffles", "errands", jobs, jobs, jobs, patterns)
SEARCHES, LENGTH, ROLLOUTS = 64, 512, 32  # A stage has so many rollouts, of so many steps each.
BATCH, TRACE, WIDTH = 4096, 0.85, 96
# Each setting runs straight between these stages. The policy is first held close to `prior`, and
# then let go on the problems that it knows.
STAGES = 0, 5, 19
RATES = 0.002, 0.0015, 0
PULLS = 0.008, 0.0025, 0.0003
PULLS_ON_MIXED = 0.008, 0.005, 0.003
LONG = 2000  # expansions. An episode with room for more costs much, and is played the more seldom.
HASTE = 0.08  # What it costs to arrive only at the deadline. Sure wins would teach nothing without.

Playing = tuple[Episode, int]  # With its kind of problem.


def varied(draw: Random) -> Iterator[Playing]:
    """Users' estimates may be far too low or too high, and their thinking at any speed."""
    problem: Any
    planning = {make: episodes(make, draw) for make in MIX if callable(make)}
    while True:
        source = draw.choice(MIX)
        if callable(source):
            problem, deadline, rate = next(planning[source])
        else:
            seed = draw.choice(cope_gym.SEEDS["train"])
            problem, deadline, rate = cope_gym.make_problem(source, seed)
            if draw.random() < 0.35:
                problem.scale = 2 ** draw.uniform(-1.5, 0.7)
        if draw.random() < 0.15:
            rate *= 2 ** draw.uniform(-1.5, 1.5)
        if draw.random() * deadline * rate > LONG:
            continue
        if (search := Episode(problem, deadline, rate)).status == SEARCHING:
            yield search, MIX.index(source)


def dense(*sizes: int) -> nn.Sequential:
    pairs = ((nn.Linear(inputs, outputs), nn.ReLU()) for inputs, outputs in pairwise(sizes))
    return nn.Sequential(*(layer for pair in pairs for layer in pair))


class Learner(nn.Module):
    """Whether to act is one output for all orders, so that each step teaches it. The critic alone
    is told the kind of problem."""

    mean: Tensor
    spread: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.body = dense(SIZE, WIDTH, WIDTH)
        self.critic = dense(SIZE + len(MIX), 128, 96).append(nn.Linear(96, 1))
        self.heads = nn.ParameterList(
            torch.zeros(WIDTH + 1, k) for k in (len(ORDERS), 1, len(ORDERS))
        )
        self.register_buffer("mean", torch.zeros(SIZE))
        self.register_buffer("spread", torch.ones(SIZE))

    def last_layer(self) -> Tensor:
        order, act, together = self.heads
        return torch.hstack([order - act - 0.3 * together, order + act + 0.3 * together])

    def logs(self, seen: Tensor) -> Tensor:
        last = self.last_layer()
        return (self.body((seen - self.mean) / self.spread) @ last[:-1] + last[-1]).log_softmax(1)

    def worth(self, seen: Tensor, kinds: Tensor) -> Tensor:
        """As a logit."""
        told = nn.functional.one_hot(kinds, len(MIX))
        return self.critic(torch.hstack([(seen - self.mean) / self.spread, told]))[:, 0]

    @torch.no_grad()
    def network(self) -> LiveNetwork:
        layers = (each for each in self.body if isinstance(each, nn.Linear))
        first, second = (torch.vstack([each.weight.T, each.bias]) for each in layers)
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.mean @ first[:-1]
        return LiveNetwork([layer.numpy() for layer in (first, second, self.last_layer())])


def roll_out(
    network: LiveNetwork, playing: list[Playing], fresh: Iterator[Playing], draw: Random
) -> list[Tensor]:
    """By step and search: observations, kinds, actions, and the reward where an episode ends."""
    seen, kinds, actions, ends = [], [], [], np.full((LENGTH, SEARCHES), np.nan, np.float32)
    noise = np.random.default_rng(draw.getrandbits(64)).gumbel(size=(LENGTH, SEARCHES, ACTIONS))
    for step in range(LENGTH + 1):
        seen.append(np.array([search.observation for search, _ in playing]))
        kinds.append([kind for _, kind in playing])
        if step < LENGTH:
            actions.append((network.scores(seen[-1]) + noise[step]).argmax(axis=1).tolist())
            for slot, ((search, _), action) in enumerate(zip(playing, actions[-1], strict=True)):
                search.step(action)
                if search.status != SEARCHING:
                    won, playing[slot] = search.status == PLANNED, next(fresh)
                    ends[step, slot] = (
                        won and 1 - HASTE * search.expected(search.aim()) / search.deadline
                    )
    return [torch.from_numpy(np.array(each)) for each in (seen, kinds, actions, ends)]


def prior(seen: Tensor) -> Tensor:
    """As logarithms of probabilities, a hesitant `live-rule`."""
    orders, urges = map(torch.from_numpy, advice(seen.numpy()))
    order = (0.7 * nn.functional.one_hot(orders, len(ORDERS))).log_softmax(1)
    act = 4 * urges.float().clip(-0.75, 0.75)
    return order.repeat(1, 2) + nn.functional.logsigmoid(torch.hstack([-act, act]))


def update(learner: Learner, optimizer: Muon, rollout: list[Tensor], stage: float) -> None:
    """PPO's. Fresh episodes are cheap, so each step is used once."""
    seen, kinds, actions = (each.flatten(0, 1) for each in rollout[:3])
    with torch.no_grad():
        values = learner.worth(seen, kinds).sigmoid().view(-1, SEARCHES)
        before = learner.logs(seen).gather(1, actions[:, None])[:, 0]
    returns, ends = values.clone(), rollout[3]
    for step in reversed(range(LENGTH)):
        onward = values[step + 1].lerp(returns[step + 1], TRACE)
        returns[step] = onward.where(ends[step].isnan(), ends[step])
    gains = (returns - values)[:-1].flatten()
    gains = (gains - gains.mean()) / gains.std()
    rate, *pulls = (float(np.interp(stage, STAGES, x)) for x in (RATES, PULLS, PULLS_ON_MIXED))
    optimizer.param_groups[0]["lr"] = rate
    pull = torch.tensor([pulls[0], *pulls]).repeat_interleave(BATCH // 2)
    for some in torch.randperm(len(gains)).split(BATCH):
        # With fields of two searches mixed up, an observation is like one of an unknown problem.
        # Only the pull acts on those, so there the policy falls back on the rule.
        one, other = seen[some].chunk(2)
        shown = torch.vstack([one, other, one.where(torch.rand(one.shape) < 0.8, other)])
        logs = learner.logs(shown)
        ratio = (logs.gather(1, actions[some, None])[:, 0] - before[some]).exp()
        loss = (pull * (logs.exp() * (logs - prior(shown))).sum(1)).mean()
        loss -= clipped_gain(ratio, gains[some])
        worth = learner.worth(seen[some], kinds[some])
        loss += nn.functional.binary_cross_entropy_with_logits(worth, returns.flatten()[some])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    file, learner, first = arguments.folder / "checkpoint.pt", Learner(), 0
    optimizer = Muon(learner)
    if file.exists():
        weights, moments, first = torch.load(file, weights_only=True)
        learner.load_state_dict(weights)
        optimizer.state.update(zip(learner.parameters(), moments, strict=True))
    for stage in range(first, STAGES[-1]):
        draw = Random(stage)
        torch.manual_seed(stage)
        fresh = varied(draw)
        playing = [next(fresh) for _ in range(SEARCHES)]
        if not stage:
            seen = roll_out(learner.network(), playing, fresh, draw)[0]
            learner.mean, learner.spread = seen.mean((0, 1)), seen.std((0, 1)) + 0.1
        for done in stage + np.arange(ROLLOUTS) / ROLLOUTS:
            rollout = roll_out(learner.network(), playing, fresh, draw)
            update(learner, optimizer, rollout, done)
        learner.network().save(arguments.folder / "policy.npz")
        moments = [optimizer.state[weight] for weight in learner.parameters()]
        torch.save((learner.state_dict(), moments, stage + 1), saved := io.BytesIO())
        write_atomically(file, saved.getvalue(), overwrite=True)
        if stage % 6 == 0:
            won = successes(LiveAgent(learner.network()), None, cope_gym.SEEDS["validation"][:4800])
            print(f"stage {stage + 1}: {np.mean(won):.3f} on validation seeds", flush=True)


if __name__ == "__main__":
    main()
