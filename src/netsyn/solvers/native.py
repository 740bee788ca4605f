"""netsyn's own interior-point solver, for many small cones. Clarabel takes any problem on which it fails."""

import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from netsyn_kernels.interior import driver
from netsyn_kernels.interior.plan import Plan, Shape, TooLarge, planned
from netsyn_kernels.interior.records import SOLVED, Options

from ..arrays import Flags, Floats
from ..conic.problem import Batch, ConicProblem, Problems
from ..conic.rays import is_ray
from ..progress import log
from .clarabel import Clarabel
from .protocol import FAILURE, STATUS, Solution, Solutions, SolveRequest, SolverStatus, finite

LOCKSTEP_UP_TO = 60  # unknowns. It depends on the pattern alone, so that no result depends on the size of its batch
UNSPLIT_UP_TO = 150  # the order of a sparse cone, which Clarabel can split and this solver cannot
_KEPT_PLANS = 200_000  # the entries of A in the patterns that are remembered, beside the latest
_LOADING = threading.Lock()


def load_kernels() -> None:
    """Load the solver's machine code, compiling it if there is none. The log's records have `compiling` set."""
    with _LOADING:
        began, compiling = time.perf_counter(), any(kernel.needs_compiling for kernel in driver.KERNELS)
        if compiling:
            log.info("compiling the native solver, which is needed only once", extra={"compiling": True})
        for kernel in driver.KERNELS:
            kernel.load()
        if compiling:
            log.info("compiled the native solver in %.0f s", time.perf_counter() - began, extra={"compiling": False})


def is_saved() -> bool:
    return all(kernel.is_stored for kernel in driver.KERNELS)


def _canonical(matrix: Any) -> Any:
    if matrix.format == "csc" and matrix.has_canonical_format:
        return matrix
    matrix = sp.csc_array(matrix, copy=True)
    matrix.sum_duplicates()
    return matrix


def _finite_rows(numbers: driver.Numbers) -> Flags:
    return np.all([np.einsum("ij,ij->i", rows, rows) < 1e100 for rows in numbers], axis=0)


class _Instance:
    def __init__(self, solver: "Native", problem: ConicProblem, request: SolveRequest) -> None:
        self._solver, self._request, self._cones = solver, request, problem.cones
        self._A, self._P = _canonical(problem.A), _canonical(problem.P)
        if (self._P.indices > np.repeat(np.arange(self._P.shape[1]), np.diff(self._P.indptr))).any():
            self._P = sp.triu(self._P, format="csc")  # as the other solvers do

    def solve(self, q: Floats, b: Floats) -> Solution:
        A, P = self._A, self._P
        constraints = Batch(A.indptr, A.indices, A.data[None], np.asarray(b, float)[None], self._cones)
        problems = Problems(constraints, np.asarray(q, float)[None], P, P.data[None])
        solutions = self._solver.solve_batch(problems, self._request)
        return replace(solutions[0], fallback=bool(solutions.fallbacks))


class Native:
    """Without `fallback`, a problem on which it fails ends as inaccurate or failed."""

    name = "native"
    interior = True

    def __init__(self, fallback: bool = True) -> None:
        self._fallback, self._lock = fallback, threading.Lock()
        self._plans: dict[tuple[Any, ...], Plan] = {}
        load_kernels()

    def setup(self, problem: ConicProblem, request: SolveRequest) -> _Instance:
        return _Instance(self, problem, request)

    def _plan(self, batch: Batch, P: sp.csc_array | None) -> Plan:
        arrays = (batch.indptr, batch.indices) if P is None else (batch.indptr, batch.indices, P.indptr, P.indices)
        key = (batch.cones, *((array.dtype, array.tobytes()) for array in arrays))
        with self._lock:
            if (plan := self._plans.get(key)) is None:
                if sum(kept.nonzeros for kept in self._plans.values()) > _KEPT_PLANS:
                    self._plans.clear()
                rows = columns = np.zeros(0, np.int64)
                if P is not None:
                    rows, columns = P.indices, np.repeat(np.arange(P.shape[1]), np.diff(P.indptr))
                shape = Shape(batch.indptr, batch.indices, np.array(batch.cones), rows, columns)
                plan = self._plans[key] = planned(shape, batch.unknowns <= LOCKSTEP_UP_TO)
        return plan

    def _attempt(
        self, problems: Problems, request: SolveRequest, start: Solutions | None, deadline: float
    ) -> tuple[Floats, Floats, Flags, Flags]:
        """The primal and dual points, which problems are solved, and which have usable numbers."""
        batch, count = problems.constraints, len(problems)
        quadratic = np.zeros((count, 0)) if problems.quadratic is None else problems.quadratic
        numbers = driver.Numbers(batch.values, quadratic, problems.q, batch.b)
        usable, plan = _finite_rows(numbers), None
        if batch.cones and batch.unknowns and not (request.sparse_cones and max(batch.cones) > UNSPLIT_UP_TO):
            with suppress(TooLarge):
                plan = self._plan(batch, problems.P)
        if plan is None or not usable.any():
            return np.full(problems.q.shape, np.nan), np.full(batch.b.shape, np.nan), np.zeros(count, bool), usable
        options = Options(accuracy=float(request.accuracy), feasibility=min(float(request.feasibility), 1e-9))
        warm = None
        if start is not None and start.dual is not None:
            warm = driver.Start(start.x, start.dual, start.solved & start.found)
        status, _, x, z = driver.solve(plan, numbers, options, deadline, warm)
        if warm is not None and len(rows := np.flatnonzero(warm.known & (status != SOLVED))):
            cold = driver.solve(plan, driver.Numbers(*(array[rows] for array in numbers)), options, deadline)
            status[rows], x[rows], z[rows] = cold.status, cold.x, cold.z
        return x, z, usable & (status == SOLVED), usable

    def solve_batch(self, problems: Problems, request: SolveRequest, start: Solutions | None = None) -> Solutions:
        deadline = time.perf_counter() + request.seconds
        x, z, solved, usable = self._attempt(problems, request, start, deadline)
        status, fallbacks = np.full(len(problems), SolverStatus.SOLVED.value, STATUS), 0
        for row in np.flatnonzero(~solved).tolist():
            problem, seconds = problems[row], deadline - time.perf_counter()
            if not usable[row]:
                answer = FAILURE
            elif is_ray(problem, z[row]):
                answer = Solution(SolverStatus.INFEASIBLE, None, z[row] / -(problem.b @ z[row]))
            else:
                answer = Solution(SolverStatus.INACCURATE, x[row], z[row]) if finite(x[row], z[row]) else FAILURE
                if self._fallback and seconds > 0:
                    other = Clarabel().setup(problem, replace(request, seconds=seconds)).solve(problem.q, problem.b)
                    answer, fallbacks = answer if other.status is SolverStatus.FAILED else other, fallbacks + 1
            status[row] = answer.status.value
            x[row], z[row] = (np.nan if point is None else point for point in (answer.x, answer.dual))
        return Solutions(status, x, z if request.dual else None, fallbacks)
