"""Orderings and LU factors of a chain's matrix, and what they cost."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg.lapack import dgbtrf, dgbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu

from qmodels.checks import Floats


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


class BandedLU:
    """LAPACK's factors of ``diag(diagonal) - rates.T`` for a narrow band, used like `factor`'s."""

    def __init__(self, rates: sparse.csr_array, diagonal: Floats, jumps: NDArray[np.intp]) -> None:
        self.bands = below, above = max(0, jumps.max()), max(0, -jumps.min())
        packed = np.zeros((len(diagonal), 2 * below + above + 1))
        packed[:, below + above] = diagonal
        packed[rates.indices - jumps, below + above + jumps] = -rates.data
        self.factors, self.pivots, singular = dgbtrf(packed.T, below, above, overwrite_ab=True)
        if singular:
            raise RuntimeError("a pivot is zero")

    def solve(self, vector: Floats, trans: str = "N") -> Floats:
        """Solve with the matrix, or with its transpose if `trans` is "T"."""
        return dgbtrs(self.factors, *self.bands, vector, self.pivots, trans=trans == "T")[0]


def jump_lengths(rates: sparse.csr_array) -> NDArray[np.intp]:
    """Return the change in state number made by each stored rate."""
    return rates.indices - np.repeat(np.arange(rates.shape[0]), np.diff(rates.indptr))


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
