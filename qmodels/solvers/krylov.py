"""Classical iterations that SciPy lacks. Each starts from zero and yields (x, residual norm)."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from qmodels.checks import Floats

Iterates = Iterator[tuple[Floats, float]]


def orthodir(matrix: LinearOperator, right: Floats) -> Iterates:
    """Minimize the residual over the Krylov space, along directions with orthonormal images."""
    x, residual, direction = np.zeros(len(right)), right, right
    previous: list[tuple[Floats, Floats]] = []
    while True:
        image = matrix @ direction
        for old_direction, old_image in previous:
            overlap = old_image @ image
            direction, image = direction - overlap * old_direction, image - overlap * old_image
        length = np.linalg.norm(image)
        direction, image = direction / length, image / length
        previous.append((direction, image))
        step = image @ residual
        x, residual, direction = x + step * direction, residual - step * image, image
        yield x, float(np.linalg.norm(residual))


def craig(matrix: LinearOperator, right: Floats) -> Iterates:
    """Run conjugate gradients on A Aᵀ y = b with x = Aᵀ y, which minimizes the error in x."""
    x, residual, direction = np.zeros(len(right)), right, matrix.T @ right
    size = residual @ residual
    while True:
        step = size / (direction @ direction)
        x, residual = x + step * direction, residual - step * (matrix @ direction)
        size, previous = residual @ residual, size
        yield x, float(np.sqrt(size))
        direction = matrix.T @ residual + size / previous * direction


def sor(matrix: sparse.csr_array, right: Floats, relaxation: float) -> Iterates:
    """Sweep through the unknowns in order, moving each `relaxation` times as far as it asks."""
    lower = sparse.tril(matrix, -1) + sparse.diags_array(matrix.diagonal() / relaxation)
    sweep = splu(lower.tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0).solve
    x, residual = np.zeros(len(right)), right
    while True:
        x = x + sweep(residual)
        residual = right - matrix @ x
        yield x, float(np.linalg.norm(residual))
