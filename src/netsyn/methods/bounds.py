"""A lower bound on gamma: every subsystem, cut loose from its neighbours, must reach it too."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..conditions.nodes import Nodes
from ..conditions.output_feedback import output_feedback
from ..conditions.state_feedback import state_feedback
from ..conic.problem import Batch, first_unknown
from ..solvers.protocol import Solution, SolveRequest, SolverStatus
from ..solvers.runner import Runner
from .diagnosis import require_stabilisable
from .job import Job
from .layout import Layout, lay_out

NEGLIGIBLE = 1e-5  # in balanced units, a gamma that counts as zero
_ACCURATE = SolveRequest(accuracy=1e-7)


class Bound(NamedTuple):
    gamma: float  # in the user's units
    subsystem: int  # the node that sets it, or -1


def least_gamma(runner: Runner, batch: Batch, row: int, level: float, request: SolveRequest = _ACCURATE) -> Solution:
    """Minimise one node's gamma, but not below `level`."""
    b = batch.b[row].copy()
    b[0] = -level
    return runner.solve(batch.problem(row, first_unknown(batch.unknowns), b), request)


def _screen(job: Job, nodes: Nodes, batch: Batch, bound: Bound, unit: float) -> Bound:
    """Raise the bound by a batch of nodes. A solution for one often holds for many others, which saves their solves.

    The bound moves on a fixed grid, so that it does not depend on the order of the nodes.
    """
    grid, runner = math.log1p(job.options.tol / 16), job.interior
    pending = np.random.default_rng(0).permutation(len(batch))
    count = 1
    while len(pending):
        cap = max(bound.gamma * math.exp(grid) / unit, NEGLIGIBLE)
        rows, pending = pending[:count], pending[count:]
        lent: Floats | None = None
        for row, solution in zip(rows, runner.map(lambda j: least_gamma(runner, batch, rows[j], cap), len(rows))):  # noqa: B023
            if solution.x is None or solution.status is not SolverStatus.SOLVED or solution.x[0] > 1 / NEGLIGIBLE:
                require_stabilisable(job, [nodes.take(np.array([row]))])
            if solution.x is None or solution.status is not SolverStatus.SOLVED:
                continue
            if solution.x[0] <= cap + 1e-6:
                lent = solution.x if lent is None else lent
            elif (gamma := math.exp(grid * math.floor(math.log(solution.x[0] * unit) / grid))) > bound.gamma:
                bound = Bound(gamma, int(nodes.index[row]))
                lent = least_gamma(runner, batch, row, gamma * math.exp(grid) / unit).x if len(pending) > 1 else None
        before = len(pending)
        if lent is not None and before:
            trial = np.tile(lent, (before, 1))
            trial[:, 0] = max(bound.gamma * math.exp(grid) / unit, NEGLIGIBLE)
            pending = pending[~batch.holds(pending, trial)]
        count = 1 if len(pending) < 0.9 * before else 2 * count
    return bound


def lower_bound(job: Job, layout: Layout, batches: list[Nodes] | None = None) -> Bound:
    """The largest optimum of any node on its own."""
    options = job.options

    def local() -> Bound:
        bound = Bound(0.0, -1)
        for whole in layout.structure.batches if batches is None else batches:
            nodes = whole.alone()
            with job.timing("compile"):
                if options.output:
                    batch = output_feedback(nodes, np.zeros(0), job.compiler).batch
                else:
                    batch = state_feedback(nodes, job.compiler, options.max_gain).batch
            bound = _screen(job, nodes, batch, bound, layout.units.gamma)
        return bound

    if job.method == "centralized" and not options.output:  # its one node is the whole problem
        return Bound(0.0, -1)
    return max(job.exchange.collect(job.exchange.together(local)))


def bounded_layout(job: Job) -> tuple[Layout, Bound]:
    """A layout whose units suit its lower bound, and that bound."""

    def layout_for(gamma: float | None) -> Layout:
        with job.timing("compile"):
            return job.exchange.together(lambda: lay_out(job, gamma))

    layout = layout_for(None)
    for _ in range(3):
        bound = lower_bound(job, layout)
        ratio = bound.gamma / layout.units.gamma
        if not ratio or 1 / 3 < ratio < 3:
            break
        layout = layout_for(bound.gamma)
        if 1 / 30 < ratio < 1000:  # close enough for the bound to be accurate
            break
    return layout, bound
