"""The arithmetic of one ADMM round.

Every end of an edge has a symmetric matrix, stored in a flat vector as its lower triangle by rows, or as its
diagonal alone. Entry twin[j] is the one at the facing end that must be the negative of entry j.
"""

import numpy as np

from .definite import is_positive, largest
from .jit import Flags, Floats, Ints, kernel


@kernel
def _unpack(flat: Floats, at: int, n: int, diagonal: bool, out: Floats) -> None:
    for r in range(n):
        for c in range(r + 1):
            value = 0.0
            if c == r or not diagonal:
                value = flat[at]
                at += 1
            out[r, c] = out[c, r] = value


@kernel
def average(
    held: Floats, centre: Floats, twin: Ints, mine: Flags, relaxation: float, consensus: Floats, dual: Floats
) -> tuple[float, float]:
    """Update the consensus and the scaled dual in place; return the squared primal and dual residuals.

    A node was pulled towards `centre`, which is consensus - dual plus a margin, and settled on `held`.
    Only entries marked `mine` count in the residuals.
    """
    primal, moved = 0.0, 0.0
    for j in range(len(twin)):
        k = twin[j]
        if j < k:
            here, there = held[j] - centre[j] - dual[j], held[k] - centre[k] - dual[k]
            gap, step = (here + there) / 2, relaxation * (here - there) / 2
            consensus[j] += step
            consensus[k] = -consensus[j]
            dual[j] += relaxation * gap
            dual[k] = dual[j]
            copies = int(mine[j]) + int(mine[k])
            primal += copies * gap * gap
            moved += copies * step * step
    return primal, moved


@kernel
def edges_agree(held: Floats, twin: Ints, start: Ints, order: Ints, diagonal: bool) -> Flags:
    """For each edge, the paper's multiplier condition: its two copies sum to a positive definite matrix."""
    agree = np.ones(len(order) // 2, np.bool_)
    work = np.empty((largest(order), largest(order)))
    total = np.empty(largest(order) ** 2)
    for edge in range(len(agree)):
        first = start[2 * edge]
        for j in range(first, start[2 * edge + 1]):
            total[j - first] = held[j] + held[twin[j]]
        _unpack(total, 0, order[2 * edge], diagonal, work)
        agree[edge] = is_positive(work, order[2 * edge], 0.0)
    return agree


@kernel
def quadratic_cost(weight: Floats, start: Ints, order: Ints, diagonal: bool, ends: Ints, out: Floats) -> None:
    """The matrix of the cost tr(W D W D) / 2 on each node's ends: per end, a dense upper triangle by columns.

    A node has a row of `ends`, and its row of `out` is written from entry 1 on.
    """
    for node in range(len(ends)):
        at = 1
        for end in ends[node]:
            n = order[end]
            w = np.empty((n, n))
            _unpack(weight, start[end], n, diagonal, w)
            for a in range(n):
                for b in range(a if diagonal else 0, a + 1):
                    for c in range(a + 1):
                        for d in range(c if diagonal else 0, (b if c == a else c) + 1):
                            both = (w[a, c] * w[b, d] + w[a, d] * w[b, c]) / 2
                            out[node, at] = both * (1 if a == b else 2) * (1 if c == d else 2)
                            at += 1


@kernel
def flood(indptr: Ints, indices: Ints, values: Floats, hops: int) -> None:
    """Let every node take the largest of its own and its neighbours' values, `hops` times over.

    A node speaks only when its value has just changed.
    """
    speakers, listeners = np.arange(len(values)), np.arange(len(values))
    said = values.copy()
    changed_in = np.full(len(values), -1)
    count = len(values)
    for hop in range(hops):
        heard = 0
        for node in speakers[:count]:
            for neighbour in indices[indptr[node] : indptr[node + 1]]:
                if said[node] > values[neighbour]:
                    values[neighbour] = said[node]
                    if changed_in[neighbour] != hop:
                        changed_in[neighbour] = hop
                        listeners[heard] = neighbour
                        heard += 1
        for node in listeners[:heard]:
            said[node] = values[node]
        speakers, listeners, count = listeners, speakers, heard
        if not count:
            break
