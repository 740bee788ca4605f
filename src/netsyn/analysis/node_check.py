"""The paper's own conditions, evaluated node by node for given subcontrollers and multipliers."""

import numpy as np

from ..arrays import Flags, Floats, symmetric
from ..conditions.nodes import Nodes, Subcontrollers, closed
from ..conditions.structure import Structure
from ..conic.expression import signals
from .certificate import SAFETY


def _positive(matrices: Floats) -> Flags:
    diagonal = np.einsum("bii->bi", matrices)
    usable = (diagonal > 0).all(axis=1) & np.isfinite(matrices).all(axis=(1, 2))
    scale = diagonal[usable] ** -0.5
    usable[usable] = np.linalg.eigvalsh(matrices[usable] * scale[:, :, None] * scale[:, None, :])[:, 0] > SAFETY
    return usable


def nodes_hold(open_nodes: Nodes, k: Subcontrollers, flat: Floats, gamma: float | Floats) -> Flags:
    """Whether each node's condition holds strictly. It is taken in terms of X, so nothing is inverted."""
    nodes = closed(open_nodes, k)
    x, zeta, pi, w = signals(nodes.nx, nodes.nz, nodes.F.shape[1] - nodes.nx - nodes.nz, nodes.nw)
    e = np.concatenate([k.X @ x, np.tile(np.vstack([zeta, pi]), (len(nodes), 1, 1))], axis=1)
    form = 2 * e.mT @ nodes.F @ np.vstack([x, w]) - gamma * (zeta.T @ zeta + w.T @ w)
    for (p, q), multiplier in zip(nodes.port_slices, nodes.multipliers(flat)):
        s = np.concatenate([nodes.H[:, :, p].mT @ e, e[:, q]], axis=1)
        form += s.mT @ multiplier @ s
    return _positive(k.X) & _positive(-symmetric(form))


def ties_hold(structure: Structure, flat: Floats) -> bool:
    """Whether the multipliers satisfy the conditions among themselves."""
    shared = np.zeros(structure.shared)
    shared[structure.unknown] = flat * structure.sign
    return all(tie.holds(np.zeros(1, np.int64), shared[None, columns])[0] for tie, columns in structure.ties)


def group_fault(structure: Structure, controllers: list[Subcontrollers], flat: Floats, gamma: float) -> str | None:
    """Why a grouped design's conditions do not hold, or None if they do. The work does not depend on N."""
    if not all(nodes_hold(nodes, k, flat, gamma).all() for nodes, k in zip(structure.batches, controllers)):
        return "a group's condition fails"
    return None if ties_hold(structure, flat) else "a coupling type's condition fails"
