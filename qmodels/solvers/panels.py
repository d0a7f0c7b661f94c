"""Cut time into panels on which the rates are polynomials and only a few jumps happen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy import sparse

from qmodels.checks import Floats
from qmodels.errors import ConvergenceError

ORDER = 24  # Chebyshev points in a panel, its ends included
_POINTS = -np.cos(np.linspace(0, np.pi, ORDER))
_PROBES = (np.arange(160) + 0.382) / 80 - 1  # where the interpolant is put to the test
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_POINTS, ORDER - 1))
_TO_PROBES = (chebyshev.chebvander(_PROBES, ORDER - 1) @ _COEFFICIENTS).T
#: values @ INTEGRAL is the integral from the start of a panel of width 1 to each point.
INTEGRAL = (chebyshev.chebvander(_POINTS, ORDER) @ chebyshev.chebint(_COEFFICIENTS, lbnd=-1)).T / 2
_JUMPS = 4  # the most expected in one panel
_MAX_PANELS = 100_000
_BATCH = 8192

Sampler = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Panels:
    """Rates at the Chebyshev points of consecutive panels."""

    edges: Floats
    rates: Floats  # by rate, panel and point

    @cached_property
    def widths(self) -> Floats:
        """The length of each panel."""
        return np.diff(self.edges)

    @cached_property
    def nodes(self) -> Floats:
        """The times of the points."""
        return _times(self.edges[:-1], self.edges[1:], _POINTS)

    @cached_property
    def scaled(self) -> Floats:
        """The rates per panel instead of per unit of time."""
        return self.rates * self.widths[:, None]

    @cached_property
    def integrals(self) -> Floats:
        """The integral of each rate from time 0 to each point."""
        within = self.scaled @ INTEGRAL
        return within + (within[..., -1].cumsum(axis=1) - within[..., -1])[..., None]

    def locate(self, times: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Return each time's panel, and the weights that interpolate to it."""
        panel = np.clip(np.searchsorted(self.edges, times) - 1, 0, len(self.widths) - 1)
        place = np.clip(2 * (times - self.edges[panel]) / self.widths[panel] - 1, -1, 1)
        return panel, np.cos(np.outer(np.arccos(place), np.arange(ORDER))) @ _COEFFICIENTS

    def interpolator(self, times: Floats) -> sparse.csr_array:
        """Return the matrix from values at all the points to values at `times`."""
        panel, weights = self.locate(times)
        columns = (ORDER * panel[:, None] + np.arange(ORDER)).ravel()
        starts = ORDER * np.arange(len(times) + 1)
        return sparse.csr_array((weights.ravel(), columns, starts), (len(times), self.nodes.size))

    def halved(self) -> "Panels":
        """Return the same polynomials on panels half as long."""
        edges = np.union1d(self.edges, self.edges[:-1] + self.widths / 2)
        parent = np.searchsorted(self.edges, edges[:-1], side="right") - 1
        place = (
            2
            * (_times(edges[:-1], edges[1:], _POINTS) - self.edges[parent, None])
            / self.widths[parent, None]
            - 1
        )
        weights = chebyshev.chebvander(place, ORDER - 1) @ _COEFFICIENTS
        return Panels(edges, np.einsum("pij,rpj->rpi", weights, self.rates[:, parent]))


def supremum(values: Floats) -> float:
    """Bound above a function given at the points of panels."""
    fine = values @ _TO_PROBES
    return float(
        max(values.max(), (fine.max(axis=1) + abs(np.diff(fine, 2)).max(axis=1) / 4).max())
    )


def roughness(values: Floats) -> Floats:
    """Estimate, along the last axis, the part of a function that the points do not resolve."""
    tail = abs(values @ _COEFFICIENTS[-2:].T)
    return np.maximum(
        tail[..., 0] + tail[..., 1] - 2e-15 * abs(values[..., 0] + values[..., -1]), 0
    )


def _times(lows: Floats, highs: Floats, points: Floats) -> Floats:
    # Stay just inside the ends, where a rate may jump.
    margin = np.minimum(4 * np.spacing(highs), (highs - lows) / 4)
    return (lows + margin)[:, None] + np.outer(highs - lows - 2 * margin, (points + 1) / 2)


def resolve(sample: Sampler, weights: Floats, edges: Floats) -> Panels:
    """Bisect from `edges` until the rates are resolved, closing in on any jump."""
    while True:
        panels, jumps = _bisect(sample, weights, edges)
        # Jumps that nobody announced may come in pairs that we stepped over, so look as closely
        # everywhere as the nearest two require.
        gaps = np.diff(jumps)
        widest = 40 * gaps[gaps > 1e-9 * edges[-1]].min(initial=np.inf)
        if panels.widths.max() <= widest:
            return panels
        _limit(2 * edges[-1] / widest)
        edges = np.union1d(edges, np.linspace(0, edges[-1], int(2 * edges[-1] / widest) + 2))


def _bisect(sample: Sampler, weights: Floats, edges: Floats) -> tuple[Panels, Floats]:
    def total(rates: Floats) -> Floats:
        return (weights @ rates).max(axis=0)

    pending, done, jumps = np.column_stack([edges[:-1], edges[1:]]), [], []
    count, points, batch = 0, np.append(_POINTS, _PROBES), 1 + _BATCH // weights.shape[1]
    while len(pending):
        (lows, highs), pending = pending[:batch].T, pending[batch:]
        values, probed = np.split(sample(_times(lows, highs, points)), [ORDER], axis=2)
        widths, top = highs - lows, values.max(axis=2)
        misfit = total(abs(values @ _TO_PROBES - probed).max(axis=2))
        # A late time is itself rounded, which shows in the rate as noise.
        noise = total(1e-13 * top + 30 * np.spacing(highs) * (top - values.min(axis=2)) / widths)
        smooth = (misfit <= noise) | (misfit * widths < 1e-15)
        good = smooth & (widths * total(top) <= _JUMPS) | (widths < 32 * np.spacing(highs))
        jumps.append(lows[good & (misfit > 1e-3 * total(top))])
        done.append((lows[good], values[:, good]))
        lows, highs = lows[~good], highs[~good]
        middles = (lows + highs) / 2
        pending = np.vstack(
            [pending, np.column_stack([lows, middles]), np.column_stack([middles, highs])]
        )
        count += good.sum()
        _limit(max(count + len(pending), widths @ total(values.mean(axis=2)) / _JUMPS))
    lows, values = (
        np.concatenate([d[0] for d in done]),
        np.concatenate([d[1] for d in done], axis=1),
    )
    order = np.argsort(lows)
    return Panels(np.append(lows[order], edges[-1]), values[:, order]), np.sort(
        np.concatenate(jumps)
    )


def _limit(count: float) -> None:
    if count > _MAX_PANELS:
        raise ConvergenceError(
            f"following these rates takes more than {_MAX_PANELS:,} pieces. If they jump, pass the "
            "times of the jumps as breakpoints; otherwise pass earlier times, or use "
            "periodic_limit() or stationary() for late ones"
        )
