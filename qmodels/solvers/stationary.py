"""The stationary law of a finite chain: choose a method, verify it, fall back."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qmodels import checks
from qmodels.checks import Floats
from qmodels.solvers.flows import EPS, NEGLIGIBLE, factor, lu_cost, net_inflow
from qmodels.solvers.gth import birth_death, gth

_GTH_STATES = 300  # up to here elimination takes a few milliseconds
_LEAK = 1e-14  # chance per jump of leaving the chain, which makes its matrix invertible


def closed_classes(rates: sparse.csr_array) -> list[NDArray[np.intp]]:
    """Return the states of each communicating class that the chain cannot leave."""
    count, labels = connected_components(rates, connection="strong")
    if count == 1:
        return [np.arange(len(labels))]
    sources = np.repeat(labels, np.diff(rates.indptr))
    closed = np.flatnonzero(~np.isin(labels, sources[sources != labels[rates.indices]]))
    closed = closed[np.argsort(labels[closed], kind="stable")]
    return sorted(np.split(closed, np.flatnonzero(np.diff(labels[closed])) + 1), key=lambda c: c[0])


def residual(rates: sparse.csr_array, law: Floats) -> float:
    """Return the l1 norm of ``law @ Q`` over the total flow."""
    outflow = law * rates.sum(axis=1)
    return float(abs(law @ rates - outflow).sum() / outflow.sum()) if outflow.any() else 0.0


def solve_on(rates: sparse.csr_array, closed: NDArray[np.intp]) -> tuple[Floats, str, float]:
    """Solve the chain on one closed class, and give the other states probability zero."""
    law = np.zeros(rates.shape[0])
    law[closed], method, error = solve(
        rates if len(closed) == len(law) else rates[closed][:, closed]
    )
    return law, method, error


def solve(rates: sparse.csr_array) -> tuple[Floats, str, float]:
    """Return the law of an irreducible chain, the method, and the estimated l1 error."""
    n = rates.shape[0]
    rounding = n * EPS
    births, deaths = rates.diagonal(1), rates.diagonal(-1)
    if np.count_nonzero(births) + np.count_nonzero(deaths) == rates.nnz:
        return birth_death(births, deaths), "birth-death product", rounding
    rates = rates / rates.data.max()
    if n > _GTH_STATES and (solved := _sparse_lu(rates)):
        return solved[0], "sparse LU", solved[1] + rounding
    return gth(rates), "GTH", rounding


def _sparse_lu(rates: sparse.csr_array) -> tuple[Floats, float] | None:
    """Refine with the factors of a slightly leaky chain, or return None if that is unsafe."""
    n = rates.shape[0]
    checks.memory(f"sparse LU of {n:,} states", 12 * lu_cost(rates)[1], "make the chain smaller")
    exits = rates.sum(axis=1)
    try:
        lu = factor(rates, exits * (1 + _LEAK))
    except RuntimeError:  # a pivot was rounded to zero
        return None
    busiest = np.zeros(n)
    busiest[np.argmax(lu.solve(np.ones(n)) * exits)] = 1
    # Visits to the busiest state, from each start. Where they differ, the chain mixes more
    # slowly than it leaks, and refinement could settle on a wrong law with a tiny residual.
    visits = lu.solve(busiest, trans="T")
    if not visits.min() > 0.8 * visits.max():
        return None
    law = lu.solve(busiest)
    law /= law.sum()
    for _ in range(30):
        step = lu.solve(net_inflow(rates, law))
        step -= step.sum() * law
        law += step
        if (abs(step) <= 1e-11 * law + NEGLIGIBLE).all():
            law = np.maximum(law, 0)
            return law / law.sum(), float(abs(step).sum())
    return None
