"""NetworkX graphs as topologies. They are recognised by their methods, so NetworkX is never imported."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from .matrices import as_array


def is_graph(value: object) -> bool:
    return hasattr(value, "edges") and hasattr(value, "is_directed")


def weighted_pairs(graph: Any, kind: str) -> dict[tuple[Any, Any], list[Any]]:
    """The weights of the edges of each (to, source) pair.

    An edge u -> v lets u act on v; an undirected one goes both ways. An edge whose attribute `kind` ("coupling" or
    "link") is False is left out, since that is how `to_networkx` marks one that is only of the other kind.
    """
    pairs: dict[tuple[Any, Any], list[Any]] = {}
    for source, to, marks in graph.edges(data=True):
        if isinstance(marks.get(kind), bool | np.bool_) and not marks[kind]:
            continue
        for pair in dict.fromkeys([(to, source)] if graph.is_directed() else [(to, source), (source, to)]):
            pairs.setdefault(pair, []).append(marks.get("weight", 1.0))
    return pairs


def positions(graph: Any, count: int, *spellings: Sequence[str]) -> dict[Any, int] | None:
    """The subsystem that each node stands for, if the labels say so.

    They do if they are all names, in one of the spellings, or if they are one integer for each subsystem. These
    count in ascending order, so they may start at 0 or at 1, or have gaps.
    """
    texts = {node: str(node) for node in graph.nodes}
    for names in spellings:
        index = {name: i for i, name in enumerate(names)}
        if len(index) == count and all(text in index for text in texts.values()):
            return {node: index[text] for node, text in texts.items()}
    if len(texts) == count and all(re.fullmatch(r"-?\d{1,30}(\.0)?", text) for text in texts.values()):
        return {node: i for i, node in enumerate(sorted(texts, key=lambda node: int(texts[node].split(".")[0])))}
    return None


def named_links(graph: Any, names: Sequence[str]) -> list[tuple[str, str]]:
    """The (to, source) pairs of a graph of links. If some labels are names, all must be."""
    numbered = positions(graph, len(names)) if set(names).isdisjoint(map(str, graph.nodes)) else None
    name = {node: names[numbered[node]] if numbered else str(node) for node in graph.nodes}
    return [(name[to], name[source]) for to, source in weighted_pairs(graph, "link")]


def _total(parallel: list[Any], place: str) -> float:
    values = as_array(parallel, place)
    if values is None or values.size != len(parallel):
        raise InputError(f"{place} must be one number")
    return float(values.sum())


def adjacency(graph: Any, count: int, *spellings: Sequence[str]) -> sp.coo_array:
    """The weights as a matrix with a row for each receiver. Labels that say nothing count in the graph's order."""
    index = positions(graph, count, *spellings)
    if index is None:
        index, count = {node: i for i, node in enumerate(graph.nodes)}, len(graph.nodes)
    pairs = weighted_pairs(graph, "coupling")
    to, source = np.array([(index[i], index[k]) for i, k in pairs], np.int64).reshape(-1, 2).T
    weights = [_total(given, f"the weight from {k!r} to {i!r}") for (i, k), given in pairs.items()]
    return sp.coo_array((weights, (to, source)), shape=(count, count))
