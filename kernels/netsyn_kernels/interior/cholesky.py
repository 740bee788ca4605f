"""A right-looking supernodal Cholesky factorisation. Here the lanes are consecutive rows of a column.

The factor keeps only what is below its diagonal, and `pivots` the reciprocals of the diagonal. An unknown whose
pivot has been lost to rounding gets the reciprocal 0, which leaves it out of the step.
"""

import math
from typing import NamedTuple

from .dense import PIVOT_FLOOR
from .lanes import WIDTH, lane_numbers, lane_sum, splat, where
from .records import Supernodes
from .routines import routine
from .spans import FloatSpan, IntSpan, LaneSpan, flat, part

BLOCK = 4  # columns that are updated together; it divides WIDTH


class Panel(NamedTuple):
    first: int  # column
    width: int
    height: int
    stride: int  # items of Lanes per column
    rows: IntSpan
    values: LaneSpan


@routine
def _panel(nodes: Supernodes, matrix: LaneSpan, node: int) -> Panel:
    first, top = nodes.first_column[node], nodes.first_row[node]
    width, height = nodes.first_column[node + 1] - first, nodes.first_row[node + 1] - top
    stride = (height + WIDTH - 1) // WIDTH
    values = part(matrix, nodes.base[first] // WIDTH, width * stride)
    return Panel(first, width, height, stride, part(nodes.rows, top, height), values)


@routine
def _products(values: LaneSpan, stride: int, depth: int, j: int, out: LaneSpan) -> None:
    """Columns j to j + 3 of L L', from row j down, where L is the first `depth` columns of a panel."""
    i = j // WIDTH
    while i < stride:  # two items at a time; an odd last one is done twice
        u = min(i + 1, stride - 1)
        i0 = i1 = i2 = i3 = u0 = u1 = u2 = u3 = splat(0.0)
        for k in range(depth):
            column = values + k * stride
            upper, lower, row = column[i], column[u], flat(column) + j
            i0, u0 = i0 + upper * row[0], u0 + lower * row[0]
            i1, u1 = i1 + upper * row[1], u1 + lower * row[1]
            i2, u2 = i2 + upper * row[2], u2 + lower * row[2]
            i3, u3 = i3 + upper * row[3], u3 + lower * row[3]
        out[i], out[stride + i], out[2 * stride + i], out[3 * stride + i] = i0, i1, i2, i3
        out[u], out[stride + u], out[2 * stride + u], out[3 * stride + u] = u0, u1, u2, u3
        i += 2


@routine
def _factor_panel(panel: Panel, pivots: FloatSpan, scratch: LaneSpan) -> None:
    values, stride = panel.values, panel.stride
    for j in range(panel.width):
        column, top, block = values + j * stride, j // WIDTH, j - j % BLOCK
        if j and j == block:
            _products(values, stride, j, j, scratch)
        for i in range(top, stride):
            entries = column[i] - scratch[(j - block) * stride + i] if block else column[i]
            for k in range(block, j):
                entries -= values[k * stride + i] * flat(values + k * stride)[j]
            column[i] = entries
        pivot = flat(column)[j]
        pivots[j] = reciprocal = 1.0 / math.sqrt(pivot) if pivot > pivots[j] else 0.0
        column[top] = where(lane_numbers() > j % WIDTH, column[top] * reciprocal, 0.0)
        for i in range(top + 1, stride):
            column[i] *= reciprocal


@routine
def factor(nodes: Supernodes, matrix: LaneSpan, pivots: FloatSpan, scratch: LaneSpan) -> None:
    """Factor in place."""
    numbers = flat(matrix)
    for node in range(nodes.count):
        for j in range(nodes.first_column[node], nodes.first_column[node + 1]):
            diagonal = nodes.base[j] + j - nodes.first_column[node]
            pivots[j] = numbers[diagonal] * PIVOT_FLOOR
            numbers[diagonal] += pivots[j]
    for node in range(nodes.count):
        panel = _panel(nodes, matrix, node)
        _factor_panel(panel, pivots + panel.first, scratch)
        for j in range(panel.width, panel.height):
            if j == panel.width or j % BLOCK == 0:
                _products(panel.values, panel.stride, panel.width, j - j % BLOCK, scratch)
            update, target = flat(scratch + j % BLOCK * panel.stride) + j, numbers + nodes.base[panel.rows[j]]
            relative = nodes.relative + (nodes.first_relative[nodes.first_row[node] + j] + j)
            for i in range(panel.height - j):
                target[relative[i]] -= update[i]


@routine
def substitute(nodes: Supernodes, matrix: LaneSpan, pivots: FloatSpan, x: FloatSpan, scratch: LaneSpan) -> None:
    """Solve with the result of `factor`, in place."""
    near = flat(scratch)
    for node in range(nodes.count):
        panel = _panel(nodes, matrix, node)
        x[panel.first] = value = x[panel.first] * pivots[panel.first]
        for i in range(panel.stride):
            scratch[i] = panel.values[i] * value
        for j in range(1, panel.width):
            x[panel.first + j] = value = (x[panel.first + j] - near[j]) * pivots[panel.first + j]
            for i in range(j // WIDTH, panel.stride):
                scratch[i] += panel.values[j * panel.stride + i] * value
        for i in range(panel.width, panel.height):
            x[panel.rows[i]] -= near[i]
    for node in range(nodes.count - 1, -1, -1):
        panel = _panel(nodes, matrix, node)
        scratch[panel.stride - 1] = 0.0
        for i in range(panel.height):
            near[i] = x[panel.rows[i]]
        for j in range(panel.width - 1, -1, -1):
            top, later = j // WIDTH, splat(0.0)
            for i in range(panel.stride - 1, top - 1, -1):
                later += panel.values[j * panel.stride + i] * scratch[i]
            x[panel.first + j] = value = (x[panel.first + j] - lane_sum(later)) * pivots[panel.first + j]
            scratch[top] = where(lane_numbers() == j % WIDTH, value, scratch[top])
