"""Quasi-birth-and-death chains: levels that change by one, and phases within a level."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qmodels import checks
from qmodels.chain import law_of_rates
from qmodels.checks import Floats
from qmodels.errors import ConvergenceError, UnstableError
from qmodels.solvers import qbd
from qmodels.solvers.qbd import Integers
from qmodels.solvers.stationary import closed_classes

_NAMES = ("down", "local", "up")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LevelDistribution:
    """The stationary law of a chain with levels and phases.

    Attributes
    ----------
    levels : ndarray of int, shape (k,)
        Consecutive and increasing.
    probabilities : ndarray, shape (k, m)
        By level and phase. Each holds about 8 significant digits, however small.
    truncated_mass : float
        The probability of the levels left out.
    method : str

    Examples
    --------
    >>> import qmodels as qm
    >>> qm.QBD(down=2, local=-3, up=1).stationary().level_probabilities[:3]
    array([0.5  , 0.25 , 0.125])
    """

    levels: Integers
    probabilities: Floats
    truncated_mass: float
    method: str

    @property
    def level_probabilities(self) -> Floats:
        """The probability of each of `levels`."""
        return self.probabilities.sum(axis=1)

    @property
    def mean_level(self) -> float:
        """The mean of the level."""
        return float(self.level_probabilities @ self.levels)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels {self.levels[0]} to {self.levels[-1]}, "
            f"method={self.method!r}, truncated_mass={self.truncated_mass:.0e})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RGFactorization:
    """The R, U and G measures of the levels on one side of 0, indexed by distance from 0.

    Attributes
    ----------
    R : ndarray, shape (k + 1, m, m)
        The law one level further out is the law at a level times its R.
    U : ndarray, shape (k + 1, m, m)
        The generator of the phase at a level, until the chain first moves inwards. ``U[0]``
        includes excursions on both sides, so its rows sum to zero.
    G : ndarray, shape (k + 1, m, m)
        The law of the phase on first moving inwards. ``G[0]`` is zero.

    Examples
    --------
    >>> import qmodels as qm
    >>> measures = qm.QBD(down=2, local=-3, up=1).factorization(1)
    >>> measures.R.ravel(), measures.U.ravel(), measures.G.ravel()
    (array([0.5, 0.5]), array([ 0., -2.]), array([0., 1.]))
    """

    R: Floats
    U: Floats
    G: Floats

    def factors(self) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
        """Return I - R, U and I - G as block matrices, whose product is the generator.

        Excursions beyond the levels covered are folded into the first and last diagonal blocks.

        Examples
        --------
        >>> import qmodels as qm
        >>> upper, middle, lower = qm.QBD(down=2, local=-3, up=1).factorization(2).factors()
        >>> (upper @ middle @ lower).toarray()
        array([[-1.,  1.,  0.],
               [ 2., -3.,  1.],
               [ 0.,  2., -2.]])
        """
        r, u, g = (
            sparse.csr_array(sparse.block_diag(list(part))) for part in (self.R, self.U, self.G)
        )
        identity, shift = (
            sparse.eye_array(u.shape[0]),
            sparse.eye_array(u.shape[0], k=len(self.U[0])),
        )
        return (identity - r @ shift).tocsr(), u, (identity - g @ shift.T).tocsr()

    def __repr__(self) -> str:
        return f"RGFactorization({len(self.U)} levels, {len(self.U[0])} phases)"


class QBD:
    """A quasi-birth-and-death chain, with the same number of phases at every level.

    Parameters
    ----------
    down, local, up : array_like of shape (m, m), or callable
        The rates to the level below, the same level and the level above. Each is one matrix
        for all levels, or a function that takes a level and returns its matrix. The rows of
        their sum are zero.
    boundary : array_like of shape (m, m), optional
        The local block of level 0. By default a one-sided chain stays at level 0 when it would
        go down, so that block is ``local + down``.
    bilateral : bool, optional
        Whether the levels run through all the integers instead of 0, 1, 2, ...

    Examples
    --------
    An infinite-server queue:

    >>> import qmodels as qm
    >>> chain = qm.QBD(down=lambda k: k, local=lambda k: -3 - k, up=3)
    >>> round(chain.stationary().mean_level, 10)
    3.0
    """

    def __init__(
        self, down: Any, local: Any, up: Any, *, boundary: Any = None, bilateral: bool = False
    ) -> None:
        self._size = len(checks.block("up", up(0) if callable(up) else up))
        self._blocks = [
            given if callable(given) else checks.block(name, given, self._size, name == "local")
            for name, given in zip(_NAMES, (down, local, up), strict=True)
        ]
        self._ways = (1, -1) if bilateral else (1,)
        centre = self._evaluate([0])[:, 0]
        if boundary is not None:
            centre[1] = checks.block("boundary", boundary, self._size, diagonal=True)
        if not bilateral:
            centre[:2] = np.zeros_like(centre[0]), centre[1] + centre[0] * (boundary is None)
        self._centre = _balanced([0], centre[:, None])[:, 0]
        self._arm(self._ways[0], np.ones(1, np.int64))

    def stationary(self, *, max_levels: int = 200_000) -> LevelDistribution:
        """Compute the stationary law, leaving out under 1e-20 of the mass on each side.

        Levels are added until the law has fallen far below that. If the blocks depend on the
        level, a second peak beyond so deep a valley would be missed.

        Parameters
        ----------
        max_levels : int, optional
            Raise `SizeLimitError` if this many levels on one side are not enough.

        Raises
        ------
        UnstableError
            If the blocks are constant and the chain does not drift towards level 0.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.QBD(down=1, local=-3, up=2).stationary()
        Traceback (most recent call last):
        qmodels.errors.UnstableError: the chain moves up at mean rate 2 and down at 1...
        """
        arms = self._solve(max_levels)
        levels, law, lost = qbd.join(arms, law_of_rates(self._centre[1] + arms.returns.sum(axis=0)))
        return LevelDistribution(
            levels=levels, probabilities=law, truncated_mass=lost, method="RG-factorization"
        )

    def factorization(self, level: int, *, max_levels: int = 200_000) -> RGFactorization:
        """Compute the R, U and G measures of a stable chain, from level 0 out to `level`.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.QBD(down=lambda k: k, local=lambda k: -3 - k, up=3).factorization(2).R.ravel()
        array([3. , 1.5, 1. ])
        """
        way, count = self._locate(level)
        if self._ceiling(way, count + 1) <= count:
            raise ValueError(f"the chain never passes level {level}; ask for one nearer to 0")
        arms = self._solve(max_levels, beyond=count + 1)
        sojourns = arms.sojourns[arms.arm == self._ways.index(way)][: count + 1]
        inward, local, outward = self._arm(way, np.arange(1, count + 2))
        passages = sojourns @ inward
        centre = self._centre[1] + arms.returns.sum(axis=0)
        return RGFactorization(
            R=np.concatenate([[self._centre[1 + way]], outward[:-1]]) @ sojourns,
            U=np.concatenate([[centre], local[:-1] + outward[:-1] @ passages[1:]]),
            G=np.concatenate([[np.zeros_like(centre)], passages[:-1]]),
        )

    def bright_taylor(self, level: int) -> Floats:
        """Compute R at one level by Bright and Taylor's series, without the levels inside it.

        Raises
        ------
        ConvergenceError
            If the sum does not balance the flow outwards. Far inside the bulk of the law the
            terms become tiny long before the series is complete.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.QBD(down=lambda k: k, local=lambda k: -3 - k, up=3).bright_taylor(5)
        array([[0.5]])
        """
        way, distance = self._locate(level)

        def blocks(k: int) -> Any:
            return self._arm(way, np.array([k]))[:, 0] if k else self._centre[::way]

        rate = qbd.bright_taylor(blocks, distance)
        back, out = rate @ blocks(distance + 1)[0].sum(axis=1), blocks(distance)[2].sum(axis=1)
        if not np.allclose(back, out, rtol=1e-10, atol=0):
            raise ConvergenceError(
                f"the series at level {level} stops at a sum that does not balance the flow; "
                "start beyond the bulk of the law, or use factorization()"
            )
        return rate

    def __repr__(self) -> str:
        return f"QBD({self._size} phases, bilateral={len(self._ways) == 2})"

    def _locate(self, level: int) -> tuple[int, int]:
        level = checks.integer("level", level, 0 if len(self._ways) == 1 else -(2**62))
        return -1 if level < 0 else 1, abs(level)

    def _evaluate(self, levels: list[int]) -> Floats:
        stack = np.empty((3, len(levels), self._size, self._size))
        for name, given, part in zip(_NAMES, self._blocks, stack, strict=True):
            part[:] = _call(name, given, levels, self._size) if callable(given) else given
        return stack

    def _arm(self, way: int, distances: Integers) -> Floats:
        """Return the inward, local and outward blocks at these distances from level 0."""
        levels = (way * distances).tolist()
        return _balanced(levels, self._evaluate(levels))[::way]

    def _ceiling(self, way: int, distance: int) -> int:
        """Return the furthest level, up to `distance` from 0, that the chain can reach."""
        outward = self._blocks[1 + way]
        if not callable(outward):
            return distance
        return next((k for k in range(distance) if not np.any(outward(way * k))), distance)

    def _solve(self, max_levels: int, beyond: int = 0) -> qbd.Arms:
        self._check_drift()
        checks.integer("max_levels", max_levels, 1)

        def blocks(arm: Integers, level: Integers) -> Any:
            # Levels that are never reached get harmless blocks, which only lead back.
            stack = np.multiply.outer(np.outer([1.0, -1, 0], np.ones(len(arm))), np.eye(self._size))
            for k, way in enumerate(self._ways):
                reached = (arm == k) & (level <= self._ceiling(way, level[arm == k].max()))
                if reached.any():
                    stack[:, reached] = self._arm(way, level[reached])
            return stack

        entries = np.array([self._centre[1 + way] for way in self._ways])
        lengths = np.full(len(entries), 32 + beyond)
        return qbd.solve_arms(entries, blocks, lengths, max_levels=max_levels, exact_at=beyond)

    def _check_drift(self) -> None:
        if any(map(callable, self._blocks)):
            return
        down, local, up = self._blocks
        phases = down + local + up
        for closed in closed_classes(sparse.csr_array(phases)):
            flows = np.transpose([down.sum(axis=1), up.sum(axis=1)])[closed]
            falling, rising = law_of_rates(phases[np.ix_(closed, closed)]) @ flows
            if len(self._ways) == 2 or rising >= falling * (1 - 1e-13):
                raise UnstableError(
                    f"the chain moves up at mean rate {rising:.6g} and down at {falling:.6g}, at "
                    "every level; it must drift towards level 0 to have a stationary law"
                )


def _call(name: str, function: Callable[[int], Any], levels: list[int], size: int) -> Floats:
    return np.array(
        [checks.block(f"{name}({k})", function(k), size, name == "local") for k in levels]
    )


def _balanced(levels: list[int], stack: Floats) -> Floats:
    sums = stack.sum(axis=(0, 3))
    bad = abs(sums) > checks.ROW_SUM_TOLERANCE * abs(stack).sum(axis=(0, 3))
    if bad.any():
        k, row = np.argwhere(bad)[0]
        raise ValueError(
            f"at level {levels[k]}, row {row} of down + local + up sums to {sums[k, row]:.6g}, "
            "not 0; the diagonal of local must be minus the sum of the other rates"
        )
    return stack
