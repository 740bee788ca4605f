"""The sweeps over the packs: evaluating a point, and the Newton direction of Helmberg, Kojima and Monteiro (HKM).

With Y the inverse of S, a direction that aims at Z S = target I and removes the shift is

    dS = -theta T - A(dx),    dZ = target Y - Z - sym(Z dS Y) - C,
    (P + M) dx = -(P x + q) - A'(sym(Z theta T Y)) - target A'(Y) + A'(C),

where M_ij = tr(A_i Z A_j Y). The predictor has target = 0 and C = 0. The corrector's C is its sym(dZ dS Y).
"""

from typing import NamedTuple

from . import cholesky, dense
from .dense import PIVOT_FLOOR, fill, inner, invert, longest_step, symmetric_product
from .lanes import Lanes, any_lane, splat, where
from .packs import add_adjoint, counted, gathered, opened, problem_max, problem_sum, subtract_map
from .records import Pack, Solve
from .routines import routine
from .schur import add_schur
from .spans import LaneSpan, flat, part

PREDICTOR_PRECISION, CORRECTOR_PRECISION = 2.0**-4, 2.0**-6  # of the step lengths


class Products(NamedTuple):
    gap: Lanes  # <S, Z>
    BZ: Lanes
    broken: Lanes  # rounding has put some S outside its cone


class Direction(NamedTuple):
    """How far S and Z can go, and for the predictor the terms of the gap after a step."""

    primal: Lanes
    dual: Lanes
    dS_Z: Lanes
    S_dZ: Lanes
    dS_dZ: Lanes


@routine
def add_quadratic(solve: Solve, x: LaneSpan, out: LaneSpan) -> None:
    """Add P x."""
    P, terms = solve.work.P, solve.maps.quadratic
    for e in range(solve.maps.terms):
        i, j = terms[e].row, terms[e].column
        if solve.layout.lockstep:
            out[i] += P[e] * x[j]
            if i != j:
                out[j] += P[e] * x[i]
        else:
            flat(out)[i] += flat(P)[e] * flat(x)[j]
            if i != j:
                flat(out)[j] += flat(P)[e] * flat(x)[i]


@routine
def evaluate(solve: Solve, theta: Lanes, dual_step: Lanes) -> Products:
    """Take the step of Z, and compute S, Y, A'(Z) and the gradient."""
    work = solve.work
    for i in range(work.length):
        work.gradient[i], work.AZ[i] = work.q[i], 0.0
    add_quadratic(solve, work.x, work.gradient)
    gap = BZ = broken = splat(0.0)
    for index in range(solve.maps.packs):
        pack = opened(solve, index)
        size = pack.n * pack.n
        for i in range(size):
            pack.S[i], pack.Z[i] = pack.B[i], where(dual_step > 0.0, pack.Z[i] + dual_step * pack.D[i], pack.Z[i])
        subtract_map(pack, gathered(solve, pack, work.x), theta, pack.S)
        gap += counted(solve, pack, inner(pack.S, pack.Z, size))
        BZ += counted(solve, pack, inner(pack.B, pack.Z, size))
        broken = broken | ~invert(pack.S, pack.n, pack.Y, work.scratch)
        add_adjoint(solve, pack, pack.Z, work.AZ)
    return Products(problem_sum(solve, gap), problem_sum(solve, BZ), problem_max(solve, broken))


