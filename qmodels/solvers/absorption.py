"""The time until a banded chain is absorbed."""

import numpy as np
from scipy import sparse

from qmodels.checks import Floats
from qmodels.solvers.transient import Propagator
from qmodels.solvers.uniformization import poisson_weights, poisson_window, step_matrix

_NOTHING = 1e-32  # of the starting mass
_MAX_STEPS = 400_000
_BATCH = 64


class Absorption:
    """Uniformizes once, and keeps only the mass absorbed at each step, which serves every time."""

    def __init__(self, rates: sparse.csr_array, exits: Floats, start: Floats) -> None:
        self.rates, self.exits, self.start = rates, exits, start
        totals = rates.sum(axis=1) + exits
        self.fastest, self.step = totals.max(), step_matrix(rates, totals)
        entries = rates.tocoo()
        self.reach = int(abs(entries.row - entries.col).max(initial=1))
        self.law, self.left, self.gone = start.copy(), [start.sum()], [0.0]

    def at(self, time: float) -> tuple[float, float]:
        """Return the mass absorbed by `time`, and the mass left, each with its own digits."""
        ticks = min(self.fastest * time, 1e18)
        low, high = poisson_window(ticks, _NOTHING)
        while len(self.left) < (high if high < _MAX_STEPS else 50 * _BATCH) and self.left[-1] > 0:
            self._advance()
        if len(self.left) < high and self.left[-1] > 0:
            return self._stiff(time)
        if len(self.left) <= low:
            return self.gone[-1], 0.0
        weights = poisson_weights(ticks, low, high)
        gone, left = (
            np.pad(part[low:high], (0, max(0, high - len(part))), mode="edge")
            for part in (self.gone, self.left)
        )
        return float(weights @ gone), float(weights @ left)

    def _advance(self) -> None:
        """Take a batch of steps on just the states that they can touch."""
        live = np.flatnonzero(self.law)
        span = slice(max(0, live[0] - _BATCH * self.reach), live[-1] + _BATCH * self.reach + 1)
        step, law, exits = self.step[span, span], self.law[span], self.exits[span] / self.fastest
        for _ in range(_BATCH):
            self.gone.append(self.gone[-1] + law @ exits)
            law = step @ law
            self.left.append(law.sum())
        self.law[span] = np.where(law > _NOTHING * self.left[0] / len(law), law, 0)
        if not self.law[span].any():
            self.left[-1] = 0.0

    def _stiff(self, time: float) -> tuple[float, float]:
        """Give up the relative accuracy of tiny tails where the steps would be too many."""
        with_sink = sparse.block_array(
            [[self.rates, self.exits[:, None]], [None, [[0]]]], format="csr"
        )
        with_sink.eliminate_zeros()
        mass = self.start.sum()
        law = Propagator(with_sink).solve(np.append(self.start, 0) / mass, np.array([time]), 1e-10)[
            0
        ][0]
        return mass * law[-1], mass * law[:-1].sum()
