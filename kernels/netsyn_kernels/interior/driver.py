"""Running the solver from Python, in slices short enough for a time limit and for Ctrl-C."""

import itertools
import time
from typing import NamedTuple

import numpy as np

from ..jit import Flags, Floats, Ints
from .iteration import advance
from .lanes import WIDTH
from .plan import FIND_PACKS, MAP_PLACES, MINIMUM_DEGREE, Plan
from .records import Data, Options, Solve, State, Work
from .routines import Kernel
from .schur import SIDE_BY_SIDE_UP_TO

ADVANCE = Kernel(advance)
KERNELS = (FIND_PACKS, MINIMUM_DEGREE, MAP_PLACES, ADVANCE)
_SLICE = 100_000  # items of Lanes, over all the problems of one call


class Numbers(NamedTuple):
    """One row per problem."""

    A: Floats
    P: Floats
    q: Floats
    b: Floats


class Start(NamedTuple):
    x: Floats
    z: Floats
    known: Flags


class Result(NamedTuple):
    """x and z are NaN for a problem that the time limit left without a point."""

    status: Ints
    iterations: Ints
    x: Floats
    z: Floats


def _work(plan: Plan) -> Work:
    n, widest, lockstep = plan.maps.unknowns, plan.totals.widest, plan.layout.lockstep
    length, together = (n, widest) if lockstep else (-(-n // WIDTH), min(widest, SIDE_BY_SIDE_UP_TO))
    sizes = dict.fromkeys(Work._fields[2:], length) | {
        "state": len(State._fields),
        "store": plan.totals.store,
        "newton": plan.size,
        "pivots": n * (n + 2) if lockstep else length,
        "P": plan.maps.terms if lockstep else -(-plan.maps.terms // WIDTH),
        "local": widest,
        "triangle": max(together * (together + 1) // 2, widest),
        "scratch": plan.scratch,
    }
    memory = np.empty((sum(sizes.values()) + 1) * WIDTH)
    aligned = -memory.ctypes.data // memory.itemsize % WIDTH
    cuts = itertools.accumulate((size * WIDTH for size in sizes.values()), initial=aligned)
    return Work(length, plan.size, *(memory[start:end] for start, end in itertools.pairwise(cuts)))


def _flat(array: Floats, count: int, width: int) -> Floats:
    if array.shape != (count, width):
        raise ValueError(f"expected an array of shape {(count, width)}, not {array.shape}")
    array = np.ascontiguousarray(array, np.float64).ravel()
    return array if array.flags.writeable else array.copy()


def solve(plan: Plan, numbers: Numbers, options: Options, deadline: float, start: Start | None = None) -> Result:
    """Solve every row, until `deadline` on the clock of time.perf_counter."""
    count, n, height = len(numbers.q), plan.maps.unknowns, plan.height
    x, z, (warm, status, iterations) = np.empty((count, n)), np.empty((count, height)), np.zeros((3, count), np.int32)
    if start is not None:
        x[:], z[:], warm[:] = start
    A, P, q, b = (_flat(one, count, width) for one, width in zip(numbers, (plan.nonzeros, plan.maps.terms, n, height)))
    data = Data(plan.nonzeros, height, plan.degree, A, P, q, b, warm, x.ravel(), z.ravel(), status, iterations)
    try:
        work = plan.spare.pop()
    except IndexError:
        work = _work(plan)
    job = Solve(plan.layout, plan.supernodes, plan.maps, data, work, options)

    # A slice is several whole solves, or some iterations of one.
    together, weight = WIDTH if plan.layout.lockstep else 1, plan.totals.store + plan.size
    rows = together * max(_SLICE // weight, 1)
    budget = options.iterations + 1 if rows > together else max(_SLICE // weight, 1)
    for first in range(0, count, rows):
        if time.perf_counter() >= deadline:
            x[first:] = z[first:] = np.nan
            break
        last, resume = min(first + rows, count), False
        while not ADVANCE(job, first, last, resume, budget):
            resume = True
            if time.perf_counter() >= deadline:  # the next slice only writes out the present point
                job = job._replace(options=options._replace(iterations=0))
    if weight < _SLICE:
        plan.spare.append(work)
    return Result(status, iterations, x, z)
