"""What the solvers return: a law, or a law at each of several times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qmodels.checks import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Law:
    """What a distribution and a trajectory have in common."""

    states: Sequence[Any]
    probabilities: Floats
    method: str
    error_estimate: float

    def expect(self, f: Callable[[Any], Any]) -> Any:
        """Return the mean of ``f(state)``: a number for one law, an array over time for many.

        Parameters
        ----------
        f : callable
            Takes one state. If it returns true or false, the mean is a probability.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.Chain([[-1, 1], [3, -3]]).stationary().expect(lambda state: state == 1)
        0.25
        """
        if not callable(f):
            raise TypeError(f"f must be a function of one state, not {f!r}")
        values = [f(state) for state in self.states]
        if any(value is None for value in values):
            raise TypeError(f"f returned None for state {self.states[values.index(None)]!r}")
        mean = self.probabilities @ np.array(values, dtype=float)
        return float(mean) if mean.ndim == 0 else mean

    def __repr__(self) -> str:
        *times, states = self.probabilities.shape
        shape = "".join(f"{count} times, " for count in times) + f"{states} states"
        return (
            f"{type(self).__name__}({shape}, method={self.method!r}, "
            f"error_estimate={self.error_estimate:.0e})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Distribution(Law):
    """A stationary law.

    Attributes
    ----------
    states : sequence
        The states, in the order of `probabilities`.
    probabilities : ndarray, shape (n,)
        Finite, non-negative, and summing to 1.
    method : str
        How the law was computed.
    error_estimate : float
        The estimated l1 distance from the exact law.
    residual : float
        The net flow of probability into the states, in l1, as a share of the total flow.

    Examples
    --------
    >>> import qmodels as qm
    >>> qm.Chain([[-1, 1], [3, -3]]).stationary().probabilities
    array([0.75, 0.25])
    """

    residual: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory(Law):
    """The law of a chain at each of several times.

    Attributes
    ----------
    times : ndarray, shape (k,)
        The times, in the order in which they were asked for.
    states : sequence
        The states, in the order of the columns of `probabilities`.
    probabilities : ndarray, shape (k, n)
        One law in each row.
    method : str
        How the laws were computed.
    error_estimate : float
        The estimated l1 distance from the exact law, at the worst of the times.

    Examples
    --------
    >>> import qmodels as qm
    >>> qm.Chain([[-1, 1], [3, -3]]).transient([0, 50]).probabilities
    array([[1.  , 0.  ],
           [0.75, 0.25]])
    """

    times: Floats
