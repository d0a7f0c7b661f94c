"""Probability flows and factorizations that the stationary and transient solvers share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from qmodels.checks import Floats

EPS = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-250  # far below any answer, far above the subnormal numbers that stall a CPU


def generator(rates: sparse.csr_array) -> sparse.csr_array:
    """Return the matrix with these off-diagonal rates and zero row sums."""
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))


def net_inflow(rates: sparse.csr_array, mass: Floats) -> Floats:
    """Return ``mass @ Q``, free of the cancellation between inflow and outflow.

    Each flow is split into a head, on a grid so coarse that heads add exactly, and a tiny
    tail. The result is that of a chain whose rates are off by one rounding.
    """
    n = len(mass)
    sources, targets = np.repeat(np.arange(n), np.diff(rates.indptr)), rates.indices.astype(int)
    flows = mass[sources] * rates.data
    grid = 4 * (abs(mass) @ rates + abs(mass) * rates.sum(axis=1))
    heads, tails = np.zeros(n), np.zeros(n)
    for ends, sign in ((targets, 1), (sources, -1)):
        anchor = grid[ends]
        head = (anchor + flows) - anchor
        heads += sign * np.bincount(ends, head, n)
        tails += sign * np.bincount(ends, flows - head, n)
    return heads + tails


def hubs(rates: sparse.csr_array) -> NDArray[np.bool_]:
    """Mark the states with very many neighbours, such as the target of a reset."""
    degree = np.diff(rates.indptr) + np.bincount(rates.indices, minlength=rates.shape[0])
    return degree > max(100, 20 * degree.mean())


def banded_order(rates: sparse.csr_array) -> tuple[NDArray[np.intp], int]:
    """Return an order that keeps neighbours close, hubs last, and its bandwidth."""
    crowded = hubs(rates)
    ordinary = np.flatnonzero(~crowded)
    if crowded.any():
        rates = rates[ordinary][:, ordinary]
    order = reverse_cuthill_mckee(rates)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    gaps = np.repeat(position, np.diff(rates.indptr)) - position[rates.indices]
    width = abs(gaps).max(initial=0) + crowded.sum()
    return np.concatenate([ordinary[order], np.flatnonzero(crowded)]), int(width)


class Cost(NamedTuple):
    """The time to factor, the entries in the factors, and the bandwidth behind both."""

    seconds: float
    entries: float
    width: float


def lu_cost(rates: sparse.csr_array) -> Cost:
    """Estimate the work of `factor`."""
    n = rates.shape[0]
    width = float(max(1, banded_order(rates)[1]))
    # Nested dissection: a separator of `width` states is dense, and the rest is of its order.
    entries = rates.nnz + 2 * n + min(n * width, 4 * n * np.log2(width) + 25 * width**2)
    flops = min(n * width**2, 25 * width**3)
    return Cost(3e-4 + 4e-7 * n + 2e-8 * entries + 2e-10 * flops, entries, width)


def factor(rates: sparse.csr_array, diagonal: Floats) -> SuperLU:
    """Factor ``diag(diagonal) - rates.T``, whose dominant diagonal makes pivoting needless."""
    return splu(
        sparse.csr_array(sparse.diags_array(diagonal) - rates).T,
        # Minimum degree fills least, but takes quadratic time on a hub.
        permc_spec="COLAMD" if hubs(rates).any() else "MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        panel_size=4,
        relax=1,
        options={"SymmetricMode": True},
    )