@routine
def linearise(solve: Solve, theta: Lanes) -> None:
    """Factor P + M, and compute A'(Y) and the predictor's right-hand side."""
    work, maps, lockstep = solve.work, solve.maps, solve.layout.lockstep
    fill(work.newton, work.size, 0.0)
    for i in range(work.length):
        work.rhs[i], work.AY[i] = -work.gradient[i], 0.0
    for index in range(maps.packs):
        pack = opened(solve, index)
        add_schur(solve, pack, index)
        add_adjoint(solve, pack, pack.Y, work.AY)
        if any_lane(theta > 0.0):
            for a in range(pack.n):
                for b in range(pack.n):
                    work.scratch[a * pack.n + b] = -theta * pack.shift[a] * pack.Y[a * pack.n + b]
            symmetric_product(pack.Z, work.scratch, pack.n, pack.D)
            add_adjoint(solve, pack, pack.D, work.rhs)
    if lockstep:
        for e in range(maps.terms):
            work.newton[maps.quadratic[e].place] += work.P[e]
        for i in range(maps.unknowns):
            work.newton[i * maps.unknowns + i] *= 1.0 + PIVOT_FLOOR
        dense.factor(work.newton, work.newton, 0.0, maps.unknowns, work.pivots)
    else:
        for e in range(maps.terms):
            flat(work.newton)[maps.quadratic[e].place] += flat(work.P)[e]
        cholesky.factor(solve.supernodes, work.newton, flat(work.pivots), work.scratch)


@routine
def _solve_for_dx(solve: Solve, target: Lanes) -> None:
    work = solve.work
    for i in range(work.length):
        work.dx[i] = work.rhs[i] - target * work.AY[i]
    if solve.layout.lockstep:
        dense.substitute(work.pivots, solve.maps.unknowns, work.dx)
    else:
        cholesky.substitute(solve.supernodes, work.newton, flat(work.pivots), flat(work.dx), work.scratch)


@routine
def _times_inverse(pack: Pack, dS: LaneSpan, out: LaneSpan) -> None:
    """dS Y, where dS is zero but for its diagonal and the pattern's positions."""
    n = pack.n
    for a in range(n):
        entry = dS[a * n + a]
        for k in range(a * n, a * n + n):
            out[k] = entry * pack.Y[k]
    for p in range(pack.used):
        a, b = pack.positions[p].a * n, pack.positions[p].b * n
        if a != b:
            entry = dS[a + pack.positions[p].b]
            for k in range(n):
                out[a + k] += entry * pack.Y[b + k]
                out[b + k] += entry * pack.Y[a + k]


@routine
def direction(solve: Solve, theta: Lanes, target: Lanes, most: Lanes, predictor: bool) -> Direction:
    """Compute dx. The predictor then leaves C in D and adds A'(C) to the right-hand side; the corrector leaves dZ."""
    _solve_for_dx(solve, target)
    work, primal, dual = solve.work, most, most
    dS_Z = S_dZ = dS_dZ = splat(0.0)
    for index in range(solve.maps.packs - 1, -1, -1):  # the large cones come last, and they mostly set the steps
        pack = opened(solve, index)
        n, size = pack.n, pack.n * pack.n
        dS, dS_Y, dZ = part(work.scratch, 0, size), part(work.scratch, size, size), part(work.scratch, 2 * size, size)
        fill(dS, size, 0.0)
        subtract_map(pack, gathered(solve, pack, work.dx), -theta, dS)
        _times_inverse(pack, dS, dS_Y)
        symmetric_product(pack.Z, dS_Y, n, dZ)
        if predictor:
            first = second = both = splat(0.0)
            for i in range(size):
                dZ[i] = step = -pack.Z[i] - dZ[i]
                first, second, both = first + dS[i] * pack.Z[i], second + pack.S[i] * step, both + dS[i] * step
            dS_Z += counted(solve, pack, first)
            S_dZ += counted(solve, pack, second)
            dS_dZ += counted(solve, pack, both)
            symmetric_product(dZ, dS_Y, n, pack.D)
            add_adjoint(solve, pack, pack.D, work.rhs)
        else:
            for i in range(size):
                pack.D[i] = target * pack.Y[i] - pack.Z[i] - dZ[i] - pack.D[i]
            dZ = pack.D
        precision, scratch = PREDICTOR_PRECISION if predictor else CORRECTOR_PRECISION, work.scratch + 3 * size
        primal = -problem_max(solve, -longest_step(pack.S, dS, n, primal, precision, scratch))
        dual = -problem_max(solve, -longest_step(pack.Z, dZ, n, dual, precision, scratch))
    return Direction(primal, dual, problem_sum(solve, dS_Z), problem_sum(solve, S_dZ), problem_sum(solve, dS_dZ))
