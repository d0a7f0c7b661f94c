"""The law of a finite chain over time: cover the times with the cheapest method that holds."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from qmodels import checks
from qmodels.checks import Floats
from qmodels.errors import ConvergenceError
from qmodels.solvers import stationary
from qmodels.solvers.arnoldi import MAX_DIMENSION, shift_invert
from qmodels.solvers.lu import lu_cost
from qmodels.solvers.uniformization import poisson_window, square, step_matrix, uniformize

UNIFORMIZATION, SQUARING, ARNOLDI = "uniformization", "squaring", "shift-invert Arnoldi"
_DENSE_STATES = 4000  # squaring holds three dense matrices
_PATIENCE = 3600  # estimated seconds beyond which a method counts as hopeless
_ARNOLDI_TICKS = 1e14  # longest stage, in mean sojourns of the fastest state
_MAX_STAGES = 500


class Propagator:
    """Carries laws of one chain forward in time."""

    def __init__(self, rates: sparse.csr_array) -> None:
        self.rates = rates
        self.size = rates.shape[0]
        self.exits = rates.sum(axis=1)
        self.fastest = float(self.exits.max())

    @cached_property
    def step(self) -> sparse.csr_array:
        """The uniformized chain."""
        return step_matrix(self.rates, self.exits)

    @cached_property
    def limit(self) -> Floats | None:
        """The stationary law, if there is just one."""
        classes = stationary.closed_classes(self.rates)
        return stationary.solve(self.rates, classes[0]).law if len(classes) == 1 else None

    @cached_property
    def arnoldi_seconds(self) -> float:
        """The estimated cost of one Arnoldi stage."""
        seconds, entries, _ = lu_cost(self.rates)
        if 12 * entries + 8 * MAX_DIMENSION * self.size > checks.MEMORY_LIMIT:
            return math.inf
        return seconds + 2e-3 + 50 * (1.5e-9 * entries + 4e-8 * self.size)

    def direct_method(self, duration: float) -> tuple[float, str]:
        """Return the estimated seconds and name of the cheaper method that cannot fail."""
        ticks = min(self.fastest * duration, 1e300)
        stepping = poisson_window(ticks, 1e-10)[1] * (5e-6 + 1e-9 * (self.rates.nnz + self.size))
        squaring = 1e-3 + (math.log2(ticks + 2) + 3) * (5e-11 * self.size**3 + 3e-5)
        if self.size <= _DENSE_STATES and squaring < stepping:
            return squaring, SQUARING
        return stepping, UNIFORMIZATION

    def solve(self, start: Floats, times: Floats, tolerance: float) -> tuple[Floats, str, float]:
        """Return the laws at `times`, the methods used, and the estimated l1 error."""
        checks.memory(
            f"{len(times):,} laws on {self.size:,} states",
            24.0 * len(times) * self.size,
            "ask for fewer times in one call",
        )
        grid, positions = np.unique(times, return_inverse=True)
        laws = np.empty((len(grid), self.size))
        done = len(grid) if self.fastest == 0 else int((grid == 0).sum())
        laws[:done] = start
        now, law, error, span = 0.0, start, 0.0, math.inf
        methods: list[str] = []
        streak = 0  # of successes if positive, of failures if negative
        for attempt in range(_MAX_STAGES + 1):
            if done == len(grid):
                return laws[positions], ", ".join(dict.fromkeys(methods)) or "start", error
            pending, spare = grid[done:] - now, max(tolerance - error, tolerance / 1000)
            late = self.fastest * now >= _ARNOLDI_TICKS or (now > 0 and span < math.inf)
            if late and self.limit is not None:
                # The distance from the stationary law never grows.
                distance = abs(law - self.limit).sum()
                if distance <= spare:
                    laws[done:], done, error = self.limit, len(grid), error + distance
                    methods.append("stationary limit")
                    continue
            durations, method = self._plan(now, pending, span, _MAX_STAGES - 1 - attempt)
            budget = spare * max(0.05, 0.9 * durations[-1] / pending[-1])
            outcome = self._advance(method, law, durations, budget)
            if outcome is None:
                streak = min(streak, 0) - 1
                span = durations[-1] / 4**-streak
                continue
            stage = np.maximum(outcome[0], 0)
            stage /= stage.sum(axis=1, keepdims=True)
            reached = int((pending <= durations[-1]).sum())
            laws[done : done + reached] = stage[:reached]
            now = grid[done + reached - 1] if reached == len(durations) else now + durations[-1]
            law, done, error = stage[-1], done + reached, error + outcome[1]
            streak = max(streak, 0) + 1
            span *= min(1.5**streak, 8)
            methods.append(method)
        raise self._gave_up(now)

    def _plan(
        self, now: float, pending: Floats, span: float, stages_left: int
    ) -> tuple[Floats, str]:
        """Choose how far the next stage goes, and by which method."""
        seconds, method = self.direct_method(pending[-1])
        if seconds < 3e-3 + 2e-6 * self.size:  # too quick to be worth a look at Arnoldi
            return pending, method
        # One Krylov space serves times within a modest ratio of each other.
        span = min(span, _ARNOLDI_TICKS / self.fastest)
        window = pending[pending <= min(8 * max(pending[0], now), span)]
        if not len(window):
            window = np.array([span])
        stages = 1 + max(
            math.log(pending[-1] / window[-1], 8),
            min(pending[-1], _ARNOLDI_TICKS / self.fastest) / span - 1,
        )
        arnoldi = min(stages, stages_left) * self.arnoldi_seconds + 5e-4 * len(pending)
        if stages_left <= 0 or self.arnoldi_seconds > _PATIENCE:
            if seconds > _PATIENCE:
                raise self._gave_up(now)
            return pending, method
        if seconds <= min(arnoldi, _PATIENCE):
            return pending, method
        seconds, method = self.direct_method(window[-1])
        return window, method if seconds <= self.arnoldi_seconds else ARNOLDI

    def _advance(
        self, method: str, law: Floats, durations: Floats, tolerance: float
    ) -> tuple[Floats, float] | None:
        if method == ARNOLDI:
            return shift_invert(self.rates, self.exits, law, durations, tolerance)
        ticks = np.minimum(durations, 1e300 / max(self.fastest, 1)) * self.fastest
        if method == SQUARING:
            return square(self.step, law, ticks)
        return uniformize(self.step, law, ticks, tolerance)

    def _gave_up(self, now: float) -> ConvergenceError:
        return ConvergenceError(
            f"no method carries this chain ({self.size:,} states, fastest exit rate "
            f"{self.fastest:g}) past time {now:g} within the tolerance in reasonable time; "
            "ask for earlier times or a larger tolerance, or use stationary() for the limit"
        )
