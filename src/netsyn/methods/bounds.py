"""A lower bound on gamma: every subsystem, cut loose from its neighbours, must reach it too."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..conditions.nodes import Nodes
from ..conditions.output_feedback import output_feedback
from ..conditions.state_feedback import state_feedback
from ..conic.problem import Batch, first_unknown
from ..solvers.protocol import Solution, SolveRequest, SolverStatus
from ..solvers.runner import Runner
from .diagnosis import require_stabilisable
from .job import Job
from .layout import Layout, lay_out
from .refinement import is_doubtful, refined_minimum

NEGLIGIBLE = 1e-5  # in balanced units, a gamma that counts as zero
LARGE = 300  # subsystems, from which it pays to look for groups and for patches
_ACCURATE = SolveRequest(accuracy=1e-7)


class Bound(NamedTuple):
    gamma: float  # in the user's units
    subsystem: int  # the node that has most to do with it, or -1
    support: Ints  # all the nodes that it rests on

    @property
    def limiting(self) -> Ints:
        return self.support[self.support == self.subsystem]


NO_BOUND = Bound(0.0, -1, np.zeros(0, np.int64))


def highest(bounds: Iterable[Bound]) -> Bound:
    return max(bounds, key=lambda bound: bound.gamma)


def least_gammas(
    runner: Runner, batch: Batch, rows: Ints, level: float, request: SolveRequest = _ACCURATE
) -> list[Solution]:
    """Minimise some nodes' gammas, but not below `level`."""
    b, q = batch.b[rows], first_unknown(batch.unknowns)
    b[:, 0] = -level
    return runner.solve_each(lambda j: batch.problem(rows[j], q, b[j]), len(rows), request)


def _screen(job: Job, nodes: Nodes, batch: Batch, bound: Bound, unit: float, most: float) -> Bound:
    """Raise the bound by a batch of nodes. A solution for one often holds for many others, which saves their solves.

    The bound moves on a fixed grid, so that it does not depend on the order of the nodes. The search gives up
    once about `most` solves in a row have saved no other; what it has found is a bound all the same.
    """
    grid, runner = math.log1p(job.options.tol / 16), job.interior
    pending = np.random.default_rng(0).permutation(len(batch))
    count = 1
    while len(pending) and count <= most:
        cap = max(bound.gamma * math.exp(grid) / unit, NEGLIGIBLE)
        rows, pending = pending[:count], pending[count:]
        lent: Floats | None = None
        for row, solution in zip(rows, least_gammas(runner, batch, rows, cap)):
            if solution.x is None or solution.status is not SolverStatus.SOLVED or solution.x[0] > 1 / NEGLIGIBLE:
                require_stabilisable(job, [nodes.take(np.array([row]))])
            if solution.x is None or solution.status is not SolverStatus.SOLVED:
                continue
            least = solution.x[0]
            if least > cap + 1e-6 and job.options.output and is_doubtful(solution.x):
                least = min(least, refined_minimum(job, batch, row, cap, solution.x)[0])
            if least <= cap + 1e-6:
                lent = solution.x if lent is None else lent
            elif (gamma := math.exp(grid * math.floor(math.log(least * unit) / grid))) > bound.gamma:
                bound = Bound(gamma, int(nodes.index[row]), nodes.index[[row]])
                if len(pending) > 1:
                    lent = least_gammas(runner, batch, row[None], gamma * math.exp(grid) / unit)[0].x
        before = len(pending)
        if lent is not None and before:
            trial = np.tile(lent, (before, 1))
            trial[:, 0] = max(bound.gamma * math.exp(grid) / unit, NEGLIGIBLE)
            pending = pending[~batch.holds(pending, trial)]
        count = 1 if len(pending) < 0.9 * before else 2 * count
    return bound


def lower_bound(job: Job, layout: Layout, batches: list[Nodes] | None = None, most: float = math.inf) -> Bound:
    """The largest optimum of any node on its own."""
    options = job.options

    def local() -> Bound:
        bound = NO_BOUND
        for whole in layout.structure.batches if batches is None else batches:
            nodes = whole.alone()
            with job.timing("compile"):
                if options.output:
                    batch = output_feedback(nodes, np.zeros(0), job.compiler).batch
                else:
                    batch = state_feedback(nodes, job.compiler, options.max_gain).batch
            bound = _screen(job, nodes, batch, bound, layout.units.gamma, most)
        return bound

    if job.method == "centralized" and not options.output:  # its one node is the whole problem
        return NO_BOUND
    return highest(job.exchange.collect(job.exchange.together(local)))


def is_large_solve(job: Job) -> bool:
    return job.method == "decomposed" and not job.options.output and len(job.network) >= LARGE


def bounded_layout(job: Job) -> tuple[Layout, Bound]:
    """A layout whose units suit its lower bound, and that bound."""

    def layout_for(gamma: float | None) -> Layout:
        with job.timing("compile"):
            return job.exchange.together(lambda: lay_out(job, gamma))

    # For one large solve a sample fixes the units, and `sharpened` takes the bound further.
    most = 4 if is_large_solve(job) else math.inf
    layout = layout_for(None)
    job.least = 10 * NEGLIGIBLE * layout.units.gamma
    for _ in range(3):
        bound = lower_bound(job, layout, most=most)
        ratio = bound.gamma / layout.units.gamma
        if bound.gamma < job.least:
            return layout, NO_BOUND
        if 1 / 3 < ratio < 3:
            break
        if ratio < 1 / 30 and len(job.network.couplings):  # gamma may well come from the couplings
            return layout_for(layout.units.gamma / 4), bound
        layout = layout_for(bound.gamma)
        if 1 / 30 < ratio < 1000:  # close enough for the bound to be accurate
            break
    return layout, bound
