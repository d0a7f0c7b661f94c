"""A finite Markov chain whose rates change with time."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from operator import mul
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qmodels import checks, rates
from qmodels.chain import Chain, law_of_rates, offered_moves
from qmodels.checks import Floats
from qmodels.errors import ConvergenceError
from qmodels.results import Trajectory
from qmodels.solvers import flows
from qmodels.solvers.collocation import propagate
from qmodels.solvers.panels import ORDER, Panels

_KINDS_OF_STATE = 2000  # beyond this, bound the exit rate term by term


class TimeVaryingChain:
    """A finite chain whose generator is a sum of fixed generators, each times a rate.

    Parameters
    ----------
    terms : sequence of (rate, generator)
        Each rate is a number or a function of time, and each generator is as for `Chain`.
    states : sequence of hashable, optional

    Examples
    --------
    A machine that fails at rate t and is repaired at rate 2:

    >>> import qmodels as qm
    >>> fail, repair = [[-1, 1], [0, 0]], [[0, 0], [1, -1]]
    >>> machine = qm.TimeVaryingChain([(lambda t: t, fail), (2, repair)])
    >>> machine.transient([1]).probabilities.round(4)
    array([[0.7634, 0.2366]])
    """

    def __init__(
        self, terms: Iterable[tuple[Any, Any]], *, states: Iterable[Hashable] | None = None
    ) -> None:
        pairs = checks.each(
            "terms", terms, lambda name, term: checks.each(name, term, lambda _, x: x, 2)
        )
        if not pairs:
            raise ValueError("terms is empty; give at least one (rate, generator) pair")
        self._rates, self._generators = {}, []
        for k, (rate, generator) in enumerate(pairs):
            self._rates[f"the rate of terms[{k}]"] = rates.checked(f"the rate of terms[{k}]", rate)
            self._generators.append(
                flows.generator(checks.generator_rates(f"the generator of terms[{k}]", generator))
            )
        if len(sizes := {generator.shape[0] for generator in self._generators}) > 1:
            raise ValueError(f"the generators must have one size, but have sizes {sorted(sizes)}")
        exits = np.transpose([abs(generator.diagonal()) for generator in self._generators])
        self._weights = np.unique(exits, axis=0)
        if len(self._weights) > _KINDS_OF_STATE:
            self._weights = exits.max(axis=0, keepdims=True)
        self._frozen = Chain(sum(self._generators), states=states)

    @classmethod
    def from_rules(
        cls,
        start: Hashable,
        moves: Callable[[Any], Iterable[tuple[Hashable, Any]]],
        *,
        max_states: int = 1_000_000,
    ) -> Self:
        """Build the chain as `Chain.from_rules` does, where a rate may be a function of time.

        Yield the same function object wherever the same rate applies; each distinct one is
        evaluated separately.

        Examples
        --------
        >>> import math, qmodels as qm
        >>> def arrivals(t):
        ...     return 1 + math.sin(2 * math.pi * t)
        >>> def moves(n):
        ...     if n < 2:
        ...         yield n + 1, arrivals
        ...     yield n - 1, 2 * n
        >>> queue = qm.TimeVaryingChain.from_rules(0, moves)
        >>> queue.periodic_limit([0, 0.5], period=1).expect(lambda n: n).round(3)
        array([0.326, 0.585])
        """
        found: dict[Any, list[tuple[Any, Any, float]]] = defaultdict(list)

        def frozen(state: Any) -> Any:
            for target, rate in offered_moves(moves, state):
                factor, size = (rate, 1.0) if callable(rate) else (1.0, rate)
                yield target, size
                if size and target != state:
                    found[factor].append((state, target, size))

        states = Chain.from_rules(start, frozen, max_states=max_states).states
        index = {state: k for k, state in enumerate(states)}
        terms = [(1.0, sparse.csr_array((len(states),) * 2))] * (not found)
        for factor, entries in found.items():
            sources, targets, sizes = zip(*entries, strict=True)
            ends = [index[state] for state in sources], [index[state] for state in targets]
            matrix = sparse.csr_array((sizes, ends), shape=(len(states),) * 2, dtype=float)
            terms.append((factor, flows.generator(matrix)))
        return cls(terms, states=states)

    @property
    def states(self) -> Sequence[Any]:
        """The states, in the order of the generators' rows."""
        return self._frozen.states

    def transient(
        self,
        times: ArrayLike,
        start: Any = None,
        *,
        breakpoints: ArrayLike = (),
        tolerance: float = 1e-9,
    ) -> Trajectory:
        """Compute the law at each of `times`, from `start` at time 0.

        Parameters
        ----------
        times, start, tolerance
            As in `Chain.transient`.
        breakpoints : array_like, optional
            Times at which a rate jumps. Jumps are found without them, but a burst shorter than
            a thousandth of a time asked for may be missed unless its ends are given.

        Raises
        ------
        ConvergenceError
            If the rates are too rough, or the chain would make over 400,000 jumps.

        Examples
        --------
        >>> import qmodels as qm
        >>> blink = qm.TimeVaryingChain([(lambda t: 1e6 * (5 < t < 5 + 1e-6), [[-1, 1], [0, 0]])])
        >>> blink.transient([10], breakpoints=[5, 5 + 1e-6]).probabilities.round(4)
        array([[0.3679, 0.6321]])
        """
        times, law = checks.times(times), self._frozen.transient([0], start).probabilities.T
        panels = rates.over(self._rates, self._weights, times, breakpoints)
        return self._result(times, *self._carry(panels, law, times, checks.tolerance(tolerance)))

    def periodic_limit(
        self,
        times: ArrayLike,
        *,
        period: float,
        breakpoints: ArrayLike = (),
        tolerance: float = 1e-9,
    ) -> Trajectory:
        """Compute the periodic law that the chain settles into, for up to about 1500 states.

        Parameters
        ----------
        times, tolerance
            As in `transient`.
        period : float
            A period of every rate. It is checked.
        breakpoints : array_like, optional
            The jumps of one period. A burst under a thousandth of the period needs them.

        Examples
        --------
        >>> import qmodels as qm
        >>> fail, repair = [[-1, 1], [0, 0]], [[0, 0], [1, -1]]
        >>> day, night = (lambda t: t % 2 < 1), (lambda t: t % 2 >= 1)
        >>> shifts = qm.TimeVaryingChain([(day, fail), (night, repair)])
        >>> shifts.periodic_limit([0, 1], period=2).probabilities.round(4)
        array([[0.7311, 0.2689],
               [0.2689, 0.7311]])
        """
        times, size, tolerance = checks.times(times), len(self.states), checks.tolerance(tolerance)
        panels = rates.over_period(self._rates, self._weights, period, breakpoints)
        average = sum(map(mul, self._generators, panels.integrals[:, -1, -1]))
        Chain(average, states=self.states).stationary()  # raises if there are several limits
        (monodromy,), error = self._carry(panels, np.eye(size), np.array([period]), tolerance)
        law = law_of_rates(np.maximum(monodromy.T, 0))
        # The fundamental matrix says how far the fixed point magnifies the error of one period.
        error *= 1 + np.linalg.norm(np.linalg.inv(np.eye(size) - monodromy + law[:, None]), 1)
        if not error <= tolerance:
            raise ConvergenceError(
                "the chain changes too little in one period to fix its limit better than "
                f"{error:.0e}; "
                "pass a multiple of the period, or a larger tolerance"
            )
        laws, more = self._carry(panels, law[:, None], times % period, tolerance)
        return self._result(times, laws, error + more)

    def __repr__(self) -> str:
        return f"TimeVaryingChain({len(self.states)} states, {len(self._rates)} terms)"

    def _carry(
        self, panels: Panels, starts: Floats, times: Floats, tolerance: float
    ) -> tuple[Floats, float]:
        size = 8.0 * starts.size * (7 * ORDER + 2 * len(times))
        checks.memory(f"following {len(starts):,} states", size, "use fewer states or times")
        for _ in range(3):
            laws, error = propagate(panels, self._generators, starts, times)
            if error <= tolerance:
                return laws, error
            panels = panels.halved()
        raise ConvergenceError(
            f"the error is still {error:.0e}; pass breakpoints, or a larger tolerance"
        )

    def _result(self, times: Floats, laws: Floats, error: float) -> Trajectory:
        laws = np.maximum(laws[..., 0], 0)
        return Trajectory(
            times=times,
            states=self.states,
            probabilities=laws / laws.sum(axis=1, keepdims=True),
            method="Chebyshev collocation",
            error_estimate=float(error),
        )
