import pickle
from dataclasses import replace

import numpy as np
import pytest

import qmodels as qm


def test_expect_takes_matrices_complex_numbers_and_unreachable_infinities():
    law = qm.Chain([[-1, 1, 0], [2, -2, 0], [1, 0, -1]]).stationary()
    np.testing.assert_allclose(
        law.expect(lambda s: np.outer([s, 1], [s, 1])), [[1 / 3, 1 / 3], [1 / 3, 1]]
    )
    assert law.expect(lambda s: 1j**s) == pytest.approx((2 + 1j) / 3)
    assert law.expect(lambda s: [3, 0, np.inf][s]) == pytest.approx(2)


def test_estimates_are_subtracted_in_pairs():
    first = qm.Estimate(np.array([1.0, 5.0, 9.0]))
    assert (first - qm.Estimate(first.samples - 2)).half_width == 0
    assert qm.Estimate(np.array([1.0])).high == np.inf
    with pytest.raises(ValueError, match="cannot pair 3 replications with 2"):
        first - qm.Estimate(np.zeros(2))


@pytest.mark.parametrize(
    "model",
    [
        qm.VacationQueue(2, [1, 2], 1.5, 3, 9),
        qm.OverflowNetwork([1, 1], [1, 1], [1, 1], [60, 60], {0: [1]}),
        qm.OverflowNetwork([5, 5], [1, 1], [1, 1], [600, 600], {0: [1]}),
        qm.EarlyOverflowNetwork([1, 1], [1, 1], [1, 1], [5, 5]),
        qm.DoubleEndedQueue([qm.MAP.erlang(1, 2), 1], [1, 1]),
        qm.NModel([7, 1], np.array([10, 5]), np.array(5.0)),
        qm.SkippingQueue(1, 1, np.array([0.5, 0.5])),
    ],
    ids=lambda model: type(model).__name__,
)
def test_models_are_values_and_results_cross_processes(model):
    law = pickle.loads(pickle.dumps(model.stationary()))
    assert law.probabilities.sum() == pytest.approx(1)
    assert len(repr(law)) < 140
    assert len({model, replace(model), pickle.loads(pickle.dumps(model))}) == 1
