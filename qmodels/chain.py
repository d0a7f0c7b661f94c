"""A finite continuous-time Markov chain."""

import contextlib
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmodels import checks
from qmodels.checks import Floats
from qmodels.errors import SizeLimitError
from qmodels.results import Distribution, Trajectory
from qmodels.solvers import flows, stationary
from qmodels.solvers.transient import Propagator

Moves = Callable[[Any], Iterable[tuple[Hashable, float]]]
BYTES_PER_STATE = 400  # a small tuple, its index entry and a few transitions


class Chain:
    """A continuous-time Markov chain on finitely many states.

    Parameters
    ----------
    generator : array_like or sparse matrix, shape (n, n)
        Entry (i, j) is the rate from state i to state j, and each row sums to zero.
        It is copied, and a sparse matrix stays sparse.
    states : sequence of hashable, optional
        A name for each row. The default is 0, ..., n - 1.

    Examples
    --------
    >>> import qmodels as qm
    >>> machine = qm.Chain([[-1, 1], [9, -9]], states=["up", "down"])
    >>> machine.stationary().probabilities
    array([0.9, 0.1])
    """

    def __init__(self, generator: Any, *, states: Iterable[Hashable] | None = None) -> None:
        self._rates = checks.generator_rates("generator", generator)
        size = self._rates.shape[0]
        self._states: Sequence[Any] = range(size)
        if states is not None:
            self._states = checks.each("states", states, _hashable, size)
            if len(self._index) < size:
                twice = next(s for i, s in enumerate(self._states) if self._index[s] != i)
                raise ValueError(f"states must be distinct, but {twice!r} appears twice")

    @classmethod
    def from_rules(cls, start: Hashable, moves: Moves, *, max_states: int = 1_000_000) -> Self:
        """Build the chain on all the states that can be reached from `start`.

        Parameters
        ----------
        start : hashable
            The first state.
        moves : callable
            ``moves(state)`` yields pairs ``(next_state, rate)``. Rates to the same target
            add up. Moves at rate zero, and from a state to itself, are ignored.
        max_states : int, optional
            Rules that reach more states than this raise `SizeLimitError`.

        Returns
        -------
        Chain
            Its states are in the order in which they were found.

        Examples
        --------
        >>> import qmodels as qm
        >>> def moves(n):
        ...     if n < 2:
        ...         yield n + 1, 1.0
        ...     if n > 0:
        ...         yield n - 1, 2.0
        >>> qm.Chain.from_rules(0, moves).stationary().probabilities * 7
        array([4., 2., 1.])
        """
        max_states = checks.integer("max_states", max_states, 1)
        if not callable(moves):
            raise TypeError(f"moves must be a function of one state, not {moves!r}")
        states, index = [_hashable("start", start)], {start: 0}
        sources, targets, values = array("i"), array("i"), array("d")
        for source, state in enumerate(states):  # the list grows as we walk it
            for target, rate in _checked_moves(moves, state):
                position = index.setdefault(target, len(states))
                if position == len(states):
                    if position == max_states:
                        raise SizeLimitError(
                            f"the rules reach more than max_states={max_states:,} states "
                            f"(the latest is {target!r}). Give every queue a capacity, or raise "
                            f"max_states; a million states take about {BYTES_PER_STATE} MB"
                        )
                    states.append(target)
                if position != source:
                    sources.append(source)
                    targets.append(position)
                    values.append(rate)
        rates = sparse.csr_array((values, (sources, targets)), shape=(len(states),) * 2)
        return cls(flows.generator(rates), states=states)

    @property
    def states(self) -> Sequence[Any]:
        """The states, in the order of the generator's rows."""
        return self._states

    @property
    def generator(self) -> sparse.csr_array:
        """A copy of the generator, as a sparse array."""
        return flows.generator(self._rates)

    def stationary(self) -> Distribution:
        """Compute the stationary law.

        Returns
        -------
        Distribution
            Within 1e-9 of the exact law in l1. States that the chain leaves for good have
            probability zero.

        Raises
        ------
        ValueError
            If the chain has several closed classes, and so several stationary laws.

        Examples
        --------
        >>> import qmodels as qm
        >>> qm.Chain([[-1, 1, 0], [0, -1, 1], [0, 3, -3]]).stationary().probabilities
        array([0.  , 0.75, 0.25])
        """
        classes = stationary.closed_classes(self._rates)
        if len(classes) > 1:
            named = [_brief([repr(self._states[i]) for i in c[:5]], len(c)) for c in classes[:5]]
            raise ValueError(
                f"the chain has {len(classes)} closed classes, so its limit depends on where it "
                f"starts: {_brief([f'{{{text}}}' for text in named], len(classes))}. Add the "
                "missing transitions, or call transient() with a start and a late time"
            )
        law, method, errors = stationary.solve(self._rates, classes[0])
        return Distribution(
            states=self._states,
            probabilities=law,
            method=method,
            error_estimate=float(errors.sum()),
            residual=stationary.residual(self._rates, law),
        )

    def transient(
        self, times: ArrayLike, start: Any = None, *, tolerance: float = 1e-9
    ) -> Trajectory:
        """Compute the law at each of `times`, by the cheapest method that reaches `tolerance`.

        Parameters
        ----------
        times : array_like, shape (k,)
            In any order, with repeats and zeros if you like.
        start : state, mapping, array_like or Distribution, optional
            The state at time 0, or its law: a mapping from states to probabilities, one
            probability for each state, or the result of `stationary`. The default is the
            first state.
        tolerance : float, optional
            The l1 error allowed in each law.

        Returns
        -------
        Trajectory

        Raises
        ------
        ConvergenceError
            If no method reaches the tolerance.

        Examples
        --------
        >>> import qmodels as qm
        >>> path = qm.Chain([[-1, 1], [0, 0]]).transient([1, 0, 1e9], start=0)
        >>> path.probabilities[:, 0].round(6)
        array([0.367879, 1.      , 0.      ])
        """
        times = checks.times(times)
        laws, method, error = self._propagator.solve(
            self._start_vector(start), times, checks.tolerance(tolerance)
        )
        return Trajectory(
            times=times,
            states=self._states,
            probabilities=laws,
            method=method,
            error_estimate=error,
        )

    def __repr__(self) -> str:
        return f"Chain({len(self._states)} states, {self._rates.nnz} transitions)"

    @cached_property
    def _index(self) -> dict[Any, int]:
        return {state: i for i, state in enumerate(self._states)}

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self._rates)

    def _start_vector(self, start: Any) -> Floats:
        size = len(self._states)
        vector = np.zeros(size)
        if start is None:
            vector[0] = 1
            return vector
        with contextlib.suppress(TypeError, KeyError):
            vector[self._index[start]] = 1
            return vector
        if isinstance(start, Distribution):
            start = dict(zip(start.states, start.probabilities, strict=True))
        if isinstance(start, Mapping):
            for state, probability in start.items():
                if state not in self._index:
                    raise self._not_a_state(state)
                vector[self._index[state]] = checks.non_negative(f"start[{state!r}]", probability)
            return checks.distribution("start", vector)
        if not np.iterable(start) or isinstance(start, str):
            raise self._not_a_state(start)
        if isinstance(start, tuple) and (len(start) != size or isinstance(self._states[0], tuple)):
            raise self._not_a_state(start)
        return checks.distribution("start", start, size)

    def _not_a_state(self, state: Any) -> ValueError:
        known = _brief([repr(s) for s in self._states[:5]], len(self._states))
        return ValueError(f"start names {state!r}, which is not a state; the states are {known}")


