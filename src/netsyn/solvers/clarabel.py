"""Clarabel: an interior-point solver, updated in place between solves."""

from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np

from ..arrays import Floats
from ..conic.problem import ConicProblem
from .protocol import FAILURE, Solution, SolveRequest, SolverStatus, finite

_STATUS = {
    "Solved": SolverStatus.SOLVED,
    "AlmostSolved": SolverStatus.SOLVED,  # it still met the reduced tolerances
    "PrimalInfeasible": SolverStatus.INFEASIBLE,
    "AlmostPrimalInfeasible": SolverStatus.INFEASIBLE,
    "MaxIterations": SolverStatus.INACCURATE,
    "MaxTime": SolverStatus.INACCURATE,
    "InsufficientProgress": SolverStatus.INACCURATE,
    "NumericalError": SolverStatus.INACCURATE,
}
_LONG_SOLVE = 2000  # rows, from which Ctrl-C should not wait for the solve to end


def _plain(matrix: Any) -> Any:
    """A CSC matrix made of lists, which Clarabel reads several times faster than arrays."""
    if matrix.format != "csc":  # Clarabel would read CSR as its transpose
        matrix = matrix.tocsc()
    if len(matrix.data) > 100_000:
        return matrix
    return SimpleNamespace(
        shape=matrix.shape,
        indptr=matrix.indptr.tolist(),
        indices=matrix.indices.tolist(),
        data=matrix.data.tolist(),
        has_canonical_format=True,
    )


class _Instance:
    def __init__(self, problem: ConicProblem, request: SolveRequest) -> None:
        self._problem, self._request = problem, request
        self._live: Any = None

    def _build(self, q: Floats, b: Floats, careful: bool) -> Any:
        problem, request = self._problem, self._request
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1  # its thread pool hangs in a forked child
        # Clarabel refuses data updates once it has dropped a row or split a cone.
        settings.presolve_enable = False
        settings.chordal_decomposition_enable = request.sparse_cones and not careful
        settings.tol_gap_abs = settings.tol_gap_rel = request.accuracy
        settings.iterative_refinement_enable = careful
        settings.time_limit = request.seconds
        cones = [clarabel.PSDTriangleConeT(n) if n > 1 else clarabel.NonnegativeConeT(1) for n in problem.cones]
        return clarabel.DefaultSolver(_plain(problem.P), q.tolist(), _plain(problem.A), b.tolist(), cones, settings)

    def _attempt(self, q: Floats, b: Floats, careful: bool) -> Solution:
        try:
            if careful or self._live is None or not self._live.is_data_update_allowed():
                self._live = self._build(q, b, careful)
            else:
                self._live.update(q=q.tolist(), b=b.tolist())
            result = _interruptible(self._live) if len(b) >= _LONG_SOLVE else self._live.solve()
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            self._live = None  # after a panic it panics on good data too
            return FAILURE
        status = _STATUS.get(str(result.status), SolverStatus.FAILED)
        dual = np.array(result.z) if self._request.dual else None
        if status is SolverStatus.INFEASIBLE:
            return Solution(status, None, dual)
        x = np.array(result.x)
        return Solution(status, x, dual) if status is not SolverStatus.FAILED and finite(x) else FAILURE

    def solve(self, q: Floats, b: Floats) -> Solution:
        if not finite(q, b) or (self._live is None and not finite(self._problem.A.data, self._problem.P.data)):
            return FAILURE
        first = self._attempt(q, b, careful=False)
        if first.status in (SolverStatus.SOLVED, SolverStatus.INFEASIBLE) or self._timed_out():
            return first
        # The scaling dates from the first cost, and refinement was off: either can spoil a solve.
        second = self._attempt(q, b, careful=True)
        return first if second is FAILURE else second

    def _timed_out(self) -> bool:
        return self._live is not None and str(self._live.get_info().status) == "MaxTime"


def _interruptible(live: Any) -> Any:
    """Solve, giving Python a chance to notice Ctrl-C after every iteration."""

    def watch() -> Any:
        # Python raises a pending KeyboardInterrupt on entering a function, where Clarabel would print it
        # and go on. A generator is resumed inside its `try`.
        try:
            while True:
                yield False
        except KeyboardInterrupt:
            yield True

    watcher = watch()
    next(watcher)
    live.set_termination_callback(watcher.send)
    result = live.solve()
    if str(result.status) == "CallbackTerminated":
        raise KeyboardInterrupt
    return result


class Clarabel:
    name = "clarabel"
    interior = True

    def setup(self, problem: ConicProblem, request: SolveRequest) -> _Instance:
        return _Instance(problem, request)
