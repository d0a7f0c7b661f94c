"""What the solvers return: a law, a law at each of several times, or an estimate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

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
        possible = self.probabilities.reshape(-1, len(values)).any(axis=0)
        table = np.array(values, dtype=complex if np.iscomplexobj(values) else float)
        return plain(np.tensordot(self.probabilities[..., possible], table[possible], 1))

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


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A mean over independent replications, with a 95% confidence interval from Student's t.

    Subtracting two estimates pairs their replications, so the interval on the difference is
    right whether or not they share random numbers, and narrow if they do.

    Attributes
    ----------
    samples : ndarray, shape (replications, ...)
        What each replication measured.

    Examples
    --------
    >>> import numpy as np, qmodels as qm
    >>> qm.Estimate(np.array([1.0, 2.0, 3.0]))
    Estimate(2, 95% interval -0.484138 to 4.48414)
    """

    samples: Floats

    @property
    def value(self) -> Any:
        """The mean of the samples."""
        return plain(np.mean(self.samples, axis=0))

    @property
    def half_width(self) -> Any:
        """Half the length of the interval; infinite after a single replication."""
        count = len(self.samples)
        if count < 2:
            return plain(np.full(np.shape(self.value), np.inf))
        with np.errstate(invalid="ignore"):  # a measure may be infinite by definition
            spread = np.where(np.isinf(self.value), 0, np.std(self.samples, axis=0, ddof=1))
        return plain(stdtrit(count - 1, 0.975) * spread / np.sqrt(count))

    @property
    def low(self) -> Any:
        """The lower end of the interval."""
        return self.value - self.half_width

    @property
    def high(self) -> Any:
        """The upper end of the interval."""
        return self.value + self.half_width

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(np.array([sample[index] for sample in self.samples]))

    def __sub__(self, other: "Estimate | float") -> "Estimate":
        if not isinstance(other, Estimate):
            return Estimate(self.samples - other)
        if len(other.samples) != len(self.samples):
            raise ValueError(
                f"cannot pair {len(self.samples)} replications with {len(other.samples)}"
            )
        return Estimate(self.samples - other.samples)

    def __repr__(self) -> str:
        if np.ndim(self.value) == 0:
            return f"Estimate({self.value:.6g}, 95% interval {self.low:.6g} to {self.high:.6g})"
        with np.printoptions(precision=4, threshold=6):
            return f"Estimate({self.value} ± {self.half_width})"


def estimates(runs: Sequence[dict[str, Any]]) -> dict[str, Estimate]:
    """Gather each measure over the replications."""
    return {name: Estimate(np.array([run[name] for run in runs])) for name in runs[0]}


def plain(values: Any) -> Any:
    """Return a single number as a Python one, and an array as it is."""
    return np.asarray(values).item() if np.ndim(values) == 0 else values
