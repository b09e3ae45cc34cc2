"""Train `ppo-live` on the training problems, made more varied still. It resumes if it is stopped.

    python scripts/train_live.py FOLDER

`FOLDER/policy.npz` plays as `ppo-live:path=FOLDER/policy.npz`.
"""

import argparse
import io
from pathlib import Path
from random import Random

import numpy as np
import torch
from torch import Tensor, nn

import cope_gym
from cope_agents.live.agents import LiveAgent
from cope_agents.live.episodes import successes
from cope_agents.live.network import LiveNetwork
from cope_agents.training.muon import Muon
from cope_agents.training.update import clipped_gain
from cope_gym.files.atomic import write_atomically
from cope_gym.live.catalogue import EXTRA, TRAINING
from cope_gym.live.graph import PLANNED, SEARCHING
from cope_gym.live.observation import SIZE
from cope_gym.live.orders import ACTIONS, ORDERS
from cope_gym.live.search import Search

MIX = (*TRAINING, *EXTRA, "tree", "facts", "shuffles", "errands")  # These vary the most.
SEARCHES, LENGTH, ROLLOUTS = 64, 512, 32  # A stage has so many rollouts, of so many steps each.
BATCH, RATE, ENTROPY, TRACE, WIDTH = 4096, 0.002, 0.012, 0.85, 96
HASTE = 0.08  # What it costs to arrive only at the deadline. Sure wins would teach nothing without.


def varied(draw: Random) -> tuple[Search, int]:
    """Users' estimates may be far too low or too high, and their thinking at any speed."""
    while True:
        kind, seed = draw.randrange(len(MIX)), draw.choice(cope_gym.SEEDS["train"])
        problem, deadline, rate = cope_gym.make_problem(MIX[kind], seed)
        if draw.random() < 0.35:
            problem.scale = 2 ** draw.uniform(-1.5, 0.7)
        if draw.random() < 0.15:
            rate *= 2 ** draw.uniform(-1.5, 1.5)
        if (search := Search(problem, deadline, rate)).status == SEARCHING:
            return search, kind


def dense(*sizes: int) -> nn.Sequential:
    pairs = ((nn.Linear(*sizes[i : i + 2]), nn.ReLU()) for i in range(len(sizes) - 1))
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
        first, second = (torch.vstack([d.weight.T, d.bias]) for d in list(self.body)[::2])
        first[:-1] /= self.spread[:, None]
        first[-1] -= self.mean @ first[:-1]
        return LiveNetwork([layer.numpy() for layer in (first, second, self.last_layer())])


def roll_out(network: LiveNetwork, playing: list[tuple[Search, int]], draw: Random) -> list[Tensor]:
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
                    won, playing[slot] = search.status == PLANNED, varied(draw)
                    ends[step, slot] = won and 1 - HASTE * search.expected(None) / search.deadline
    return [torch.from_numpy(np.array(each)) for each in (seen, kinds, actions, ends)]


def update(learner: Learner, optimizer: Muon, rollout: list[Tensor], left: float) -> None:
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
    optimizer.param_groups[0]["lr"] = RATE * left
    for some in torch.randperm(len(gains)).split(BATCH):
        logs = learner.logs(seen[some])
        ratio = (logs.gather(1, actions[some, None])[:, 0] - before[some]).exp()
        # With little entropy at the end, the best action plays as well as a sampled one.
        loss = ENTROPY * left * (logs.exp() * logs).sum(1).mean() - clipped_gain(ratio, gains[some])
        worth = learner.worth(seen[some], kinds[some])
        loss += nn.functional.binary_cross_entropy_with_logits(worth, returns.flatten()[some])
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stages", type=int, default=40, help="of about a million steps each")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    file, learner, first = arguments.folder / "checkpoint.pt", Learner(), 0
    optimizer = Muon(learner)
    if file.exists():
        weights, moments, first = torch.load(file, weights_only=True)
        learner.load_state_dict(weights)
        optimizer.state.update(zip(learner.parameters(), moments, strict=True))
    for stage in range(first, arguments.stages):
        draw = Random(stage)
        torch.manual_seed(stage)
        playing = [varied(draw) for _ in range(SEARCHES)]
        if not stage:
            seen = roll_out(learner.network(), playing, draw)[0]
            learner.mean, learner.spread = seen.mean((0, 1)), seen.std((0, 1)) + 0.1
        for done in stage + np.arange(ROLLOUTS) / ROLLOUTS:
            rollout = roll_out(learner.network(), playing, draw)
            update(learner, optimizer, rollout, float(1 - done / arguments.stages))
        learner.network().save(arguments.folder / "policy.npz")
        moments = [optimizer.state[weight] for weight in learner.parameters()]
        torch.save((learner.state_dict(), moments, stage + 1), saved := io.BytesIO())
        write_atomically(file, saved.getvalue(), overwrite=True)
        if stage % 4 == 3:
            won = successes(LiveAgent(learner.network()), None, cope_gym.SEEDS["validation"][:4800])
            print(f"stage {stage + 1}: {np.mean(won):.3f} on validation seeds", flush=True)


if __name__ == "__main__":
    main()
