"""Replications of the N-model, in memory that does not grow with their length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qmodels.checks import Floats
from qmodels.models.n_model import kernel
from qmodels.models.n_model.rules import Rules, Service
from qmodels.results import Estimate

_CHUNK = 16_384  # random numbers drawn at a time from each stream


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NModelSimulation:
    """Simulated measures of an `NModel`.

    Attributes
    ----------
    idle_probability, mean_lengths, mean_waits : Estimate
    mean_busy_servers, jump_rate, second_class_rate : Estimate
        All as in `NModelDistribution`.
    running_arrivals : ndarray of int
        Up to 200 evenly spaced counts of arrivals after the warm-up.
    running_idle_probability : Estimate
        The estimate as it stood at each of those counts.
    method : str

    Examples
    --------
    >>> import qmodels as qm
    >>> run = qm.NModel((7, 1), (10, 5), threshold=5).simulate(arrivals=50_000, seed=0)
    >>> round(run.idle_probability.value, 2)
    0.32
    """

    idle_probability: Estimate
    mean_lengths: Estimate
    mean_waits: Estimate
    mean_busy_servers: Estimate
    jump_rate: Estimate
    second_class_rate: Estimate
    running_arrivals: NDArray[np.int64]
    running_idle_probability: Estimate
    method: str

    def __repr__(self) -> str:
        return f"NModelSimulation(idle_probability={self.idle_probability}, method={self.method!r})"


def replicate(
    rules: Rules,
    saturated: bool,
    warmup: int,
    marks: Sequence[int],
    compiled: bool,
    seed: np.random.SeedSequence,
) -> dict[str, Any]:
    """Run once from empty, and measure from arrival `warmup` to each of `marks` beyond it."""
    advance: Any = (kernel.compiled() if compiled else None) or kernel.advance
    # Plain Python is quickest on lists, and numba on arrays.
    hold: Any = np.ndarray.tolist if advance is kernel.advance else np.asarray
    laws = [*map(Service, rules.arrivals), *rules.services]
    rngs = [np.random.default_rng(state) for state in seed.generate_state(20).reshape(5, 4)]
    clocks, counts = np.zeros(kernel.HELPING + 1), np.zeros(kernel.JUMPED + 1, np.int64)
    clocks[kernel.NEXT_FIRST], clocks[kernel.NEXT_SECOND] = (
        laws[k].draw(rngs[k], 1)[0] for k in (0, 1)
    )
    counts[:4] = _CHUNK  # and the helper first looks for work at time 0
    heap, clocks, counts = map(hold, (np.full(rules.servers + 1, kernel.NEVER), clocks, counts))
    streams, history, refilled = [None] * 5, [], [-_CHUNK] * 4
    for stop in (warmup, *(warmup + mark for mark in marks)):
        while (arrived := sum(refilled[:2]) + counts[0] + counts[1]) < stop:
            # A customer of class 0 carries two service times, one for each pool.
            for position, fed in enumerate([[0], [1], [2, 4], [3]]):
                if counts[position] == _CHUNK:
                    counts[position], refilled[position] = 0, refilled[position] + _CHUNK
                    for k in fed:
                        streams[k] = hold(laws[k].draw(rngs[k], _CHUNK))
            advance(*streams, heap, clocks, counts, rules.threshold, saturated, stop - arrived)
        started = [refilled[k] + counts[k] for k in (2, 3)]
        history.append(
            [clocks[kernel.NOW], *clocks[kernel.IDLE :], *started, counts[kernel.JUMPED]]
        )
    totals = np.array(history[1:]) - history[0]
    return _measures(saturated, totals[:, 1:] / totals[:, :1])


def _measures(saturated: bool, averages: Floats) -> dict[str, Any]:
    idle, busy, first, second, helping, *started, jumped = averages[-1]
    if 0 in (started[0], started[1] + second + saturated):
        raise ValueError("arrivals is too small: a replication saw nobody of one class")
    second = np.inf if saturated else second
    return {
        "idle_probability": idle,
        "mean_lengths": [busy + first, helping + second],
        # Little's law, with the rates at which customers were seen to start.
        "mean_waits": [first / started[0], second / started[1] if started[1] else np.inf],
        "mean_busy_servers": busy,
        "jump_rate": jumped,
        "second_class_rate": started[1],
        "running_idle_probability": averages[:, 0],
    }