def law_of_rates(matrix: Any) -> Floats:
    """Return the stationary law of a matrix of rates, whatever its diagonal holds."""
    rates = sparse.csr_array(matrix) - sparse.diags_array(matrix.diagonal())
    return Chain(flows.generator(rates)).stationary().probabilities


def _brief(texts: list[str], total: int) -> str:
    return ", ".join(texts) + (f", ... ({total:,} in all)" if total > len(texts) else "")


def _hashable(name: str, state: Any) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise TypeError(f"{name} must be hashable (a tuple, not a list): {state!r}") from None
    return state


def offered_moves(moves: Moves, state: Hashable) -> Iterable[tuple[Hashable, Any]]:
    """Yield the pairs that `moves` gives for a state, or say what is wrong with them."""
    offered = moves(state)
    if not isinstance(offered, Iterable):
        raise TypeError(f"moves({state!r}) must yield (next_state, rate) pairs, not {offered!r}")
    for move in offered.items() if isinstance(offered, Mapping) else offered:
        try:
            target, rate = move
        except (TypeError, ValueError):
            raise TypeError(f"moves({state!r}) gave {move!r}, not (next_state, rate)") from None
        yield target, rate


def _checked_moves(moves: Moves, state: Hashable) -> Iterable[tuple[Hashable, float]]:
    for target, rate in offered_moves(moves, state):
        if not (isinstance(rate, int | float) and 0 <= rate < np.inf):
            rate = checks.non_negative(f"the rate from {state!r} to {target!r}", rate)
        if rate > 0:
            yield _hashable("a state given by moves", target), rate
