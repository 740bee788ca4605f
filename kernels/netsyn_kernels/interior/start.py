"""Scaling, and the first point.

The iteration is the same in any units of the unknowns and of a cone's rows. Only its start and its measures of error
are not, so the scales that equilibration finds go into those, and the data keep their exact values.
"""

import math

from .dense import factor, fill, invert
from .lanes import Lanes, any_lane, larger, root, smaller, splat, where
from .newton import add_quadratic
from .packs import gathered, opened, problem_max, problem_sum, raise_to, subtract_map
from .records import Pack, Solve, State
from .routines import routine
from .spans import part

PASSES = 3
SHARED_FROM = 20.0  # the sum of the cones' orders
TOLERATED = 16.0  # a scale within this factor of 1 says less about the solution than the caller's units do


@routine
def _tempered(scale: Lanes) -> Lanes:
    return larger(scale * (1.0 / TOLERATED), smaller(scale * TOLERATED, 1.0))


@routine
def _scale_rows(solve: Solve, pack: Pack) -> None:
    """Bring the largest entry of each row towards 1. For now `shift` holds the rows' factors."""
    n, scale, largest = pack.n, pack.shift, part(solve.work.scratch, 0, pack.n)
    unit = gathered(solve, pack, solve.work.unit)
    for a in range(n):
        found = splat(0.0)
        for b in range(n):
            found = larger(abs(pack.B[a * n + b]) * scale[b], found)
        largest[a] = found
    for j in range(pack.m):
        for e in range(pack.columns[j].start, pack.columns[j].end):
            a, b, size = pack.entries[e].a, pack.entries[e].b, abs(pack.values[e]) * unit[j]
            largest[a] = larger(size * scale[b], largest[a])
            largest[b] = larger(size * scale[a], largest[b])
    for a in range(n):
        scale[a] = where(largest[a] > 0.0, root(scale[a] / largest[a]), scale[a])


@routine
def _measure_columns(solve: Solve, pack: Pack) -> None:
    local, scale = solve.work.local, pack.shift
    for j in range(pack.m):
        found = splat(0.0)
        for e in range(pack.columns[j].start, pack.columns[j].end):
            found = larger(abs(pack.values[e]) * scale[pack.entries[e].a] * scale[pack.entries[e].b], found)
        local[j] = found
    raise_to(solve, pack, local, solve.work.rhs)


@routine
def _equilibrate(solve: Solve) -> None:
    """Ruiz's method on [A, b], which leaves a typical size of each unknown in `unit`."""
    work = solve.work
    for done in range(PASSES):
        fill(work.rhs, work.length, 0.0)
        for index in range(solve.maps.packs):
            pack = opened(solve, index)
            if done:
                _scale_rows(solve, pack)
            else:
                fill(pack.shift, pack.n, 1.0)
            _measure_columns(solve, pack)
        for i in range(work.length):
            work.unit[i] = where(work.rhs[i] > 0.0, 1.0 / work.rhs[i], 1.0)
    for i in range(work.length):
        work.unit[i] = _tempered(work.unit[i])


@routine
def _start_pack(solve: Solve, pack: Pack, warm: Lanes, mu: Lanes) -> None:
    """Choose T so that S is well inside its cone. Z is mu / S, or if warm the given one, moved inwards."""
    n, options, scratch = pack.n, solve.options, solve.work.scratch
    for i in range(n * n):
        pack.S[i], pack.D[i] = pack.B[i], 0.0
    subtract_map(pack, gathered(solve, pack, solve.work.x), 0.0, pack.S)
    for i in range(n):
        pack.D[i * n + i] = _tempered(1.0 / (pack.shift[i] * pack.shift[i]))
    size = where(warm, options.warm_shift, options.cold_shift)
    for _ in range(200):
        definite = factor(pack.S, pack.D, size, n, scratch)
        if not any_lane(~definite):
            break
        size = where(definite, size, size * 2.0)
    for i in range(n):
        pack.shift[i] = pack.D[i * n + i] * size * 2.0
        pack.S[i * n + i] += pack.shift[i]
    invert(pack.S, n, pack.Y, scratch)
    for i in range(n * n):
        pack.Z[i] = where(warm, pack.Z[i], mu * pack.Y[i])
    for i in range(n):
        pack.Z[i * n + i] += where(warm, mu / pack.D[i * n + i], 0.0)


@routine
def first_state(solve: Solve, warm: Lanes) -> State:
    work, options = solve.work, solve.options
    _equilibrate(solve)
    fill(work.rhs, work.length, 0.0)
    add_quadratic(solve, work.unit, work.rhs)
    linear = total = quadratic = zero = splat(0.0)
    for i in range(work.length):
        size = abs(work.q[i]) * work.unit[i]
        linear, total = larger(size, linear), total + size
        quadratic = larger(abs(work.rhs[i]) * work.unit[i], quadratic)
    linear, quadratic = problem_max(solve, linear), problem_max(solve, quadratic)
    # Where many cones share the cost of one unknown, as they do gamma's, each has a small dual.
    shared = smaller(problem_sum(solve, total) * (SHARED_FROM / solve.data.degree), linear)
    mu = where(linear > 0.0, where(warm, linear, shared), 1.0) * where(warm, options.warm_mu, options.cold_mu)
    for index in range(solve.maps.packs):
        _start_pack(solve, opened(solve, index), warm, mu)
    one, none = splat(1.0), splat(math.inf)
    return State(one, one, zero, zero, zero, none, none, zero, smaller(larger(linear, quadratic), 1.0))
