"""The skipping queue in linear time.

The tail probabilities u_k = P(X ≥ k) satisfy u_k' = λB_k(1 - u_k) - μ(u_k - u_(k+1)). Each level
hears only from the one above, so they are solved one by one from the top, each a scalar linear
equation with an integrating factor. A panel is short enough for that factor to stay moderate.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtbsv

from qmodels import checks
from qmodels.checks import Floats
from qmodels.errors import ConvergenceError, SizeLimitError
from qmodels.solvers.flows import EPS
from qmodels.solvers.panels import INTEGRAL, Panels, roughness

_BLOCK = 100_000  # numbers prepared at once
_MAX_WORK = 2e10  # levels times points, about ten minutes


class Tails(NamedTuple):
    """u₁, u₂, ...: at the times asked for, averaged over time, and averaged with weight λ."""

    at_times: Floats
    average: Floats
    at_arrivals: Floats
    error: float


def services_to_forget(levels: float) -> float:
    """Return an integral of μ over which `levels` customers are all but sure to be served."""
    return levels + 12 * levels**0.5 + 60


def solve(
    panels: Panels, batches: Floats, start: Floats | None, times: Floats, tolerance: float
) -> Tails:
    """Solve from the tails `start`, or for the periodic solution if that is None."""
    checks.memory(
        f"{len(times):,} laws on {len(batches):,} levels",
        32.0 * len(times) * len(batches),
        "ask for fewer times",
    )
    if len(batches) * panels.nodes.size > _MAX_WORK:
        raise SizeLimitError(
            f"{len(batches):,} levels at {panels.nodes.size:,} moments is past the limit of "
            f"{_MAX_WORK:.0e} in all; pass a larger tolerance or earlier times"
        )
    for _ in range(3):
        tails = _descend(panels, batches, start, times)
        if tails.error <= tolerance:
            return tails
        panels = panels.halved()
    raise ConvergenceError(
        f"the error is still {tails.error:.0e}; pass breakpoints, or a larger tolerance"
    )


def _descend(panels: Panels, batches: Floats, start: Floats | None, times: Floats) -> Tails:
    arriving, serving = panels.scaled
    arrived, served = panels.scaled @ INTEGRAL
    totals = batches * arrived[:, -1].sum() + served[:, -1].sum()
    quadrature = panels.widths[:, None] * INTEGRAL[:, -1] / panels.edges[-1]
    means = np.array([quadrature, quadrature * panels.rates[0]]).reshape(2, -1)
    interpolate = panels.interpolator(times)
    outputs, defects = np.empty((len(times) + 2, len(batches))), np.zeros(len(arriving))
    # A periodic solution repeats each defect until it has drained away through the levels below.
    repeats = 1 + np.cumsum(1 / totals) if start is None else np.ones(len(batches))
    above, step = np.zeros(arriving.shape), max(1, _BLOCK // arriving.size)
    for top in range(len(batches), 0, -step):
        block = slice(max(0, top - step), top)
        sizes = batches[block, None, None]
        growth = np.exp(sizes * arrived + served)
        slopes, feeds, decays = growth * sizes * arriving, growth * serving, 1 / growth
        # Values at the panels' edges obey a two-term recurrence, a banded triangular system.
        bands = np.ones((len(sizes), len(arriving) + 1, 2))
        bands[:, :-1, 1] = -decays[..., -1]
        memory = np.ones(bands.shape[:2])  # the share of the first value left at each edge
        np.cumprod(decays[..., -1], axis=1, out=memory[:, 1:])
        closing, edges = (
            -1 / np.expm1(-np.maximum(totals[block], 1e-300)),
            np.zeros(len(arriving) + 1),
        )
        for k in range(len(sizes) - 1, -1, -1):
            slopes[k] += feeds[k] * above
            gained = slopes[k] @ INTEGRAL
            np.multiply(gained[:, -1], decays[k, :, -1], out=edges[1:])
            from_zero = dtbsv(1, bands[k].T, edges, lower=1, diag=1)
            first = from_zero[-1] * closing[k] if start is None else start[block.start + k]
            gained += (from_zero + first * memory[k])[:-1, None]
            above = np.multiply(gained, decays[k], out=growth[k])
        flat = growth.reshape(len(sizes), -1).T
        outputs[:-2, block], outputs[-2:, block] = interpolate @ flat, means @ flat
        defects += repeats[block] @ roughness(slopes) / 8  # integration damps a high degree
    spells = (np.cumsum(served[:, -1]) / services_to_forget(len(batches))).astype(int)
    recent = min(defects.sum(), 2 * np.bincount(spells, defects).max())
    error = 2 * recent + 8 * EPS * (1 + outputs[-2].sum())
    return Tails(outputs[:-2], outputs[-2], outputs[-1], float(error))
