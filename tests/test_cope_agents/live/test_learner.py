"""The learner of scripts/train_live.py."""

import numpy as np
import torch
from live_training.learner import Learner, update

from cope_agents.training.muon import Muon
from cope_gym.live.observation import SIZE


def test_the_saved_policy_takes_the_likeliest_order_and_then_the_likelier_way():
    torch.manual_seed(0)
    learner, seen = Learner(), torch.rand(200, SIZE) * 2 - 1
    learner.mean, learner.spread = torch.rand(SIZE), torch.rand(SIZE) + 0.1
    for head in learner.heads:
        torch.nn.init.normal_(head)
    order, act = learner.logits(seen).unbind(1)
    best = order.argmax(1)
    expected = best + 5 * (act[range(200), best] > 0)
    assert len(set(expected.tolist())) > 4
    assert learner.policy()(seen.numpy()).tolist() == expected.tolist()


def test_updates_find_the_one_action_that_wins():
    """Every episode is one step, and only acting in the second order wins it."""
    torch.manual_seed(0)
    learner, draw, shape = Learner(), np.random.default_rng(0), (17, 128)
    optimizer, seen = Muon(learner), draw.random((*shape, SIZE), np.float32)
    for _ in range(10):
        logits = learner.explorer().scores(seen).astype(np.float32).reshape(*shape, 2, 5)
        orders = (logits[..., 0, :] + draw.gumbel(size=(*shape, 5))).argmax(-1)
        chosen = np.take_along_axis(logits[..., 1, :], orders[..., None], -1)[..., 0]
        acts = chosen > draw.logistic(size=shape)
        wins, kinds = np.float32(acts & (orders == 1)), np.zeros(shape, int)
        rollout = [seen, kinds, logits, orders, np.ones(shape, bool), acts, wins]
        update(learner, optimizer, rollout, [0.008, 0.008])
    assert (learner.policy()(seen[0]) == 6).all()
