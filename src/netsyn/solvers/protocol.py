"""What netsyn asks of a conic solver."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol, runtime_checkable

import numpy as np

from ..arrays import Floats
from ..conic.problem import ConicProblem


class SolverStatus(StrEnum):
    """How a solve ended. With INACCURATE, x is finite but promises nothing."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer: the primal point, and if available the dual one, packed like b."""

    status: SolverStatus
    x: Floats | None = None
    dual: Floats | None = None


@dataclass(frozen=True)
class SolveRequest:
    """Advice on how to solve; a solver may ignore any of it."""

    accuracy: float = 1e-7  # relative, of the objective
    feasibility: float = 1e-8  # of the constraints
    seconds: float = float("inf")
    repeated: bool = False  # the problem is small and will be solved many times
    sparse_cones: bool = False  # some cone is large and sparse, and worth splitting
    dual: bool = False  # the dual point is wanted


class SolverInstance(Protocol):
    """One problem, set up and ready to be solved any number of times."""

    def solve(self, q: Floats, b: Floats) -> Solution:
        """Solve with this cost and right-hand side; P and A never change."""
        ...


@runtime_checkable
class Solver(Protocol):
    """A conic solver. Pass any such object as `solver=`."""

    name: str

    def setup(self, problem: ConicProblem, request: SolveRequest) -> SolverInstance: ...


FAILURE = Solution(SolverStatus.FAILED)


def finite(*arrays: Floats) -> bool:
    """Both solvers misbehave on infinities and NaN, and Clarabel panics on numbers near overflow."""
    return all(np.vdot(array, array) < 1e100 for array in arrays)
