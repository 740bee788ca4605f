"""Checking a solver's evidence that a problem is infeasible."""

import numpy as np

from ..arrays import Floats, offsets
from .problem import ConicProblem, packed_size, unpacked_stack

REACH = 1e7


def _in_the_cones(z: Floats, cones: tuple[int, ...]) -> bool:
    orders = np.array(cones)
    tops = offsets(packed_size(orders))[:-1]
    for order in np.unique(orders).tolist():
        matrices = unpacked_stack(z[tops[orders == order, None] + np.arange(int(packed_size(order)))], order)
        diagonal = np.einsum("bii->bi", matrices)
        scale = np.sqrt(np.where(diagonal > 0, diagonal, np.finfo(float).tiny))
        if not np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None, :]).min() > -1e-12:
            return False
    return True


def is_ray(problem: ConicProblem, z: Floats) -> bool:
    """Whether z lies in the cones, with b'z < 0 and A'z next to nothing.

    Any feasible x has x'A'z <= b'z. So its terms x_j A_j, each taken by its largest entry, would have to add up to
    REACH times the typical entry of b, where z decides what is typical.
    """
    if not (len(z) and np.vdot(z, z) < 1e200 and (depth := -(problem.b @ z)) > 1e-10 * (abs(problem.b) @ abs(z))):
        return False
    typical = abs(problem.b) @ abs(z) / abs(z).sum()
    columns = abs(problem.A).max(axis=0).toarray().ravel()
    with np.errstate(all="ignore"):
        return bool((abs(problem.A.T @ z) * typical * REACH <= depth * columns).all()) and _in_the_cones(
            z, problem.cones
        )
