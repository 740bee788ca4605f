"""Everything that depends only on the sparsity of A and P."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import Ints
from .cholesky import BLOCK
from .lanes import WIDTH
from .ordering import OUT_OF_ROOM, Graph, minimum_degree
from .patterns import Sparsity, Totals, find_packs
from .places import map_places
from .records import Column, Entry, Layout, Maps, PackMaps, PackPlace, Pattern, Piece, Position, Supernodes, Term, Work
from .routines import Kernel

FIND_PACKS, MINIMUM_DEGREE, MAP_PLACES = Kernel(find_packs), Kernel(minimum_degree), Kernel(map_places)
_NONE = np.zeros(0, np.int32)
_NO_SUPERNODES = Supernodes(0, *[_NONE] * 7)


class TooLarge(Exception):
    """Some array would need indices of more than 32 bits."""


class Shape(NamedTuple):
    """A in CSC form with sorted indices, the orders of its cones, and the entries of one triangle of P."""

    indptr: Ints
    indices: Ints
    orders: Ints
    rows: Ints
    columns: Ints


class Plan(NamedTuple):
    layout: Layout
    supernodes: Supernodes
    maps: Maps
    totals: Totals
    nonzeros: int
    height: int
    degree: int
    size: int  # of the Newton matrix, in items of Lanes
    scratch: int
    spare: list[Work]  # memory that earlier solves have finished with


def _fitting(count: Any) -> int:
    if count >= 2**31:
        raise TooLarge
    return int(count)


def _room(count: int, record: Any = None) -> Ints:
    return np.empty(_fitting(count) * (len(record._fields) if record else 1), np.int32)


def _zeros(count: int) -> Ints:
    return np.zeros(count, np.int32)


def _narrow(array: Any) -> Ints:
    return np.array(array, np.int32)


def _starts(sizes: Ints) -> Ints:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    _fitting(starts[-1])
    return _narrow(starts)


def _table_size(count: int) -> int:
    return 2 << count.bit_length()


def _layout(shape: Shape, lockstep: bool) -> tuple[Layout, Totals]:
    cones, nonzeros = len(shape.orders), _fitting(len(shape.indices))
    sizes = shape.orders.astype(np.int64) * (shape.orders + 1) // 2
    layout = Layout(
        lockstep,
        top=_starts(sizes),
        first_piece=_zeros(cones + 1),
        pieces=_room(nonzeros, Piece),
        patterns=_room(cones, Pattern),
        columns=_room(nonzeros, Column),
        entries=_room(nonzeros, Entry),
        positions=_room(nonzeros, Position),
        rows=_room(2 * nonzeros),
        packs=_room(cones, PackPlace),
        filled=_zeros(cones),
        cones=_room(cones * WIDTH),
    )
    sparsity = Sparsity(
        unknowns=len(shape.indptr) - 1,
        indptr=_narrow(shape.indptr),
        indices=_narrow(shape.indices),
        cones=cones,
        orders=_narrow(shape.orders),
        cone_of_row=np.repeat(np.arange(cones, dtype=np.int32), sizes),
        table_size=_table_size(cones),
        table=np.full(_table_size(cones), -1, np.int32),
        model=_room(cones),
        open_pack=np.full(cones, -1, np.int32),
        numbering=_room(2 * int(sizes.max())),
    )
    totals = FIND_PACKS(sparsity, layout)
    _fitting(max(totals))
    return layout, totals


def _ordered(n: int, starts: Ints, members: Ints) -> tuple[Graph, int]:
    cliques, room = len(starts) - 1, 4 * len(members) + 8 * n
    while True:
        per_clique = {name: _zeros(cliques + n + 1) for name in ("start", "length", "size", "outside", "seen")}
        lists = {"members": _room(room), "below": _room(room), "its_cliques": _room(len(members))}
        tables = {"table": _room(_table_size(n)), "table_stamp": _zeros(_table_size(n))}
        arrays = per_clique | lists | tables
        arrays |= {name: _zeros(n + 1) for name in Graph._fields[4:] if name not in arrays}
        graph = Graph(n, cliques, room, _table_size(n), **arrays)
        graph.start[: cliques + 1], graph.members[: len(members)] = starts, members
        if (count := MINIMUM_DEGREE(graph)) != OUT_OF_ROOM:
            return graph, count
        room *= 4


def _supernodes(shape: Shape, layout: Layout) -> tuple[Supernodes, Ints]:
    """The pattern of the factor, and each unknown's rank."""
    n, starts, across = len(shape.indptr) - 1, layout.first_piece, shape.rows != shape.columns
    members = layout.pieces.reshape(-1, len(Piece._fields))[: starts[-1], Piece._fields.index("unknown")]
    if across.any():  # each such entry of P is a clique of two
        members = np.append(members, np.column_stack([shape.rows[across], shape.columns[across]]))
        starts = np.append(starts, starts[-1] + 2 * np.arange(1, across.sum() + 1))
    graph, count = _ordered(n, starts, members)
    rank, first_column, first_below = graph.rank[:n], graph.first_column[: count + 1], graph.first_below[: count + 1]
    dense, tags = np.arange(first_column[-1], n), np.arange(count + 1) << 32
    if len(dense):
        first_column = np.append(first_column, np.int32(n))
    widths = np.diff(first_column)
    node_of = np.repeat(np.arange(len(widths)), widths)
    below = np.repeat(tags[:-1], np.diff(first_below)) + rank[graph.below[: first_below[-1]]]
    keys = np.sort(np.concatenate([(node_of << 32) + np.arange(n), below, (tags[:-1, None] + dense).ravel()]))
    owner, rows = keys >> 32, _narrow(keys & 0x7FFFFFFF)
    heights = np.bincount(owner)
    first_row, target = _starts(heights), node_of[rows]
    turns = np.flatnonzero((target[1:] != target[:-1]) & (target[1:] != owner[1:])) + 1
    relative = _room((first_row[owner[turns] + 1] - turns).sum())
    base = _starts((-(-heights // WIDTH) * WIDTH)[node_of])
    nodes = Supernodes(len(widths), first_column, first_row, rows, base, _narrow(node_of), relative, _room(len(rows)))
    return nodes, rank


def _is_valid(shape: Shape) -> bool:
    """Whatever passes here keeps the kernels inside their arrays."""
    indptr, indices, orders, rows, columns = (np.asarray(array, np.int64) for array in shape)
    n, height, lengths = len(indptr) - 1, int((orders * (orders + 1) // 2).sum()), np.diff(indptr)
    if n < 1 or not height or orders.min() < 1 or indptr[0] or indptr[-1] != len(indices) or lengths.min() < 0:
        return False
    within = all(((array >= 0) & (array < end)).all() for array, end in ((indices, height), (rows, n), (columns, n)))
    places = np.repeat(np.arange(n) * height, lengths) + indices
    return within and len(rows) == len(columns) and bool((places[1:] > places[:-1]).all())


def planned(shape: Shape, lockstep: bool) -> Plan:
    if not _is_valid(shape):
        raise ValueError("A must be a CSC matrix with sorted indices, at least one column, and the rows of its cones")
    n, order = len(shape.indptr) - 1, int(shape.orders.max())
    layout, totals = _layout(shape, lockstep)
    nodes, rank = (_NO_SUPERNODES, np.arange(n, dtype=np.int32)) if lockstep else _supernodes(shape, layout)
    terms = _zeros(len(shape.rows) * len(Term._fields))
    terms[0::3], terms[1::3] = shape.rows, shape.columns
    starts, unknowns, places = _room(totals.packs, PackMaps), _room(totals.unknowns), _room(totals.places)
    maps = Maps(totals.packs, n, rank, starts, unknowns, places, len(shape.rows), terms)
    MAP_PLACES(layout, nodes, maps, _room(3 * totals.widest + 2))
    size = _fitting(n * n) if lockstep else int(nodes.base[-1]) // WIDTH
    tallest = 0 if lockstep else int(np.diff(nodes.base).max()) // WIDTH
    scratch = max(4 * (order + 1) ** 2, BLOCK * tallest)
    height, degree = int(layout.top[-1]), int(shape.orders.sum())
    return Plan(layout, nodes, maps, totals, len(shape.indices), height, degree, size, scratch, [])
