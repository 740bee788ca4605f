"""The exponential of a sparse matrix, applied to one vector after another."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import scipy.sparse as sp
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply, splu

from ..arrays import Floats
from ..errors import InputError

LARGEST_DENSE = 600
_MILD = 30.0  # the norm up to which a Taylor series is cheaper than solving
_SHIFT = 0.1  # of a step; the Krylov space converges best near it
_DIMENSION, _TOLERANCE = 40, 1e-10
_MOST_HALVINGS = 12

Flow = Callable[[Floats], Floats]


def _balanced(matrix: sp.csr_array) -> tuple[sp.csr_array, Floats]:
    """Osborne's scaling, so that neither the cost nor the accuracy depends on the units of the states."""
    squares = (matrix - sp.diags_array(matrix.diagonal())).power(2)
    floor, weight = np.maximum(matrix.diagonal() ** 2, 1.0), np.ones(matrix.shape[0])
    for _ in range(20):
        rows, columns = squares @ weight / weight, squares.T @ (1 / weight) * weight
        weight *= ((rows + floor) / (columns + floor)) ** 0.25
    scale = np.sqrt(weight)
    return sp.csr_array(sp.diags_array(1 / scale) @ matrix @ sp.diags_array(scale)), scale


def _krylov(solve: Flow, vector: Floats) -> Floats | None:
    """exp(M) v from the Krylov space of (I - _SHIFT M)^-1, which `solve` applies; None if that does not converge.

    This is the method of van den Eshof and Hochbruck (2006). Its cost does not grow with the speed of decaying modes.
    """
    basis, H = np.empty((_DIMENSION + 1, len(vector))), np.zeros((_DIMENSION + 1, _DIMENSION))
    size, last = np.linalg.norm(vector), np.full(1, np.inf)
    basis[0] = vector / size
    for m in range(1, _DIMENSION + 1):
        new = solve(basis[m - 1])
        for _ in range(2):
            along = basis[:m] @ new
            new -= along @ basis[:m]
            H[:m, m - 1] += along
        H[m, m - 1] = np.linalg.norm(new)
        exhausted = H[m, m - 1] <= 1e-14 * np.linalg.norm(H[:m, m - 1])
        if exhausted or m % 3 == 0:
            found = expm((np.eye(m) - np.linalg.inv(H[:m, :m])) / _SHIFT)[:, 0]
            if exhausted or np.linalg.norm(found - np.pad(last, (0, m - len(last)))) <= _TOLERANCE:
                return size * (found @ basis[:m])
            last = found
        basis[m] = new / H[m, m - 1]
    return None


def _stiff(matrix: sp.csr_array) -> Flow:
    """In equal parts, as many as the fastest oscillation has needed so far."""
    halvings = 0

    @cache
    def solver(halvings: int) -> Flow | None:
        try:
            return splu(sp.csc_array(sp.eye_array(matrix.shape[0]) - _SHIFT / 2**halvings * matrix)).solve
        except RuntimeError:  # a pole exactly at the shift
            return None

    def in_parts(vector: Floats) -> Floats | None:
        for _ in range(2**halvings):
            if not 0 < np.linalg.norm(vector) < np.inf:
                return vector if np.linalg.norm(vector) == 0 else vector * np.nan
            if (solve := solver(halvings)) is None or (moved := _krylov(solve, vector)) is None:
                return None
            vector = moved
        return vector

    def flow(vector: Floats) -> Floats:
        nonlocal halvings
        while (moved := in_parts(vector)) is None:
            if (halvings := halvings + 1) > _MOST_HALVINGS:
                raise InputError("the loop oscillates thousands of times within one step; choose a shorter dt")
        return moved

    return flow


def exponential(matrix: sp.csr_array) -> Flow:
    """The map from v to exp(matrix) v. NumPy's warnings about overflow are left to the caller."""
    matrix, scale = _balanced(matrix)
    if matrix.shape[0] <= LARGEST_DENSE:
        flow: Flow = expm(matrix.toarray()).dot
    elif abs(matrix).sum(axis=0).max() <= _MILD:
        flow = partial(expm_multiply, matrix)
    else:
        flow = _stiff(matrix)
    return lambda vector: scale * flow(vector / scale)
