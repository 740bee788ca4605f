"""The native solver beside Clarabel, on the same cone data and at the same accuracy. Set-up is included."""

import numpy as np
import pytest

import netsyn
from netsyn.solvers.clarabel import Clarabel
from netsyn.solvers.native import Native

REQUEST = netsyn.SolveRequest(1e-6, 1e-6)


@pytest.mark.parametrize("network", ["ring1000", "grid", "load_frequency250", "complete20", "paper8"], indirect=True)
def test_solver_alone(benchmark, timed, fastest, network):
    problem = netsyn.CompiledNetwork(network).conic_problem()

    def least(solver):
        solution = solver.setup(problem, REQUEST).solve(problem.q, problem.b)
        assert solution.status == "solved"
        return np.dot(problem.q, solution.x)

    ours, found = timed(lambda: least(Native(fallback=False)), runs=5)
    peer, expected = fastest(lambda: least(Clarabel()), patience=2)
    assert found == pytest.approx(expected, rel=1e-3)
    benchmark.extra_info.update(unknowns=len(problem.q), native=ours, clarabel=peer, speedup=peer / ours)
