"""Sparse products in twice the working precision."""

import numpy as np

from .jit import Floats, Ints, kernel

_SPLITTER = 2.0**27 + 1


@kernel
def doubled_product(
    left: tuple[Ints, Ints, Floats], right: tuple[Ints, Ints, Floats], indptr: Ints, indices: Ints, width: int
) -> tuple[Floats, Floats]:
    """The product of two CSR matrices on its given pattern: the rounded entries, and what rounding took from them.

    This is Dot2 of Ogita, Rump and Oishi. Reordered or fused operations would break it.
    """
    (left_indptr, left_indices, left_data), (right_indptr, right_indices, right_data) = left, right
    high, low = np.empty(len(indices)), np.empty(len(indices))
    total, lost = np.zeros(width), np.zeros(width)
    for row in range(len(indptr) - 1):
        for i in range(left_indptr[row], left_indptr[row + 1]):
            a, middle = left_data[i], left_indices[i]
            a1 = _SPLITTER * a - (_SPLITTER * a - a)
            a2 = a - a1
            for j in range(right_indptr[middle], right_indptr[middle + 1]):
                b, column = right_data[j], right_indices[j]
                b1 = _SPLITTER * b - (_SPLITTER * b - b)
                b2 = b - b1
                term, old = a * b, total[column]
                new = old + term
                added = new - old
                total[column] = new
                in_product = a2 * b2 - (((term - a1 * b1) - a2 * b1) - a1 * b2)
                lost[column] += in_product + ((old - (new - added)) + (term - added))
        for at in range(indptr[row], indptr[row + 1]):
            column = indices[at]
            high[at], low[at] = total[column], lost[column]
            total[column] = lost[column] = 0.0
    return high, low
