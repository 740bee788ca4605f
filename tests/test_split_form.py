"""Splitting a sparse inequality into cones, against dense eigenvalues."""

import numpy as np
import pytest
import scipy.sparse as sp

from netsyn import SolveRequest
from netsyn.conic.split_form import Form, SplitForms, Term, diagonal
from netsyn.solvers.clarabel import Clarabel


def tree_matrix(seed, parent):
    """Symmetric, with the pattern of a tree, for which the split loses nothing."""
    random, child = np.random.default_rng(seed), np.arange(1, len(parent) + 1)
    below = sp.csr_array((random.normal(size=len(child)), (child, parent)), shape=(len(child) + 1,) * 2)
    return sp.csr_array(below + below.T + sp.diags_array(random.normal(size=len(child) + 1)))


def below_level(matrix, scale, wide):
    """The form x'(M - t I) x, in the one unknown t."""
    home, eye = np.arange(matrix.shape[0]), sp.eye_array(matrix.shape[0], format="csr")
    return [Form([Term(eye, diagonal(home), matrix), Term(eye, diagonal(home, 0), -eye)], home, scale, wide)]


@pytest.mark.parametrize(
    "parent", [np.arange(11), np.zeros(30, int), np.arange(20) // 3], ids=["chain", "star", "tree"]
)
def test_the_least_level_is_the_largest_eigenvalue_for_any_numbers_on_the_compiled_pattern(parent):
    size, one = len(parent) + 1, np.ones(1)
    wide = np.bincount(parent, minlength=size) > 10
    program = SplitForms(below_level(tree_matrix(0, parent), np.ones(size), wide), 1)
    assert max(program.orders) <= 6
    for seed in (1, 2):
        matrix, scale = tree_matrix(seed, parent), np.random.default_rng(seed).uniform(0.5, 2, size)
        problem = program.problem(below_level(matrix, scale, wide), 3 * one, 2 * one, one, 0 * one, 1e-6)
        x = Clarabel().setup(problem, SolveRequest()).solve(problem.q, problem.b).x
        assert 3 + 2 * x[0] == pytest.approx(np.linalg.eigvalsh(matrix.toarray())[-1], abs=1e-3)
        assert program.holds(problem, x, 1e-6)
        assert not program.holds(problem, x - 0.01 * np.eye(len(x))[0], 1e-6)


def test_entries_outside_the_compiled_pattern_are_refused():
    chain, star, one = tree_matrix(0, np.arange(4)), tree_matrix(0, np.zeros(4, int)), np.ones(1)
    program = SplitForms(below_level(chain, np.ones(5), None), 1)
    with pytest.raises(ValueError, match="outside the pattern"):
        program.problem(below_level(star, np.ones(5), None), one, one, one, one, 0.0)
