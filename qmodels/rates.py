"""Rates that are numbers or functions of time."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qmodels import checks
from qmodels.checks import Floats
from qmodels.solvers.panels import Panels, resolve

Rate = float | Callable[[Any], Any]


def checked(name: str, rate: Any) -> Rate:
    """Return a function of time as it is, or a number that is zero or more."""
    return rate if callable(rate) else checks.non_negative(name, rate)


def evaluate(name: str, rate: Rate, times: Floats) -> Floats:
    """Return the rate at each of `times`, whether or not the function takes arrays."""
    if not callable(rate):
        return np.full(times.shape, rate)
    flat = times.ravel()
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.asarray(rate(flat.copy()))
            works = values.shape == flat.shape and abs(
                values[-1] - rate(float(flat[-1]))
            ) <= 1e-12 * abs(values[-1])
    except Exception:  # a plain scalar function; a real fault will show again below
        works = False
    if not works:
        values = np.array([rate(time) for time in flat.tolist()])
    if values.shape != flat.shape or values.dtype.kind not in "biuf":
        raise TypeError(f"{name} must return one real number, but gave {values[0]!r:.60}")
    values = values.astype(float)
    # A rate that touches zero may dip below it by rounding.
    bad = ~np.isfinite(values) | (values < -1e-14 * max(1, np.nan_to_num(values).max()))
    if bad.any():
        k = np.argmax(bad)
        raise ValueError(
            f"{name} is {values[k]:g} at time {flat[k]:g}; a rate must be finite and not negative"
        )
    return np.maximum(values, 0).reshape(times.shape)


def over(
    rates: Mapping[str, Rate], weights: Floats, end: float, breakpoints: Any, pieces: int = 64
) -> Panels:
    """Resolve the rates on [0, end]; `weights` turns them into a bound on the total rate."""
    cuts = checks.array("breakpoints", breakpoints).ravel()
    edges = np.union1d(np.linspace(0, end, pieces + 1), cuts[(cuts > 0) & (cuts < end)])
    return resolve(
        lambda t: np.array([evaluate(*item, t) for item in rates.items()]), weights, edges
    )


def over_period(
    rates: Mapping[str, Rate], weights: Floats, period: float, breakpoints: Any
) -> Panels:
    """Resolve the rates on one period, and check that they have it."""
    period = checks.positive("period", period)
    panels = over(
        rates, weights, period, checks.array("breakpoints", breakpoints) % period, pieces=8
    )
    wide = panels.widths > 1e-7 * period  # the others hug a jump, which rounding moves
    times = panels.nodes[wide, 3:-3]
    for (name, rate), values in zip(rates.items(), panels.rates[:, wide, 3:-3], strict=True):
        later = evaluate(name, rate, np.array([times + period, times + 10 * period]))
        gaps = abs(later - values)
        if gaps.max() > 1e-9 * values.max():
            turn, *where = np.unravel_index(gaps.argmax(), gaps.shape)
            time = times[*where]
            raise ValueError(
                f"{name} does not have period {period:g}: it is {values[*where]:.9g} at time "
                f"{time:g} but {later[turn, *where]:.9g} at time {time + (1, 10)[turn] * period:g}"
            )
    return panels
