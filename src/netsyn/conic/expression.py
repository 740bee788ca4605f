"""Matrices that are affine in the unknowns, for a whole batch of like problems at once.

A constant is a matrix, or a stack of matrices with one for each problem in the batch. An expression is
kept as a sum of terms `left @ V @ right` and is never evaluated.
"""

import itertools
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from netsyn_kernels.terms import ZERO

from ..arrays import Flags, Floats, Ints

ONE = ZERO - 1  # these two entries of V are not unknowns


class Term(NamedTuple):
    left: Floats
    unknowns: Ints  # which unknown stands in each entry of V
    right: Floats


@lru_cache(maxsize=64)
def _identity(order: int) -> Floats:
    identity = np.eye(order)[None]
    identity.flags.writeable = False
    return identity


def _stack(constant: Any) -> Floats:
    array = np.asarray(constant, float)
    return array if array.ndim == 3 else array[None]


def _product(left: Floats, right: Floats) -> Floats:
    """left @ right. Where one matrix meets a long stack, a single large product is several times faster."""
    if len(right) == 1 and len(left) > 50 and left.size:
        return (left.reshape(-1, left.shape[2]) @ right[0]).reshape(len(left), left.shape[1], right.shape[2])
    if len(left) == 1 and len(right) > 50 and right.size:
        return _product(right.mT, left.mT).mT
    return left @ right


def _times(unknown: int, constant: Any) -> "Affine":
    """One unknown, or ONE, times a constant."""
    left = _stack(constant)
    n = left.shape[2]
    return Affine(left.shape[1], n, [Term(left, np.where(_identity(n)[0], unknown, ZERO), _identity(n))])


def affine(value: Any) -> "Affine":
    return value if isinstance(value, Affine) else _times(ONE, value)


class Affine:
    """A matrix expression. It can be added, transposed, and multiplied by constants on either side."""

    __array_ufunc__ = None  # makes NumPy leave `constant @ expression` to us

    def __init__(self, rows: int, columns: int, terms: list[Term]) -> None:
        self.shape = (rows, columns)
        self.terms = terms if rows and columns else []

    @property
    def mT(self) -> "Affine":
        terms = [Term(t.right.mT, t.unknowns.T, t.left.mT) for t in self.terms]
        return Affine(self.shape[1], self.shape[0], terms)

    def __add__(self, other: Any) -> "Affine":
        other = affine(other)
        if other.shape != self.shape:
            raise ValueError(f"cannot add shapes {self.shape} and {other.shape}")
        return Affine(*self.shape, self.terms + other.terms)

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Affine":
        return Affine(*self.shape, [Term(left * factor, V, right) for left, V, right in self.terms])

    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -affine(other)

    def __rsub__(self, other: Any) -> "Affine":
        return -self + other

    def __matmul__(self, constant: Any) -> "Affine":
        by = _stack(constant)
        return Affine(self.shape[0], by.shape[2], [Term(left, V, _product(right, by)) for left, V, right in self.terms])

    def __rmatmul__(self, constant: Any) -> "Affine":
        by = _stack(constant)
        return Affine(by.shape[1], self.shape[1], [Term(_product(by, left), V, right) for left, V, right in self.terms])

    def support(self) -> Flags:
        """The entries that can be nonzero in some problem of the batch."""
        found = np.zeros(self.shape, bool)
        for left, unknowns, right in self.terms:
            found |= left.any(axis=0) @ (unknowns != ZERO) @ right.any(axis=0)
        return found


class Variable(Affine):
    """A matrix whose entries are unknowns or zero."""

    def __init__(self, unknowns: Ints) -> None:
        rows, columns = unknowns.shape
        super().__init__(rows, columns, [Term(_identity(rows), unknowns, _identity(columns))])
        self.unknowns = unknowns

    def value(self, x: Floats) -> Floats:
        """Map solutions, one per row of x, back to matrices."""
        return np.where(self.unknowns == ZERO, 0.0, x[:, self.unknowns])


class Scalar:
    """One unknown, which may multiply a constant matrix."""

    __array_ufunc__ = None

    def __init__(self, unknown: int) -> None:
        self.unknown = unknown

    def __mul__(self, constant: Any) -> Affine:
        return _times(self.unknown, constant)


def signals(*sizes: int) -> list[Floats]:
    """The matrices that pick consecutive pieces out of one vector, for writing quadratic forms."""
    starts = [0, *itertools.accumulate(sizes)]
    identity = np.eye(starts[-1])
    return [identity[a:b] for a, b in itertools.pairwise(starts)]


def block(rows: Sequence[Sequence[Any]]) -> Affine:
    """A block matrix of expressions and constants."""
    parts = [[affine(part) for part in row] for row in rows]
    down, across = (signals(*(row[0].shape[0] for row in parts)), signals(*(part.shape[1] for part in parts[0])))
    terms = [t for r, row in zip(down, parts) for c, part in zip(across, row) for t in (r.T @ part @ c).terms]
    return Affine(down[0].shape[1], across[0].shape[1], terms)
