"""Dense symmetric matrices of order n, stored whole by rows, with one matrix in each lane."""

from .lanes import Lanes, any_lane, splat, where
from .routines import routine
from .spans import LaneSpan, part

PIVOT_FLOOR = 1e-15  # a pivot this much smaller than its diagonal entry is taken for rounding


@routine
def fill(out: LaneSpan, count: int, value: Lanes) -> None:
    for i in range(count):
        out[i] = value


@routine
def inner(A: LaneSpan, B: LaneSpan, count: int) -> Lanes:
    total = splat(0.0)
    for i in range(count):
        total += A[i] * B[i]
    return total


@routine
def factor(S: LaneSpan, D: LaneSpan, step: Lanes, n: int, out: LaneSpan) -> Lanes:
    """Factor S + step D = L d L' from its upper triangle, and tell where it is positive definite.

    `out` needs n + 2 rows: L d goes below the diagonal, and 1/d into row n. That is 0 for a bad pivot.
    """
    reciprocal, row = part(out, n * n, n), part(out, n * n + n, n)
    definite = splat(1.0)
    for j in range(n):
        top = j * n
        pivot = S[top + j] + step * D[top + j]
        floor = pivot * PIVOT_FLOOR
        for k in range(j):
            entry = out[top + k]
            row[k] = scaled = entry * reciprocal[k]
            pivot -= entry * scaled
        good = pivot > floor
        definite = definite & good
        reciprocal[j] = where(good, 1.0 / pivot, 0.0)
        i = j + 1
        while i < n:  # two rows at a time; an odd last one is done twice
            other = min(i + 1, n - 1)
            upper, lower = out + i * n, out + other * n
            first, second = S[top + i] + step * D[top + i], S[top + other] + step * D[top + other]
            for k in range(j):
                first -= upper[k] * row[k]
                second -= lower[k] * row[k]
            upper[j], lower[j] = first, second
            i += 2
    return definite


@routine
def substitute(factors: LaneSpan, n: int, x: LaneSpan) -> None:
    """Solve with the result of `factor`, in place."""
    reciprocal = part(factors, n * n, n)
    for i in range(n):
        rest = x[i]
        for k in range(i):
            rest -= factors[i * n + k] * x[k]
        x[i] = rest * reciprocal[i]
    for i in range(n - 1, -1, -1):
        later = splat(0.0)
        for k in range(n - 1, i, -1):
            later += factors[k * n + i] * x[k]
        x[i] -= later * reciprocal[i]


@routine
def invert(S: LaneSpan, n: int, out: LaneSpan, scratch: LaneSpan) -> Lanes:
    """Invert S, and tell where it is positive definite."""
    definite = factor(S, S, 0.0, n, scratch)
    reciprocal, column = part(scratch, n * n, n), part(scratch, n * n + n, n)
    for j in range(n - 1, -1, -1):
        diagonal = reciprocal[j]
        for k in range(j + 1, n):
            column[k] = scratch[k * n + j] * reciprocal[j]
        for i in range(j + 1, n):
            entry = splat(0.0)
            for k in range(j + 1, n):
                entry -= out[i * n + k] * column[k]
            out[i * n + j] = out[j * n + i] = entry
            diagonal -= entry * column[i]
        out[j * n + j] = diagonal
    return definite


@routine
def symmetric_product(A: LaneSpan, H: LaneSpan, n: int, out: LaneSpan) -> None:
    """The symmetric part of A H, for a symmetric A. It goes by 2 x 2 blocks; an odd last row is done twice."""
    for i in range(0, n, 2):
        u = min(i + 1, n - 1)
        for j in range(0, i + 1, 2):
            v = min(j + 1, n - 1)
            ij = iv = uj = uv = ji = vi = ju = vu = splat(0.0)
            for k in range(n):
                a, h = A + k * n, H + k * n
                ij += a[i] * h[j]
                iv += a[i] * h[v]
                uj += a[u] * h[j]
                uv += a[u] * h[v]
                ji += h[i] * a[j]
                vi += h[i] * a[v]
                ju += h[u] * a[j]
                vu += h[u] * a[v]
            out[i * n + j] = out[j * n + i] = (ij + ji) * 0.5
            out[i * n + v] = out[v * n + i] = (iv + vi) * 0.5
            out[u * n + j] = out[j * n + u] = (uj + ju) * 0.5
            out[u * n + v] = out[v * n + u] = (uv + vu) * 0.5


@routine
def longest_step(S: LaneSpan, D: LaneSpan, n: int, most: Lanes, precision: float, scratch: LaneSpan) -> Lanes:
    """A step up to `most` that keeps S + step D definite: one factorisation if `most` will do, else bisection."""
    if n == 1:
        return where(S[0] + most * D[0] > 0.0, most, S[0] / D[0] * -0.9999)
    low, high, trial, searching = splat(0.0), most, most, splat(1.0)
    for attempt in range(30):
        definite = factor(S, D, trial, n, scratch)
        low, high = where(searching & definite, trial, low), where(searching & ~definite, trial, high)
        searching = low < high * (1.0 - precision)  # so that no lane's result depends on the others
        if not any_lane(searching):
            break
        trial = (low + high) * 0.5 if attempt else low * 0.25 + high * 0.75
    return low
