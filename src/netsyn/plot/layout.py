"""Where to draw the subsystems of a graph."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..admm.exchange import connected_graph
from ..arrays import Floats, Ints

_LARGEST_RELAXED = 500
_PIVOTS = 50


def _along_a_spiral(steps: Floats) -> Floats:
    """Evenly spaced points from the outside inwards, since a long straight line would leave the picture empty."""
    short = steps.max() < 20  # one open turn has room for all
    turns = 0.85 if short else np.clip(np.sqrt(steps.max()) / 5, 1.5, 12)
    radius = np.sqrt(1 - (0.01 if short else 0.9) * steps / steps.max())
    angle = 2 * np.pi * turns * (1 - radius) / (1 - radius.min())
    return radius[:, None] * np.column_stack([-np.cos(angle), np.sin(angle)])


def _relaxed(points: Floats, distance: Floats) -> Floats:
    """Stress majorisation."""
    points = points + np.random.default_rng(0).normal(0, 0.1, points.shape)  # separates leaves that coincide
    weight = np.divide(1, distance**2, out=np.zeros(distance.shape), where=distance > 0)
    spread = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight)
    for _ in range(100):
        pull = weight * distance / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = spread @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _fanned_out(points: Floats, step: float) -> Floats:
    """Points that coincide, as the leaves of a hub do, become a disc like a sunflower's."""
    _, place, crowd = np.unique((points / step * 20).round(), axis=0, return_inverse=True, return_counts=True)
    order, rank = np.argsort(place.ravel(), kind="stable"), np.empty(len(points))
    rank[order] = np.arange(len(points)) - np.repeat(np.cumsum(crowd) - crowd, crowd)
    angle = rank * np.pi * (3 - np.sqrt(5))
    return points + 0.25 * step * np.sqrt(rank)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def positions(pairs: Ints, count: int) -> Floats:
    """Points whose distances resemble those in the graph, from classical scaling on a few pivots."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = connected_graph(pairs, count)
    pivots = np.linspace(0, count - 1, count if count <= _LARGEST_RELAXED else _PIVOTS).astype(int)
    distance = shortest_path(graph, unweighted=True, indices=pivots).T
    from_an_end = shortest_path(graph, unweighted=True, indices=int(distance[:, 0].argmax()))
    if count > 6 and from_an_end.max() > 0.75 * count:
        return _along_a_spiral(abs(from_an_end - from_an_end.max()))
    if len(pivots) < count:  # a leaf that happens to be a pivot must not stand out from its siblings
        distance[pivots, np.arange(len(pivots))] = 2
    centred = distance**2 - (distance**2).mean(axis=0)
    left, singular, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, :2] * np.sqrt(singular[:2])
    if len(pivots) == count:
        return _relaxed(points, distance)
    to, source = graph.nonzero()
    step = float(np.linalg.norm(points[to] - points[source], axis=1).mean()) or 1.0
    return _fanned_out(points, step)
