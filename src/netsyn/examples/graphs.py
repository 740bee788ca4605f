"""Graphs, each a list of (to, source) pairs of positions from 0."""

from collections.abc import Iterable

_Pairs = list[tuple[int, int]]


def _both_ways(edges: Iterable[tuple[int, int]]) -> _Pairs:
    return sorted({pair for i, k in edges if i != k for pair in ((i, k), (k, i))})


def ring(count: int) -> _Pairs:
    """Each subsystem and the next act on each other, and so do the last and the first."""
    return _both_ways((i, (i + 1) % count) for i in range(count))


def chain(count: int) -> _Pairs:
    """Each subsystem acts on the next, as in a platoon."""
    return [(i + 1, i) for i in range(count - 1)]


def star(count: int) -> _Pairs:
    """The first subsystem and every other act on each other."""
    return _both_ways((0, k) for k in range(count))


def complete(count: int) -> _Pairs:
    """Every subsystem acts on every other."""
    return [(i, k) for i in range(count) for k in range(count) if i != k]


def mesh(rows: int, columns: int) -> _Pairs:
    """A rectangular lattice, numbered row by row."""
    across = [(i, i + 1) for i in range(rows * columns) if (i + 1) % columns]
    return _both_ways(across + [(i, i + columns) for i in range((rows - 1) * columns)])
