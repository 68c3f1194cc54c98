import numpy as np
import pytest

from lfc_rt import minimise
from lfc_rt.tuning.methods import METHODS


def sphere(x):
    return np.square(x).sum(axis=1)


def ackley(x):
    ripple = np.exp(np.cos(2 * np.pi * x).mean(axis=1))
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.square(x).mean(axis=1))) - ripple


def rastrigin(x):
    return (np.square(x) + 10 - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def rosenbrock(x):
    return (100 * np.square(x[:, 1:] + 1 - np.square(x[:, :-1] + 1)) + x[:, :-1] ** 2).sum(axis=1)


@pytest.mark.parametrize("method", ["gsa", "pso"])
@pytest.mark.parametrize(
    ("function", "half_width", "dimensions", "enough"),
    [
        (sphere, 100, 10, 1e-4),
        (ackley, 32, 10, 0.01),
        (rastrigin, 5.12, 2, 0.5),
        (rosenbrock, 2, 2, 1e-3),
    ],
)
@pytest.mark.parametrize(
    ("where", "scale"), [((0.7, -0.7), 1), ((-0.4, 0.1), 1e-4), ((0.3, 0.6), 1e5), ((1, 0.3), 1)]
)
def test_shifted_rescaled_and_bounded_optima(
    method, function, half_width, dimensions, enough, where, scale
):
    """Rastrigin's next best minimum is 0.995, so below that the right basin has been found."""
    optimum = half_width * np.resize(where, dimensions)
    box = [(-half_width * scale, half_width * scale)] * dimensions
    costs = [
        minimise(lambda x: function(x / scale - optimum), box, method, evaluations=16_000, seed=k)[
            1
        ]
        for k in range(3)
    ]
    assert np.median(costs) < enough


@pytest.mark.parametrize("method", ["gsa", "pso", "ga"])
def test_a_corner_of_the_box_is_reached(method):
    corner = [10.0, 0.0] * 5
    assert minimise(lambda x: sphere(x - corner), [(0, 10)] * 10, method)[0] == pytest.approx(
        corner, abs=1e-9
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("evaluations", [1, 70, 3000])
def test_every_method_keeps_to_its_box_and_budget_and_returns_its_best(method, evaluations):
    tried = []

    def cost(x):
        tried.extend(x)
        return sphere(x - [1, 5])

    point, best = minimise(cost, [(0, 4), (-1, 2)], method, evaluations=evaluations)
    assert len(tried) <= evaluations
    assert (np.clip(tried, [0, -1], [4, 2]) == tried).all()
    assert best == sphere(np.array(tried) - [1, 5]).min()
    if evaluations == 3000:
        assert point == pytest.approx([1, 2], abs=0.01)
