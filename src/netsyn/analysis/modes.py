"""Unstable modes that no input reaches or no sensor sees, by the Hautus test."""

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, classes
from ..model.blocks import BlockSystem


def _stuck(A: Floats, B: Floats) -> tuple[int, complex] | None:
    """The first pair in a stack that is not stabilisable, and the pole at fault."""
    poles = np.linalg.eigvals(A)
    which, pole = np.nonzero(poles.real >= -1e-14 * abs(A).max(axis=(1, 2))[:, None])
    norms = np.linalg.norm(B[which], axis=1, keepdims=True)
    shifted = A[which] - poles[which, pole, None, None] * np.eye(A.shape[1])
    pencil = np.concatenate([shifted, B[which] / np.where(norms > 0, norms, 1.0)], axis=2)
    for j in np.flatnonzero(np.linalg.svd(pencil, compute_uv=False)[:, -1] < 1e-12):
        return int(which[j]), complex(poles[which[j], pole[j]])
    return None


def _rows(matrix: sp.csr_array, rows: slice) -> Floats:
    """Some rows of a sparse matrix, without its empty columns."""
    part = matrix[rows]
    return part[:, np.unique(part.indices)].toarray()


def hidden_mode(plant: BlockSystem, chosen: Ints, sensing: bool) -> tuple[int, complex, bool] | None:
    """A subsystem of a balanced plant with an unstable mode that it cannot control, or that nobody measures.

    Returns the subsystem, the pole, and whether the couplings miss the mode too. If so, no controller
    exists; otherwise all that is known is that no block-diagonal certificate does.
    """
    key, signal = ("Cy", "y") if sensing else ("Bu", "u")
    for same in classes(plant.sizes["x"][chosen], plant.sizes[signal][chosen]):
        index = chosen[same]
        while len(index):
            A, B = plant.stack("A", index, index), plant.stack(key, index, index)
            A, B = (A.mT, B.mT) if sensing else (A, B)
            if (found := _stuck(A, B)) is None:
                break
            i, own, index = int(index[found[0]]), A[found[0]], index[found[0] + 1 :]
            whole, inputs = (sp.csr_array(m.T if sensing else m) for m in (plant["A"], plant[key]))
            states = slice(*plant.starts["x"][i : i + 2])
            reach = _rows(inputs, states)  # takes in the neighbours' sensors
            if (found := _stuck(own[None], reach[None])) is None:
                continue
            others = whole @ sp.diags_array(1.0 * (plant.owners("x") != i))
            certain = _stuck(own[None], np.hstack([reach, _rows(others, states)])[None]) is not None
            return i, found[1], certain
    return None
