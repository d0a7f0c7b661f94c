"""Models whose values other projects have published."""

import qmodels as qm


def tandem(c):
    """Hermanns, Meyer-Kayser and Siegle's tandem queue, as in the QComp set (CC BY 4.0)."""

    def moves(state):
        first, phase, second = state
        yield (first + 1, phase, second), 4 * c * (first < c)
        yield (first, 2, second), 0.2 * (first > 0 and phase == 1)
        yield (first - 1, 1, second + 1), (1.8, 2)[phase - 1] * (first > 0 and second < c)
        yield (first, phase, second - 1), 4 * (second > 0)

    return qm.Chain.from_rules((0, 1, 0), moves)
