"""Values from the QComp benchmark set (CC BY 4.0), for the tandem queue."""

import pytest

from tests.outside_cases import tandem


def present(state):
    return state[0] + state[2]


@pytest.mark.parametrize(
    ("c", "states", "mean", "digits", "early", "early_digits"),
    [
        (5, 66, 5.679249959967679, 12, 3.576667592, 9),
        (31, 2016, 31.81500388515128, 11, 24.44505, 5),
        # The set archives 256.2768 here, from an iteration that stopped too soon.
        (255, 130_816, 255.82809698, 8, 203.8965572, 7),
    ],
)
def test_the_tandem_queue(c, states, mean, digits, early, early_digits):
    chain = tandem(c)
    assert len(chain.states) == states
    assert chain.stationary().expect(present) == pytest.approx(mean, abs=10.0**-digits)
    assert chain.transient([0.2]).expect(present) == pytest.approx(early, abs=10.0**-early_digits)
