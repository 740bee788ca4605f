"""Osborne balancing of each subsystem's states, with a time scale of its own."""

import numpy as np

from .jit import Flags, Floats, Ints, kernel


@kernel
def balance_states(
    by_row: tuple[Ints, Ints, Floats],
    by_column: tuple[Ints, Ints, Floats],
    diagonal: Floats,
    controls: Floats,
    disturbances: Floats,
    outputs: Floats,
    starts: Ints,
    anchored: Flags,
    least_rate: Floats,
    t: Floats,
    rate: Floats,
) -> None:
    """Improve the squared state units `t` and each subsystem's `rate` in place.

    All inputs are squares: of A by rows and by columns, of its diagonal, and of each state's row of Bu, row
    of Bw and column of Cz. An anchored subsystem ignores its couplings, so it needs no neighbour.
    """

    def weight(line: tuple[Ints, Ints, Floats], i: int, low: int, high: int, up: bool) -> float:
        """Sum the scaled squares along line i of a compressed matrix, off the diagonal and within low:high."""
        indptr, indices, squares = line
        total = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            j = indices[entry]
            if j != i and low <= j < high:
                total += squares[entry] * t[j] if up else squares[entry] / t[j]
        return total

    moving = np.ones(len(rate), np.bool_)
    for _ in range(60):
        for node in range(len(rate)):
            if not moving[node]:
                continue
            first, last = starts[node], starts[node + 1]
            low, high = (first, last) if anchored[node] else (0, len(t))
            change = 1.0
            for i in range(first, last):
                into = weight(by_row, i, low, high, True)
                out = weight(by_column, i, low, high, False)
                into += rate[node] * (controls[i] + disturbances[i])
                out += rate[node] * outputs[i]
                new = t[i]
                if into > 0 and out > 0:
                    new = np.sqrt(into / out)
                elif into > 0:
                    new = into / rate[node] ** 2
                elif out > 0:
                    new = rate[node] ** 2 / out
                change = max(change, new / t[i], t[i] / new)
                t[i] = new
            a, b, c = 0.0, 0.0, 0.0
            for i in range(first, last):
                a += diagonal[i] + weight(by_row, i, low, high, True) / t[i]
                b += controls[i] / t[i]
                c += outputs[i] * t[i]
            new = max(np.sqrt((a + b * c / (last - first)) / (last - first)), least_rate[node])
            change = max(change, new / rate[node], rate[node] / new)
            rate[node] = new
            moving[node] = change > 1.01 or not anchored[node]
