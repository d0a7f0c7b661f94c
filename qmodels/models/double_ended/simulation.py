"""A simulation of the double-ended queue, customer by customer, that uses none of its algebra."""

import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qmodels.arrivals import MAP
from qmodels.checks import Floats
from qmodels.results import Estimate

_MARGIN = 0.1  # of the run, at each end, in which arrivals are not measured


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DoubleEndedSimulation:
    """Simulated measures. Each is an `Estimate` with one entry for each side.

    Attributes
    ----------
    mean_lengths, mean_sojourns, match_probabilities, means_if_matched : Estimate
    clearing_times : Estimate
        The mean time from a random moment until nobody of that side is waiting.
    survival : Estimate, shape (2, len(times))
        The share of customers who stay longer than each of the times asked for.

    Examples
    --------
    >>> import qmodels as qm
    >>> run = qm.DoubleEndedQueue((1, 1), (1, 1)).simulate(arrivals=20_000, seed=0)
    >>> run.match_probabilities.value.round(2)
    array([0.59, 0.59])
    """

    mean_lengths: Estimate
    mean_sojourns: Estimate
    match_probabilities: Estimate
    means_if_matched: Estimate
    clearing_times: Estimate
    survival: Estimate

    def __repr__(self) -> str:
        return f"DoubleEndedSimulation(mean_sojourns={self.mean_sojourns})"


def replicate(
    streams: Sequence[MAP],
    impatience: Sequence[float],
    arrivals: int,
    times: Floats,
    seed: np.random.SeedSequence,
) -> dict[str, Floats]:
    """Run once, from empty, and return each measure for both sides."""
    rng, total = np.random.default_rng(seed), sum(stream.rate for stream in streams)
    epochs = [
        np.cumsum(
            stream.sample(int(arrivals * stream.rate / total) + 1, seed=int(rng.integers(2**63)))
        )
        for stream in streams
    ]
    end = min(epoch[-1] for epoch in epochs)
    order = np.argsort(np.concatenate(epochs))
    order = order[np.concatenate(epochs)[order] <= end]
    came, side = np.concatenate(epochs)[order], (order >= len(epochs[0])).astype(int)
    with np.errstate(divide="ignore"):
        deadlines = came + rng.exponential(size=len(came)) / np.array(impatience)[side]
    left = _match(came.tolist(), side.tolist(), deadlines.tolist())
    first, last = _MARGIN * end, (1 - _MARGIN) * end
    if (left[came < last] > end).any():
        warnings.warn("some waits outlast the run, which biases it; raise arrivals", stacklevel=4)
    measures = [
        _measure(
            came[mine], np.minimum(left, end)[mine], (left < deadlines)[mine], first, last, times
        )
        for mine in (side == 0, side == 1)
    ]
    return {name: np.array([measure[name] for measure in measures]) for name in measures[0]}


def _match(came: list[float], sides: list[int], deadlines: list[float]) -> Floats:
    """Return when each customer leaves."""
    left = deadlines.copy()
    waiting: tuple[deque[int], ...] = (deque(), deque())
    for customer, (now, side) in enumerate(zip(came, sides, strict=True)):
        partners = waiting[1 - side]
        while partners and deadlines[partners[0]] < now:
            partners.popleft()
        if partners:
            left[partners.popleft()] = left[customer] = now
        else:
            waiting[side].append(customer)
    return np.array(left)


def _measure(
    came: Floats, left: Floats, matched: NDArray[np.bool_], first: float, last: float, times: Floats
) -> dict[str, Floats | float]:
    measured = (came >= first) & (came < last)
    if not matched[measured].any():
        raise ValueError("arrivals is too small: one side had no match to measure")
    stays = (left - came)[measured]
    # A busy spell ends when the next arrival comes after everyone so far has left.
    latest = np.maximum.accumulate(left)
    ends = np.append(came[1:] > latest[:-1], True)
    opened, closed = came[np.roll(ends, 1)], latest[ends]
    remaining = (closed - np.clip(opened, first, last)).clip(0) ** 2 - (closed - last).clip(0) ** 2
    return {
        "mean_lengths": (left.clip(first, last) - came.clip(first, last)).sum() / (last - first),
        "mean_sojourns": stays.mean(),
        "match_probabilities": matched[measured].mean(),
        "means_if_matched": stays[matched[measured]].mean(),
        "clearing_times": remaining.sum() / 2 / (last - first),
        "survival": 1 - np.searchsorted(np.sort(stays), times, side="right") / len(stays),
    }
