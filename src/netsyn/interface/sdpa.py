"""SDPA's sparse format, which most semidefinite solvers read."""

import numpy as np
import scipy.sparse as sp

from ..arrays import spans
from ..atomic import PathLike, replacing
from ..conic.problem import ConicProblem
from ..errors import InputError


def write_sdpa(problem: ConicProblem, path: PathLike) -> None:
    """Write a problem, atomically, as: minimise q'x subject to sum x_j F_j - F_0 positive semidefinite."""
    if not isinstance(problem, ConicProblem) or problem.P.count_nonzero():
        raise InputError("SDPA's format takes a ConicProblem without a quadratic cost")
    orders = np.array(problem.cones)
    heights = spans(0, orders) + 1  # of each column of each cone's upper triangle
    cone = np.repeat(np.repeat(np.arange(len(orders)), orders), heights) + 1
    row, column = spans(0, heights) + 1, np.repeat(heights, heights)
    # Solvers refuse an unknown that appears in no constraint.
    used = np.flatnonzero((abs(problem.A).sum(axis=0) > 0) | (problem.q != 0))
    data = sp.hstack([sp.csc_array(problem.b[:, None]), problem.A[:, used]], format="csc")
    data.eliminate_zeros()
    entries = data.tocoo()
    at = entries.row
    values = -entries.data * np.where(row[at] == column[at], 1.0, np.sqrt(0.5))
    with replacing(path) as stream:
        head = [len(used)], [len(orders)], problem.cones, problem.q[used].tolist()
        stream.write("".join(" ".join(map(str, line)) + "\n" for line in head).encode())
        np.savetxt(stream, np.column_stack([entries.col, cone[at], row[at], column[at], values]), "%d %d %d %d %.17g")
