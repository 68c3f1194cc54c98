"""The gravitational search algorithm of Rashedi, Nezamabadi-pour and Saryazdi (2009)."""

import math

import numpy as np

from lfc_rt.tuning.search import POPULATION, Search

# The original's G0 = 100 and α = 20 suit a box 200 wide and 1000 iterations.
FIRST_GRAVITY = 2.0
DECAY_PER_ROOT_ITERATION = 0.6
LAST_SHARE_ATTRACTING = 0.02


def gsa(search: Search) -> None:
    """a = G·Σ rand·M·(xj − x)/‖xj − x‖ over the heaviest agents; v ← rand·v + a; x ← x + v."""
    rand = search.random.random
    position = search.scatter()
    velocity = np.zeros_like(position)
    iterations = -(-search.left // POPULATION)
    decay = DECAY_PER_ROOT_ITERATION * math.sqrt(iterations)
    for progress in np.arange(iterations) / iterations:
        attracting = max(1, round(POPULATION * (1 - progress * (1 - LAST_SHARE_ATTRACTING))))
        cost = search(position)
        # The worst agent goes back to the best point so far, which the rest may have drifted off.
        worst = cost.argmax()
        position[worst], cost[worst] = search.best, search.best_cost
        heaviest = np.argsort(cost, kind="stable")[:attracting]
        # By rank, so that one diverging candidate does not make all the others weigh the same.
        mass = np.arange(attracting, 0, -1.0) ** 2
        towards = position[heaviest] - position[:, None]
        distance = np.linalg.norm(towards, axis=2, keepdims=True) + np.finfo(float).tiny
        pull = rand(towards.shape) * (mass / mass.sum())[:, None] * towards / distance
        gravity = FIRST_GRAVITY * math.exp(-decay * progress)
        velocity = rand(position.shape) * velocity + gravity * pull.sum(axis=1)
        # Clipped, not drawn again: the best gains often lie on a bound.
        position = np.clip(position + velocity, 0.0, 1.0)
