"""The check that every controller passes before it is returned.

It starts from the plant, the controller and the Lyapunov blocks as the user sees them, and uses nothing of
the conditions that produced them.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from netsyn_kernels.definite import splits_over_edges

from ..arrays import Ints, offsets, spans
from ..model.blocks import BlockSystem, among, canonical
from ..model.certificate import Certificate, Shares
from ..model.data import ControllerData, NetworkData
from .closed_loop import close_loop

# The part of the diagonal that a matrix must be able to spare, so that rounding cannot decide the answer.
SAFETY = 1e-12


def _by_elimination(matrix: sp.csr_array) -> bool:
    """Whether a symmetric matrix is positive definite. The cost depends on the fill, so on the graph."""
    diagonal = matrix.diagonal()
    if not (np.isfinite(matrix.data).all() and (diagonal > 0).all()):
        return False
    scale = sp.diags_array(1 / np.sqrt(diagonal))
    shifted = sp.csc_array(scale @ matrix @ scale - SAFETY * sp.eye_array(len(diagonal)))
    try:
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # an exactly zero pivot
        return False
    return bool(np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all())


def _by_edges(matrix: sp.csr_array, sizes: Ints, shares: Shares) -> bool:
    """A sufficient test of positive definiteness, in time linear in the number of edges on any graph."""
    node, other = shares.node, shares.neighbour
    order = np.lexsort((node, np.maximum(node, other), np.minimum(node, other)))
    node, other = node[order], other[order]
    paired = np.array_equal(node[::2], other[1::2]) and np.array_equal(node[1::2], other[::2])
    if not paired or (node[::2] >= other[::2]).any() or (shares.size % sizes[shares.node]).any():
        return False
    if (np.diff(node[::2] * len(sizes) + other[::2]) == 0).any():
        return False
    factors = shares.factors[spans(offsets(shares.size)[order], shares.size[order])]
    indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
    at = offsets(shares.size[order])
    return splits_over_edges(indptr, indices, matrix.data, offsets(sizes), node, at, factors, SAFETY)


def _bounded_real(loop: BlockSystem, X: sp.csr_array, gamma: float) -> sp.csr_array:
    """The negative of the bounded-real matrix, ordered by subsystem: x, w and z of each in turn."""
    first = offsets(sum(loop.sizes[signal] for signal in "xwz"))[:-1]
    x, w, z = (
        spans(first + sum(loop.sizes[s] for s in "xwz"[:j]), loop.sizes[signal]) for j, signal in enumerate("xwz")
    )
    n = len(x) + len(w) + len(z)
    parts = [(x, x, X @ loop["A"]), (x, w, X @ loop["Bw"]), (z, x, loop["Cz"]), (z, w, loop["Dzw"])]
    entries = [(rows[(m := matrix.tocoo()).row], columns[m.col], -m.data) for rows, columns, matrix in parts]
    entries += [(own, own, np.full(len(own), gamma / 2)) for own in (w, z)]
    rows, columns, values = map(np.concatenate, zip(*entries))
    half = sp.csr_array((values, (rows, columns)), shape=(n, n))
    return canonical(half + half.T)


def certificate_fault(network: NetworkData, controller: ControllerData | None, certificate: Certificate) -> str | None:
    """Why the certificate does not prove its bound on the closed loop, or None if it does."""
    loop = close_loop(network, controller)
    if not np.array_equal(loop.sizes["x"], certificate.sizes):
        i = int(np.argmax(loop.sizes["x"] != certificate.sizes))
        return f"subsystem {network.names[i]!r}: its Lyapunov block must be of order {loop.sizes['x'][i]}"
    X = canonical((certificate.lyapunov + certificate.lyapunov.T) / 2)
    none = np.zeros(0, np.int64)
    if not _by_edges(X, certificate.sizes, Shares(none, none, none, np.zeros(0))):
        return "the Lyapunov blocks are not all positive definite"
    lemma = _bounded_real(loop, X, certificate.gamma)
    sizes = loop.sizes["x"] + loop.sizes["w"] + loop.sizes["z"]
    if (certificate.shares is not None and _by_edges(lemma, sizes, certificate.shares)) or _by_elimination(lemma):
        return None
    return f"the bounded-real inequality fails at gamma = {certificate.gamma:.6g}"


def link_fault(network: NetworkData, controller: ControllerData) -> str | None:
    """A complaint if the controller uses a link that the network does not allow."""
    used = controller.system.pairs()
    for i, k in used[~among(used, network.allowed, len(network))]:
        return f"the controller uses a link from {network.names[k]!r} to {network.names[i]!r} that is not allowed"
    return None
