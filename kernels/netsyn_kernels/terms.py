"""Terms `left @ V @ right` as entries of cone data. See `netsyn.conic.compiler`.

All terms' matrices lie one after another in flat arrays, and a row of `table` says where.
"""

from .jit import Flags, Floats, Ints, kernel

# The columns of `table`. Left is ROWS x INNER, V is INNER x OUTER and right is OUTER x ROWS. A step leads from one
# problem's matrix to the next, and is 0 for a matrix that they share.
TOP, ROWS, INNER, OUTER, UNKNOWNS, LEFT, LEFT_STEP, RIGHT, RIGHT_STEP = range(9)
# The rows of `products`.
ROW, COLUMN, OFF_DIAGONAL, LEFT_AT, LEFT_BY, RIGHT_AT, RIGHT_BY = range(7)
ZERO = -1


@kernel
def mark_support(table: Ints, numbers: Floats, count: int, used: Flags) -> None:
    """Mark, in each stack's first matrix, the entries that are nonzero in some problem."""
    for t in range(len(table)):
        for side in range(2):
            start, step = table[t, LEFT + 2 * side], table[t, LEFT_STEP + 2 * side]
            for problem in range(count if step else 1):
                for e in range(table[t, ROWS] * table[t, INNER + side]):
                    used[start + e] |= numbers[start + problem * step + e] != 0.0


@kernel
def list_products(table: Ints, unknowns: Ints, used: Flags, products: Ints) -> int:
    """Count the products left[i, p] right[q, j] that can be nonzero, and list as many as there is room for."""
    found = 0
    for t in range(len(table)):
        n, inner, outer = table[t, ROWS], table[t, INNER], table[t, OUTER]
        for p in range(inner):
            for q in range(outer):
                unknown = unknowns[table[t, UNKNOWNS] + p * outer + q]
                for i in range(0 if unknown == ZERO else n):
                    left = table[t, LEFT] + i * inner + p
                    for j in range(n if used[left] else 0):
                        right = table[t, RIGHT] + q * n + j
                        if used[right] and found < products.shape[1]:
                            high, low = (i, j) if i > j else (j, i)
                            products[ROW, found] = table[t, TOP] + high * (high + 1) // 2 + low
                            products[COLUMN, found], products[OFF_DIAGONAL, found] = unknown, i != j
                            products[LEFT_AT, found], products[LEFT_BY, found] = left, table[t, LEFT_STEP]
                            products[RIGHT_AT, found], products[RIGHT_BY, found] = right, table[t, RIGHT_STEP]
                        found += used[right]
    return found


@kernel
def add_products(products: Ints, slots: Ints, numbers: Floats, values: Floats, b: Floats) -> None:
    """Add up every problem's products: into b for a constant, and otherwise, negated, into `values` at their slots."""
    for problem in range(len(b)):
        for k in range(len(slots)):
            left = numbers[products[LEFT_AT, k] + problem * products[LEFT_BY, k]]
            product = left * numbers[products[RIGHT_AT, k] + problem * products[RIGHT_BY, k]]
            if products[OFF_DIAGONAL, k]:
                product *= 0.5**0.5  # half for the symmetric part, times sqrt(2) for packing
            if products[COLUMN, k] < 0:
                b[problem, products[ROW, k]] += product
            else:
                values[problem, slots[k]] -= product
