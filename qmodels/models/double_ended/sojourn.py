"""The time that an arriving customer really spends in a double-ended queue."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import brentq

from qmodels import checks
from qmodels.checks import Floats
from qmodels.results import plain
from qmodels.solvers import lu
from qmodels.solvers.absorption import Absorption


class Sojourn:
    """The law of the time from a customer's arrival to its match or abandonment.

    Get one from `DoubleEndedQueue.sojourn`. Only those ahead matter to a waiting customer, so
    the time is phase-type on their number and the phase of the other side's arrivals.

    Attributes
    ----------
    match_probability : float
        The chance of being matched before losing patience.
    mean_if_matched : float
        The mean wait of those who are matched, counting waits of zero.
    truncated_mass : float
        That of the stationary law behind it.
    method : str

    Examples
    --------
    >>> import qmodels as qm
    >>> wait = qm.DoubleEndedQueue((1, 1), (1, 1)).sojourn(side=0)
    >>> round(wait.match_probability, 4), round(wait.mean(), 4)
    (0.5896, 0.4104)
    """

    def __init__(
        self,
        immediate: float,
        ahead: Floats,
        other: tuple[Floats, Floats],
        impatience: float,
        truncated_mass: float,
    ) -> None:
        self.method, self.truncated_mass = "phase-type", truncated_mass
        self._immediate, self._start = immediate, ahead.ravel()
        (count, size), (silent, arriving) = ahead.shape, other
        self._rates = sparse.csr_array(
            sparse.kron(sparse.eye_array(count), silent - np.diag(silent.diagonal()))
            + sparse.kron(sparse.eye_array(count, k=-1), arriving)
            + sparse.diags_array(impatience * np.arange(1, count).repeat(size), offsets=-size)
        )
        self._rates.eliminate_zeros()
        matching = np.pad(arriving.sum(axis=1), (0, (count - 1) * size))
        self._exits = matching + impatience
        occupy = lu.factor(self._rates, self._rates.sum(axis=1) + self._exits).solve
        times = occupy(self._start)
        self._mean = float(times.sum())
        self.match_probability = min(1.0, immediate + float(times @ matching))
        self.mean_if_matched = float(occupy(times) @ matching) / self.match_probability

    def mean(self) -> float:
        """Return the mean over all arrivals, matched or not.

        Examples
        --------
        >>> import qmodels as qm
        >>> round(qm.DoubleEndedQueue((2, 1), (1, 0)).sojourn(side=0).mean(), 10)
        0.5
        """
        return self._mean

    def cdf(self, t: ArrayLike) -> Any:
        """Return P(W ≤ t). At 0 this is the chance that a partner is already waiting.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.DoubleEndedQueue((1, 1), (1, 1)).sojourn(side=0).cdf([-1, 0, 1]).round(4)
        array([0.    , 0.2948, 0.8737])
        """
        return _elementwise("t", t, lambda x: 0.0 if x < 0 else self._split(x)[0])

    def sf(self, t: ArrayLike) -> Any:
        """Return P(W > t), without the cancellation of ``1 - cdf(t)``.

        Examples
        --------
        >>> import qmodels as qm
        >>> print(f"{qm.DoubleEndedQueue((1, 1), (1, 1)).sojourn(side=0).sf(15):.3e}")
        1.044e-13
        """
        return _elementwise("t", t, lambda x: 1.0 if x < 0 else self._split(x)[1])

    def ppf(self, q: ArrayLike) -> Any:
        """Return the least t with P(W ≤ t) ≥ q.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.DoubleEndedQueue((1, 1), (1, 1)).sojourn(side=0).ppf([0.1, 0.9, 1]).round(3)
        array([0.   , 1.127,   inf])
        """
        return _elementwise("q", q, self._quantile)

    def __repr__(self) -> str:
        return f"Sojourn(mean={self._mean:.6g}, match_probability={self.match_probability:.6g})"

    @cached_property
    def _absorption(self) -> Absorption:
        return Absorption(self._rates, self._exits, self._start)

    def _split(self, time: float) -> tuple[float, float]:
        gone, left = self._absorption.at(time) if time < np.inf else (1.0, 0.0)
        return min(1.0, self._immediate + gone), min(1.0, left)

    def _quantile(self, q: float) -> float:
        if not 0 <= q <= 1:
            raise ValueError(f"q must be between 0 and 1, but is {q}")
        if q == 1 or q <= self._immediate:
            return np.inf if q == 1 else 0.0

        def excess(time: float) -> float:
            below, above = self._split(time)
            return below - q if q < 0.5 else (1 - q) - above

        if excess(0) >= 0:
            return 0.0
        low, high = 0.0, self._mean / self._start.sum()
        while excess(high) < 0:
            low, high = high, 1.25 * high
        return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-12, maxiter=500))


def _elementwise(name: str, values: ArrayLike, function: Callable[[float], float]) -> Any:
    given = np.asarray(values)
    checks.array(name, np.where(np.isinf(given), 0, given) if given.dtype.kind == "f" else values)
    return plain(np.vectorize(function, otypes=[float])(given.astype(float)))
