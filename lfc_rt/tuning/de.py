"""SciPy's differential evolution."""

from scipy.optimize import differential_evolution

from lfc_rt.tuning.search import POPULATION, Search


def de(search: Search) -> None:
    differential_evolution(
        lambda columns: search(columns.T),
        [(0.0, 1.0)] * search.dimensions,
        init=search.scatter(),
        maxiter=search.left // POPULATION,
        rng=search.random,
        tol=0.0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
