"""Particle swarm optimisation, with a global best."""

import numpy as np

from lfc_rt.tuning.search import POPULATION, Search

FIRST_INERTIA, LAST_INERTIA = 0.9, 0.4
OWN_PULL = SWARM_PULL = 1.5
TOP_SPEED = 0.25


def pso(search: Search) -> None:
    """v ← w·v + c1·rand·(own best − x) + c2·rand·(swarm best − x), with w falling."""
    rand = search.random.random
    position = search.scatter()
    velocity = np.zeros_like(position)
    own_best, own_cost = position.copy(), search(position)
    for inertia in np.linspace(FIRST_INERTIA, LAST_INERTIA, -(-search.left // POPULATION)):
        velocity *= inertia
        velocity += OWN_PULL * rand(position.shape) * (own_best - position)
        velocity += SWARM_PULL * rand(position.shape) * (own_best[own_cost.argmin()] - position)
        velocity = np.clip(velocity, -TOP_SPEED, TOP_SPEED)
        wanted = position + velocity
        position = np.clip(wanted, 0.0, 1.0)
        # Clipping reaches an optimum on a bound; the rebound keeps the swarm from sticking there.
        velocity = np.where(wanted == position, velocity, -rand(position.shape) * velocity)
        cost = search(position, own_cost)
        better = cost < own_cost
        own_best[better], own_cost[better] = position[better], cost[better]
