"""How agents talk when they all live in one process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from netsyn_kernels.consensus import flood

from ..arrays import Floats, Ints
from ..conditions.structure import Ends


def connected_graph(pairs: Ints, count: int) -> sp.csr_array:
    """The undirected graph of the given edges. Separate parts must agree on one gamma, so they are chained."""
    graph = sp.csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    heads = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    graph = graph + sp.csr_array((np.ones(len(heads) - 1), (heads[:-1], heads[1:])), shape=graph.shape)
    return sp.csr_array(graph + graph.T)


class Exchange:
    """All agents are here, so their copies need no sending. The MPI exchange overrides each method."""

    ranks = 1
    rank = 0
    bytes_sent = 0
    interrupted = False  # Ctrl-C was pressed, where it must not cut a round short

    def __init__(self, count: int, flooding: bool = False) -> None:
        self.mine = np.ones(count, bool)
        self._flooding = flooding

    def connect(self, ends: Ends) -> None:
        """Learn the edges, before the first round."""
        if self._flooding:
            self._graph = connected_graph(ends.node.reshape(-1, 2), len(self.mine))

    def fill(self, flat: Floats, start: Ints) -> None:
        """Bring in the pieces flat[start[e]:start[e + 1]] of the ends e whose agents live elsewhere."""

    def maximum(self, reports: Floats) -> Floats:
        """The network-wide maximum of each row of `reports`, which has a column per subsystem."""
        if not self._flooding:
            return reports.max(axis=1)
        known = reports.copy()
        for row in known:
            flood(self._graph.indptr, self._graph.indices, row, len(row) - 1)
        return known[:, 0]  # by now every agent holds the same values, and so decides alike

    def collect(self, value: Any) -> list[Any]:
        """Every process's value."""
        return [value]

    @contextmanager
    def in_step(self) -> Iterator[None]:
        """What one process raises inside this block, all raise: the others at their next `collect`."""
        yield
