"""NetworkX graphs as topologies. They are recognised by their methods, so NetworkX is never imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .matrices import as_array


def is_graph(value: object) -> bool:
    return hasattr(value, "edges") and hasattr(value, "is_directed")


def weighted_pairs(graph: Any) -> dict[tuple[Any, Any], list[Any]]:
    """The weights of the edges of each (to, source) pair.

    An edge u -> v lets u act on v; an undirected one goes both ways.
    """
    pairs: dict[tuple[Any, Any], list[Any]] = {}
    for source, to, weight in graph.edges(data="weight", default=1.0):
        for pair in dict.fromkeys([(to, source)] if graph.is_directed() else [(to, source), (source, to)]):
            pairs.setdefault(pair, []).append(weight)
    return pairs


def adjacency(graph: Any) -> sp.coo_array:
    """The weights as a matrix with a row for each receiver, in the order of the graph's nodes."""
    index, pairs = {node: i for i, node in enumerate(graph.nodes)}, weighted_pairs(graph)
    to, source = np.array([(index[i], index[k]) for i, k in pairs], np.int64).reshape(-1, 2).T
    weights = [
        np.sum(np.asarray(as_array(given, f"the weight from {k!r} to {i!r}"))) for (i, k), given in pairs.items()
    ]
    return sp.coo_array((weights, (to, source)), shape=(len(index),) * 2)
