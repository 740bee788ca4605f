"""Whether a closed loop's direct term from w to z is exactly zero, as a finite H2 norm in continuous time needs."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ..errors import InputError
from ..model.blocks import BlockSystem
from ..model.data import NetworkData

_Exact = dict[int, dict[int, Fraction]]  # by row, then by column


def _times(matrix: sp.csr_array, other: _Exact) -> _Exact:
    product: _Exact = defaultdict(lambda: defaultdict(Fraction))
    entries = matrix.tocoo()
    for row, middle, factor in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist()):
        for column, value in other.get(middle, {}).items():
            product[row][column] += Fraction(factor) * value
    return product


def _is_zero(matrix: _Exact) -> bool:
    return not any(value for row in matrix.values() for value in row.values())


def _has_path(plant: BlockSystem, gain: sp.csr_array) -> bool:
    """Whether nonzero direct terms lead from w through the controller to z."""
    noisy = np.flatnonzero(np.diff(plant["Dyw"].indptr))
    if not (len(noisy) and gain.nnz and plant["Dzu"].nnz):
        return False
    graph = abs(sp.block_array([[None, gain.T], [plant["Dyu"].T, None]], format="csr"))  # on y, then u
    reached = np.isfinite(dijkstra(graph, indices=noisy, unweighted=True, min_only=True))
    return bool(reached[plant.total("y") + plant["Dzu"].indices].any())


def has_no_direct_term(plant: BlockSystem, gain: sp.csr_array | None) -> bool:
    """`gain` is the D of a controller that reads y. Terms that cancel are compared as fractions."""
    if gain is None or not _has_path(plant, gain):
        return not plant["Dzw"].nnz
    w = {column: {column: Fraction(1)} for column in range(plant.total("w"))}
    u = _times(gain, _times(plant["Dyw"], w))
    stacked = dict(u) | {plant.total("u") + column: row for column, row in w.items()}
    z = _times(sp.hstack([plant["Dzu"], plant["Dzw"]], format="csr"), stacked)
    return _is_zero(z) and _is_zero(_times(gain, _times(plant["Dyu"], u)))


def infinite_h2(network: NetworkData, output: bool) -> str | None:
    """Why the H2 norm is infinite for every controller, if a direct term shows that.

    A term that output feedback might cancel is refused, since rounding would leave some of it.
    """
    plant = network.plant
    if network.dt is not None or not plant["Dzw"].nnz:
        return None
    z, w = plant["Dzw"].tocoo().coords
    fixed = ~((abs(plant["Dzu"]).sum(axis=1) > 0)[z] & (abs(plant["Dyw"]).sum(axis=0) > 0)[w] & output)
    place = network.names.place(int(plant.owners("z")[z[fixed.argmax()]]), int(plant.owners("w")[w[fixed.argmax()]]))
    advice = "Remove it, give w or z a low-pass weight, or use cost 'hinf'"
    if not fixed.any():
        raise InputError(f"{place}: the direct term Dzw must be zero for cost 'h2' in continuous time. {advice}")
    return f"{place}: the direct term Dzw passes w straight to z, so every controller's H2 norm is infinite. {advice}"
