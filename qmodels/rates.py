"""Rates that are numbers or functions of time."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qmodels import checks
from qmodels.checks import Floats
from qmodels.solvers.panels import Panels, resolve

Rate = float | Callable[[Any], Any]
_LATER_PERIODS = np.append(np.arange(2, 32), np.arange(37, 400, 29))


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
    if values.dtype in (np.float16, np.float32):
        raise TypeError(f"{name} returns single precision, which is too rough to follow; use float")
    values = values.astype(float)
    # A rate that touches zero may dip below it by rounding.
    bad = ~np.isfinite(values) | (values < -1e-14 * max(1, np.nan_to_num(values).max()))
    if bad.any():
        k = np.argmax(bad)
        raise ValueError(
            f"{name} is {values[k]:g} at time {flat[k]:g}; a rate must be finite and not negative"
        )
    return np.maximum(values, 0).reshape(times.shape)


def _panels(rates: Mapping[str, Rate], weights: Floats, edges: Floats, cuts: Floats) -> Panels:
    edges = np.union1d(edges, cuts[(cuts > 0) & (cuts < edges.max())])
    return resolve(
        lambda t: np.array([evaluate(*item, t) for item in rates.items()]), weights, edges
    )


def over(rates: Mapping[str, Rate], weights: Floats, times: Floats, breakpoints: Any) -> Panels:
    """Resolve the rates up to the last of `times`, looking more closely before the early ones.

    Each row of `weights` turns the rates into the total rate out of some state.
    """
    end = times.max(initial=0) or 1e-9
    scales = 4 ** np.unique(np.ceil(np.log2(np.append(times[times > 1e-18 * end], end) / end) / 2))
    edges = np.outer(scales, np.linspace(0, end, 33))
    return _panels(rates, weights, edges, checks.array("breakpoints", breakpoints))


def over_period(
    rates: Mapping[str, Rate], weights: Floats, period: float, breakpoints: Any
) -> Panels:
    """Resolve the rates on one period, and check that they have it."""
    period = checks.positive("period", period)
    cuts = checks.array("breakpoints", breakpoints) % period
    panels = _panels(rates, weights, np.linspace(0, period, 9), cuts)
    wide = panels.widths > 1e-5 * period  # the others hug a jump, which rounding moves
    times, samples = panels.nodes[wide, 3:-3].ravel(), panels.rates[:, wide, 3:-3]
    # Look closely at the next period, and more lightly at many others: a week has five like days.
    few = np.arange(0, len(times), 1 + len(times) // 16)
    which = np.append(np.arange(len(times)), np.tile(few, len(_LATER_PERIODS)))
    later: Any = times[which] + period * np.append(
        np.ones(len(times)), _LATER_PERIODS.repeat(len(few))
    )
    for (name, rate), sample in zip(rates.items(), samples, strict=True):
        expected, found = sample.ravel()[which], evaluate(name, rate, later)
        k = np.argmax(abs(found - expected) > 1e-9 * expected.max())
        if abs(found[k] - expected[k]) > 1e-9 * expected.max():
            raise ValueError(
                f"{name} does not have period {period:g}: it is {expected[k]:.10g} at time "
                f"{times[which[k]]:g} but {found[k]:.10g} at time {later[k]:g}"
            )
    return panels
