"""Restating a small problem around a point, so that it is well conditioned there."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, offsets
from .problem import ConicProblem, packed_size, packed_stack, unpacked_stack

_FLOOR = 1e-7  # a slack this much smaller than its diagonal is taken for rounding


def around_point(problem: ConicProblem, x: Floats) -> tuple[ConicProblem, Floats]:
    """An equivalent dense problem in d, and the matrix T with which the original unknowns are x + T d.

    Each cone is turned so that the slack at x is near the identity, and the columns are made orthonormal.
    """
    data = np.column_stack([problem.b - problem.A @ x, problem.A.toarray()])
    tops = offsets(packed_size(np.array(problem.cones)))
    for order, top, end in zip(problem.cones, tops, tops[1:]):
        matrices = unpacked_stack(data[top:end].T, order)
        size = abs(np.diag(matrices[0])) if order > 1 else np.ones(1)
        scale = np.maximum(size, _FLOOR * min(size.max() or 1.0, 1.0)) ** -0.5
        values, vectors = np.linalg.eigh(matrices[0] * scale * scale[:, None])
        turn = scale[:, None] * vectors / np.sqrt(np.maximum(abs(values), _FLOOR if order > 1 else 1.0))
        data[top:end] = packed_stack(turn.T @ matrices @ turn).T
    lengths = np.linalg.norm(data[:, 1:], axis=0)
    lengths[lengths == 0] = 1.0
    left, singular, right = np.linalg.svd(data[:, 1:] / lengths, full_matrices=False)
    kept = singular > 1e-13 * singular[0]
    T = right[kept].T / singular[kept] / lengths[:, None]
    q = problem.q @ T
    P, A = sp.csc_array((len(q), len(q))), sp.csc_array(left[:, kept])
    return replace(problem, P=P, q=q / (np.linalg.norm(q) or 1.0), A=A, b=data[:, 0].copy()), T
