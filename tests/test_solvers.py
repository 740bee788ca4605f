"""The contract that every solver adapter keeps."""

import os
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import netsyn
from netsyn.solvers import clarabel
from netsyn.solvers.forking import forked_map
from netsyn.solvers.native import Native
from netsyn.solvers.protocol import SolveRequest
from netsyn.solvers.scs import Scs
from test_compiler import packed

ORDERS = (3, 1, 4, 2, 1)


@pytest.fixture(params=[Scs, clarabel.Clarabel, lambda: Native(fallback=False)], ids=["scs", "clarabel", "native"])
def solver(request):
    return request.param()


def projection(seed, orders=ORDERS):
    """The nearest positive semidefinite matrices, which clipping the eigenvalues also gives."""
    random = np.random.default_rng(seed)
    targets = [(half := random.normal(size=(n, n))) + half.T for n in orders]
    clipped = [(vectors * np.maximum(values, 0)) @ vectors.T for values, vectors in map(np.linalg.eigh, targets)]
    q = -np.concatenate([packed(target) for target in targets])
    identity = sp.eye_array(len(q), format="csc")
    return netsyn.ConicProblem(identity, q, -identity, 0 * q, orders), np.concatenate([packed(m) for m in clipped])


@pytest.mark.parametrize("copies", [1, 120])
def test_solves_and_solves_again(solver, copies):
    instance = solver.setup(projection(0, ORDERS * copies)[0], SolveRequest(1e-9, repeated=True, dual=True))
    for seed in (0, 1, 2, 2):
        problem, expected = projection(seed, ORDERS * copies)
        solution = instance.solve(problem.q, problem.b)
        assert solution.status == "solved"
        np.testing.assert_allclose(solution.x, expected, atol=5e-3)
        np.testing.assert_allclose(solution.dual, expected + problem.q, atol=5e-3)


def test_right_hand_side_infeasibility_and_recovery(solver):
    A, q = sp.csc_array([[-1.0], [1.0]]), np.ones(1)
    instance = solver.setup(
        netsyn.ConicProblem(sp.csc_array((1, 1)), q, A, np.array([-1.0, 5]), (1, 1)), SolveRequest()
    )
    assert instance.solve(q, np.array([-6.0, 5])).status == "infeasible"
    for bad in (np.nan, np.inf, 1e200):
        assert instance.solve(np.array([bad]), np.array([-1.0, 5])).status == "failed"
    assert instance.solve(q, np.array([-2.0, 5])).x == pytest.approx(2, abs=1e-3)


def test_bad_matrix_is_a_status(solver):
    problem = projection(0)[0]
    problem = replace(problem, A=problem.A * np.nan)
    assert solver.setup(problem, SolveRequest()).solve(problem.q, problem.b).status == "failed"


def test_a_cut_short_solve_is_not_called_solved(solver):
    problem = netsyn.CompiledNetwork(netsyn.examples.paper_example()).conic_problem()
    assert solver.setup(problem, SolveRequest(seconds=1e-9)).solve(problem.q, problem.b).status != "solved"


def test_a_panic_leads_to_a_new_instance():
    class Panicking:
        def solve(self):
            raise type("PanicException", (BaseException,), {})

    problem, expected = projection(0)
    instance = clarabel.Clarabel().setup(problem, SolveRequest())
    instance._live = Panicking()
    np.testing.assert_allclose(instance.solve(problem.q, problem.b).x, expected, atol=5e-3)


def test_ctrl_c_is_not_swallowed(solver):
    network = netsyn.examples.mass_spring_damper(netsyn.examples.ring(1500))
    problem = netsyn.CompiledNetwork(network).conic_problem()
    instance = solver.setup(problem, SolveRequest(1e-12, 1e-12))
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        instance.solve(problem.q, problem.b)
        timer.join()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_work_of_a_child_that_dies_is_done_again():
    parent = os.getpid()
    assert forked_map(lambda j: j * j, 600, 3) == [j * j for j in range(600)]
    assert forked_map(lambda j: j if os.getpid() == parent else os._exit(1), 10**5, 2) == list(range(10**5))
