"""Moving numbers between the caller's rows and the lanes. `row` is the first problem, and `end` is past the last."""

import math

from .dense import fill
from .lanes import WIDTH, Lanes
from .packs import opened
from .records import Solve
from .routines import routine
from .spans import FloatSpan, IntSpan, LaneSpan, flat

ROOT_TWO = math.sqrt(2.0)  # on the entries off the diagonal of a packed triangle


@routine
def _unpack(packed: FloatSpan, n: int, out: FloatSpan) -> None:
    for a in range(n):
        row = packed + (a * (a + 1) >> 1)
        for b in range(a):
            out[(a * n + b) * WIDTH] = out[(b * n + a) * WIDTH] = row[b] * (1.0 / ROOT_TWO)
        out[(a * n + a) * WIDTH] = row[a]


@routine
def _pack(matrix: FloatSpan, n: int, factor: float, out: FloatSpan) -> None:
    for a in range(n):
        row = out + (a * (a + 1) >> 1)
        for b in range(a):
            row[b] = matrix[(a * n + b) * WIDTH] * (factor * ROOT_TWO)
        row[a] = matrix[(a * n + a) * WIDTH] * factor


@routine
def _spread(numbers: FloatSpan, count: int, rank: IntSpan, step: int, out: FloatSpan) -> None:
    for j in range(count):
        out[rank[j] * step] = numbers[j]


@routine
def load(solve: Solve, row: int, end: int) -> Lanes:
    """Read the problems, and the starts of those that are warm; tell which are. Idle lanes repeat the last."""
    layout, maps, data, work = solve.layout, solve.maps, solve.data, solve.work
    lanes = WIDTH if layout.lockstep else 1
    fill(work.x, work.length, 0.0)
    fill(work.q, work.length, 0.0)
    for lane in range(lanes):
        problem = min(row + lane, end - 1)
        _spread(data.q + problem * maps.unknowns, maps.unknowns, maps.rank, lanes, flat(work.q) + lane)
        if data.warm[problem]:
            _spread(data.x + problem * maps.unknowns, maps.unknowns, maps.rank, lanes, flat(work.x) + lane)
        for e in range(maps.terms):
            flat(work.P)[e * lanes + lane] = data.P[problem * maps.terms + e]
    for index in range(maps.packs):
        pack = opened(solve, index)
        for lane in range(WIDTH):
            problem, cone = min(row + lane, end - 1), layout.cones[index * WIDTH + min(lane, pack.filled - 1)]
            A, top = data.A + problem * data.nonzeros, problem * data.height + layout.top[cone]
            pieces = layout.pieces + layout.first_piece[cone]
            for j in range(pack.m):
                start, given = pack.columns[j].start, A + pieces[j].start
                for e in range(start, pack.columns[j].end):
                    flat(pack.values)[e * WIDTH + lane] = given[e - start]
            _unpack(data.b + top, pack.n, flat(pack.B) + lane)
            if data.warm[problem]:
                _unpack(data.z + top, pack.n, flat(pack.Z) + lane)
        for e in range(pack.columns[pack.m - 1].end if pack.m else 0):
            pack.values[e] *= 0.5 if pack.entries[e].a == pack.entries[e].b else 1.0 / ROOT_TWO
    for lane in range(WIDTH):
        flat(work.scratch)[lane] = data.warm[min(row + lane, end - 1)]
    return work.scratch[0]


@routine
def report(solve: Solve, row: int, end: int, chosen: Lanes, status: Lanes, iterations: Lanes, dual: Lanes) -> None:
    """Write out the present points of the chosen lanes. Where `dual` is false, z is 0."""
    layout, maps, data = solve.layout, solve.maps, solve.data
    notes: LaneSpan = solve.work.scratch
    notes[0], notes[1], notes[2], notes[3] = chosen, status, iterations, dual
    step = WIDTH if layout.lockstep else 1
    for lane in range(end - row):
        if flat(notes)[lane]:
            data.status[row + lane], data.iterations[row + lane] = flat(notes + 1)[lane], flat(notes + 2)[lane]
            for j in range(maps.unknowns):
                data.x[(row + lane) * maps.unknowns + j] = flat(solve.work.x)[maps.rank[j] * step + lane]
    for index in range(maps.packs):
        pack = opened(solve, index)
        for lane in range(end - row if layout.lockstep else pack.filled):
            if flat(notes)[lane]:
                problem, cone = min(row + lane, end - 1), layout.cones[index * WIDTH + min(lane, pack.filled - 1)]
                out = data.z + (problem * data.height + layout.top[cone])
                _pack(flat(pack.Z) + lane, pack.n, flat(notes + 3)[lane], out)
