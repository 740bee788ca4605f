"""Second solves for one node, where its unknowns differ so much in size that the first cannot be trusted."""

import numpy as np

from ..arrays import Floats
from ..conditions.slots import Conditions
from ..conic.conditioning import around_point
from ..conic.problem import Batch, ConicProblem
from ..solvers.protocol import SolveRequest
from .request import Request

_PASSES = 8
_LARGE_UNKNOWN = 300.0  # in balanced units
_LARGEST = 400  # unknowns, since the restated problem is dense


def _solved_near(request: Request, problem: ConicProblem, x: Floats, advice: SolveRequest) -> Floats | None:
    restated, T = around_point(problem, x)
    step = request.interior.solve(restated, advice).x
    return None if step is None else x + T @ step


def is_doubtful(x: Floats) -> bool:
    return len(x) <= _LARGEST and abs(x).max() > _LARGE_UNKNOWN


def refined_minimum(request: Request, part: Conditions, row: int, level: float, x: Floats) -> Floats:
    """Minimise the node's gamma down to `level` again and again, each time around the last point."""
    batch, cost, best = part.batch, part.slots.cost, None
    problem = batch.problem(row, part.objective, part.above(np.array([row]), level)[0])
    for _ in range(_PASSES):
        # A rough solve stops well inside the cones, which is the best place for the next to start from.
        if (new := _solved_near(request, problem, x, SolveRequest(1e-2))) is None:
            break
        x = new
        if batch.holds(np.array([row]), x[None])[0]:
            settled = best is not None and x[cost] > best[cost] * (1 - request.options.tol / 20)
            best = x if best is None or x[cost] < best[cost] else best
            if settled:
                break
    return x if best is None else best


def refined_centre(request: Request, batch: Batch, row: int, gamma: float, x: Floats, size: Floats) -> Floats:
    """A point inside what the node allows at this gamma, found from one that is near, with size'x kept small.

    The very middle can lie so far out that rounding swamps the certificate.
    """
    rest = batch.take(np.array([row])).fixed(np.array([[gamma]]))
    centre = _solved_near(request, rest.problem(0, np.zeros(rest.unknowns)), x[1:], SolveRequest())
    if centre is None:
        return np.append(gamma, x[1:])
    small = centre
    for _ in range(2):
        if (edge := _solved_near(request, rest.problem(0, size[1:]), small, SolveRequest(1e-4))) is not None:
            share = np.clip(size[1:] @ edge / (size[1:] @ small), 1e-3, 0.5)
            small = edge + share * (small - edge)
    return np.append(gamma, small if rest.holds(np.zeros(1, np.int64), small[None])[0] else centre)
