"""The compiled cone data against direct evaluation of the same matrices."""

import numpy as np
import pytest

from netsyn.conic.compiler import Compiler, Inequalities
from netsyn.conic.expression import block
from netsyn.conic.reduction import without_constant_rows


def packed(matrix):
    r, c = np.tril_indices(len(matrix))
    return ((matrix + matrix.T) / 2)[r, c] * np.where(r == c, 1, np.sqrt(2))


def written(seed, density=0.6):
    random = np.random.default_rng(seed)
    A, B, C = (random.normal(size=(5, *s)) * (random.random(s) < density) for s in ((3, 3), (3, 2), (2, 3)))
    lmi = Inequalities(5)
    g, Y, L = lmi.scalar(), lmi.symmetric(3), lmi.matrix(2, 3, [[True, False, True], [True, True, True]])
    lmi.negative(block([[2 * (A @ Y + B @ L), B], [C @ Y - L, -(g * np.eye(2))]]))
    lmi.positive(Y.mT - np.eye(3))
    return lmi, (A, B, C), (Y, L)


@pytest.mark.parametrize("seed", range(5))
def test_cone_data_is_the_inequality(seed):
    lmi, (A, B, C), variables = written(seed)
    batch, x = Compiler()(lmi), np.random.default_rng(seed).normal(size=(5, lmi.unknowns))
    Y, L = (variable.value(x) for variable in variables)
    assert batch.cones == (5, 3) and not L[:, 0, 1].any()
    for j in range(5):
        first = np.block([[2 * (A[j] @ Y[j] + B[j] @ L[j]), B[j]], [C[j] @ Y[j] - L[j], -x[j, 0] * np.eye(2)]])
        problem = batch.problem(j, np.zeros(lmi.unknowns))
        expected = np.append(packed(-first), packed(Y[j] - np.eye(3)))
        np.testing.assert_allclose(problem.b - problem.A @ x[j], expected, atol=1e-12)


def test_one_structure_is_planned_once():
    compiler = Compiler()
    first, second = compiler(written(0, 1.0)[0]), compiler(written(1, 1.0)[0])
    assert first.indices is second.indices and not np.array_equal(first.values, second.values)


def test_eliminating_constant_rows_keeps_the_feasible_set():
    random, lmi = np.random.default_rng(0), Inequalities(300)
    Y, B = lmi.symmetric(2), random.normal(size=(300, 2, 2))
    lmi.positive(block([[Y, B], [B.mT, np.array([[2.0, 0.5], [0.5, 1.0]])]]))
    whole = Compiler()(lmi)
    small, x = without_constant_rows(whole), random.normal([4, 0, 4], 1, (300, 3))
    holds = whole.holds(np.arange(300), x)
    assert small.cones == (2,) and 50 < holds.sum() < 250
    np.testing.assert_array_equal(small.holds(np.arange(300), x), holds)
