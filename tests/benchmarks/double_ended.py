"""Mean queue lengths of the paper's market on a 50 by 50 grid of impatience rates, to 1e-9."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

import qmodels as qm
from tests.benchmarks.timing import duration, header, row, timed

RIDERS = qm.MAP([[-10, 0], [1, -1]], [[9, 1], [0, 0]])
DRIVERS = qm.MAP([[-5, 1], [2, -7]], [[0, 4], [2, 3]])
MARKET = qm.DoubleEndedQueue((RIDERS, DRIVERS), (0.1, 1))
RATES = np.geomspace(0.01, 10, 50)


def system(impatience):
    """Build one point's pinned system, on no more levels than the accuracy needs."""
    law = replace(MARKET, impatience_rates=impatience).stationary()
    levels = law.levels[law.level_probabilities > 1e-12]
    up, down = np.kron(np.eye(2), RIDERS.D1), np.kron(DRIVERS.D1, np.eye(2))
    leaving = [impatience[1] * (-levels[:-1]).clip(0), impatience[0] * levels[1:].clip(0)]
    rates = sparse.csr_array(
        sparse.kron(np.eye(len(levels)), sparse.kronsum(RIDERS.D0, DRIVERS.D0))
        + sparse.kron(np.eye(len(levels), k=1), up)
        + sparse.kron(np.eye(len(levels), k=-1), down)
        + sparse.kron(sparse.diags_array(leaving, offsets=[1, -1]), np.eye(4))
    )
    pin = np.eye(1, 4 * len(levels), 4 * np.argmax(levels == 0))[0]
    matrix = sparse.csc_array((sparse.diags_array(rates.sum(axis=1) + pin) - rates).T)
    matrix.eliminate_zeros()
    return matrix, pin, np.maximum([levels, -levels], 0).repeat(4, axis=1)


def solve_each(systems):
    laws = [spsolve(matrix, pin, permc_spec="NATURAL") for matrix, pin, _ in systems]
    return np.array(
        [lengths @ law / law.sum() for law, (*_, lengths) in zip(laws, systems, strict=True)]
    )


def main():
    systems = [system((a, b)) for a in RATES for b in RATES]
    solving, expected = timed(lambda: solve_each(systems))
    ours, sweep = timed(lambda: MARKET.sweep(RATES, RATES))
    np.testing.assert_allclose(sweep.mean_lengths.reshape(-1, 2), expected, rtol=1e-8, atol=1e-9)
    header("Case", "qmodels", "`spsolve` at each point", "Ratio", "Target")
    row("2500 points", duration(ours), duration(solving), f"**{solving / ours:.1f}**", 30)
    print()
    header("Riders' impatience", "Levels", "`stationary()`")
    for rate in (0.1, 1e-2, 1e-3, 1e-4, 1e-5):
        seconds, law = timed(replace(MARKET, impatience_rates=(rate, 1)).stationary)
        row(f"{rate:g}", len(law.levels), duration(seconds))
