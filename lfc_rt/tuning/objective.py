"""What the optimisers minimise: the logarithm of the worst cost, with failures ranked above it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt.simulation.closed_loop import Outcome
from lfc_rt.tuning.space import Space
from lfc_rt.tuning.workers import Evaluate
from sim_plant.lanes import LANES

UNSTABLE = 100.0
"""Every stable candidate scores less than this, every other one more."""
_TINY = 1e-300


class Record(NamedTuple):
    """A candidate that was stable in every scenario, and better than all before it."""

    evaluations: int
    objective: float
    point: Floats
    worst_scenario: int


class Objective:
    """With many scenarios, most candidates meet only those that have been the worst before.

    That gives a lower bound. A candidate whose bound beats the best so far meets them all, so
    the best is always exact.
    """

    def __init__(
        self,
        space: Space,
        evaluate: Evaluate,
        scenarios: int,
        guards: int,
        cost: int,
        effort: float,
    ) -> None:
        """After the scenarios come `guards` more, on which a candidate need only be stable."""
        self._space, self._evaluate, self._scenarios = space, evaluate, scenarios + guards
        self._first_guard = scenarios
        self._cost, self._effort = cost, effort
        self._feared = [0]
        self._best = np.inf
        self.evaluations = 0
        self.records: list[Record] = []

    def __call__(self, points: Floats) -> Floats:
        table = np.full((self._scenarios, len(points)), -np.inf)
        table[self._feared] = self._scores(points, self._feared)
        others = [k for k in range(self._scenarios) if k not in self._feared]
        promising = np.flatnonzero(table.max(axis=0) < self._best)
        if others and promising.size:
            table[np.ix_(np.array(others), promising)] = self._scores(points[promising], others)
        scores: Floats = table.max(axis=0)
        self.evaluations += len(points)
        best = int(scores.argmin())
        if promising.size:
            leader = promising[scores[promising].argmin()]
            self._feared = sorted({*self._feared, int(table[:, leader].argmax())})
        if scores[best] < self._best:
            self._best, worst = scores[best], int(table[:, best].argmax())
            if self._best < UNSTABLE:
                objective = float(np.exp(self._best))
                self.records.append(Record(self.evaluations, objective, points[best], worst))
        return scores

    def _scores(self, points: Floats, scenarios: Sequence[int]) -> Floats:
        batches = [self._space.values(points[k : k + LANES]) for k in range(0, len(points), LANES)]
        outcomes = self._evaluate([(number, batch) for number in scenarios for batch in batches])
        scores = np.concatenate([self._score(o) for o in outcomes]).reshape(len(scenarios), -1)
        is_guard = np.array(scenarios)[:, None] >= self._first_guard
        return np.where(is_guard & (scores < UNSTABLE), -np.inf, scores)

    def _score(self, outcome: Outcome) -> Floats:
        """A swing that does not decay ranks by its size, and divergence by how soon it comes."""
        with np.errstate(all="ignore"):
            total = outcome.costs[self._cost] + self._effort * outcome.effort
            good = np.minimum(np.log(total + _TINY), UNSTABLE - 1)
            swinging = UNSTABLE + 1 + np.log1p(outcome.last_peak)
        diverged = UNSTABLE * (3 - outcome.survived)
        failed = np.where(np.isfinite(outcome.costs[self._cost]), swinging, diverged)
        return np.where(outcome.stable, good, failed)
