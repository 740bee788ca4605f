"""From matrix inequalities to cone data.

A term `left @ V @ right` puts left[i, p] * right[q, j] at entry (i, j) of the column of V[p, q]. Which
products exist and where they go depends only on sparsity, so it is worked out once per batch, and the
numbers of all its problems then follow from one sparse product.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Ints, joined, offsets, spans
from .expression import ONE, ZERO, Affine, Scalar, Variable, affine
from .problem import Batch, packed_size


class Inequalities:
    """Unknowns and the matrix inequalities on them, for `count` problems of one shape."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.unknowns = 0
        self.cones: list[Affine] = []

    def scalar(self) -> Scalar:
        self.unknowns += 1
        return Scalar(self.unknowns - 1)

    def _numbered(self, free: Flags) -> Ints:
        unknowns = np.where(free, self.unknowns + np.cumsum(free).reshape(free.shape) - 1, ZERO)
        self.unknowns += int(free.sum())
        return unknowns

    def matrix(self, rows: int, columns: int, free: Any = True) -> Variable:
        """A new matrix of unknowns, zero where `free` is false."""
        return Variable(self._numbered(np.broadcast_to(free, (rows, columns))))

    def symmetric(self, order: int, free: Any = True) -> Variable:
        """A new symmetric matrix, whose unknowns run through the lower triangle by rows."""
        lower = self._numbered(np.tri(order, dtype=bool) & free)
        return Variable(np.maximum(lower, lower.T))

    def positive(self, matrix: Any) -> None:
        """Require that the quadratic form of a square expression is positive semidefinite."""
        matrix = affine(matrix)
        if matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"an inequality needs a square matrix, not shape {matrix.shape}")
        if matrix.shape[0]:
            self.cones.append(matrix)

    def negative(self, matrix: Any) -> None:
        self.positive(-affine(matrix))


@dataclass(frozen=True)
class _Plan:
    """The index work for one sparsity structure."""

    products: list[tuple[Ints, Ints, Ints, Ints]]  # (i, p, q, j) for each term
    to_values: sp.csr_array
    to_b: sp.csr_array
    indptr: Ints
    indices: Ints


def _products(left: Flags, unknowns: Ints, right: Flags) -> tuple[Ints, Ints, Ints, Ints]:
    p, q = np.nonzero(unknowns != ZERO)
    down, across = left.sum(axis=0), right.sum(axis=1)
    i = np.nonzero(left.T)[1][spans(offsets(down)[p], down[p])]
    p, q = np.repeat(p, down[p]), np.repeat(q, down[p])
    j = np.nonzero(right)[1][spans(offsets(across)[q], across[q])]
    return np.repeat(i, across[q]), np.repeat(p, across[q]), np.repeat(q, across[q]), j


def _plan(terms: list[tuple[int, Flags, Ints, Flags]], height: int, width: int) -> _Plan:
    products = [_products(left, unknowns, right) for _, left, unknowns, right in terms]
    i, j = (joined([product[side] for product in products], int) for side in (0, 3))
    top = np.repeat([term[0] for term in terms], [len(product[0]) for product in products])
    row = top.astype(np.int64) + packed_size(np.maximum(i, j)) + np.minimum(i, j)
    column = joined([term[2][p, q] for term, (_, p, q, _) in zip(terms, products)], int)
    weight = np.where(i == j, 1.0, np.sqrt(0.5))  # half for the symmetric part, times sqrt(2) for packing
    constant, varying = np.flatnonzero(column == ONE), np.flatnonzero(column != ONE)
    places, slot = np.unique(column[varying] * height + row[varying], return_inverse=True)
    return _Plan(
        products,
        sp.csr_array((-weight[varying], (slot, varying)), shape=(len(places), len(row))),
        sp.csr_array((weight[constant], (row[constant], constant)), shape=(height, len(row))),
        offsets(np.bincount(places // height, minlength=width)),
        places % height,
    )


class Compiler:
    """Compiles inequalities, and remembers the index work of every structure it has seen."""

    def __init__(self) -> None:
        self._plans: dict[tuple[Any, ...], _Plan] = {}

    def __call__(self, inequalities: Inequalities) -> Batch:
        cones = tuple(cone.shape[0] for cone in inequalities.cones)
        tops = offsets(packed_size(np.array(cones))).tolist()
        terms = [(top, term) for top, cone in zip(tops, inequalities.cones) for term in cone.terms]
        shapes: list[Any] = [(top, t.left.any(axis=0), t.unknowns, t.right.any(axis=0)) for top, t in terms]
        key = (
            cones,
            inequalities.unknowns,
            *((top, v.shape, left.tobytes(), v.tobytes(), right.tobytes()) for top, left, v, right in shapes),
        )
        if key not in self._plans:
            self._plans[key] = _plan(shapes, tops[-1], inequalities.unknowns)
        plan = self._plans[key]

        products = np.empty((plan.to_b.shape[1], inequalities.count))
        at = 0
        for (_, term), (i, p, q, j) in zip(terms, plan.products):
            products[at : at + len(i)] = (term.left[:, i, p] * term.right[:, q, j]).T
            at += len(i)
        values, b = (np.ascontiguousarray((into @ products).T) for into in (plan.to_values, plan.to_b))
        return Batch(plan.indptr, plan.indices, values, b, cones)
