"""Dividing a graph into equal parts with few edges between them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from ..arrays import Ints
from .exchange import connected_graph


def _sweep(graph: sp.csr_array) -> Ints:
    """The nodes in breadth-first order, from a node at the graph's rim."""
    whole = connected_graph(np.column_stack(graph.nonzero()), graph.shape[0])
    order = np.zeros(1, np.int64)
    for _ in range(3):
        order = breadth_first_order(whole, order[-1], return_predecessors=False)
    return order


def partition(pairs: Ints, count: int, parts: int) -> Ints:
    """The part of each node, by cutting breadth-first sweeps in two again and again."""
    graph = sp.csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(count, count))
    part = np.zeros(count, np.int64)
    pending = [(np.arange(count), 0, parts)]
    while pending:
        nodes, first, number = pending.pop()
        part[nodes] = first
        if number > 1 and len(nodes) > 1:
            order, half = nodes[_sweep(graph[nodes][:, nodes])], number // 2
            cut = len(nodes) * half // number
            pending += [(order[:cut], first, half), (order[cut:], first + half, number - half)]
    return part
