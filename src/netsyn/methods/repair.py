"""Designing again after some numbers have changed, by solving only around what no longer holds."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Ints
from ..conditions.nodes import Nodes
from ..conditions.state_feedback import NodeConditions, Point, state_feedback
from ..solvers.protocol import SolverStatus
from .bounds import lower_bound
from .job import Job
from .joint import Joint
from .layout import lay_out, require_reachable_modes
from .one_solve import Result, request_for
from .program import Program

_RADII = (0, 1, 3, 9)


def _changed(old: Nodes, new: Nodes) -> Flags:
    return np.any([(getattr(old, key) != getattr(new, key)).any(axis=(1, 2)) for key in "FGH"], axis=0)


def _same_shape(old: Nodes, new: Nodes) -> bool:
    alike = (old.ports, old.sections, old.regular) == (new.ports, new.sections, new.regular)
    return alike and np.array_equal(old.index, new.index) and np.array_equal(old.entries, new.entries)


def recompiled(job: Job, old: Program) -> Program | None:
    """The program for the job's network, compiling only the nodes that differ; None if its shape has changed."""
    with job.timing("compile"):
        layout = lay_out(job, old.layout.units)
        batches, before = layout.structure.batches, old.layout.structure
        if len(batches) != len(old.conditions) or not np.array_equal(layout.structure.ends.node, before.ends.node):
            return None
        conditions, touched = [], []
        for nodes, part in zip(batches, old.conditions):
            if not _same_shape(part.nodes, nodes):
                return None
            batch, rows = part.batch, np.flatnonzero(_changed(part.nodes, nodes))
            if len(rows):
                touched.append(nodes.take(rows))
                patched = batch.patched(rows, state_feedback(touched[-1], job.compiler, job.options.max_gain).batch)
                if patched is None:
                    return None
                batch = patched
                require_reachable_modes(job, layout, nodes.index[rows])
            conditions.append(replace(part, nodes=nodes, batch=batch))
    job.stats["compiled"] = sum(map(len, touched))
    if any(old.bound.subsystem in nodes.index for nodes in touched):
        return Program(layout, conditions, lower_bound(job, layout))
    bound = max(old.bound, lower_bound(job, layout, touched))
    return Program(layout, conditions, bound) if bound.gamma < 30 * layout.units.gamma else None


def _around(program: Program, chosen: Flags, radius: int) -> Flags:
    node = program.layout.structure.ends.node
    graph = sp.csr_array((np.ones(len(node)), (node, node[np.arange(len(node)) ^ 1])), shape=(len(chosen),) * 2)
    for _ in range(radius):
        chosen = chosen | (graph @ chosen > 0)
    return chosen


def _within(program: Program, region: Flags) -> tuple[list[tuple[int, Ints]], list[NodeConditions]]:
    places = [(j, np.flatnonzero(region[part.nodes.index])) for j, part in enumerate(program.conditions)]
    places = [(j, rows) for j, rows in places if len(rows)]
    return places, [program.conditions[j].take(rows) for j, rows in places]


def patch_bound(job: Job, program: Program, conditions: list[NodeConditions]) -> float:
    """A lower bound in balanced units: the optimum of some nodes, with nothing asked of the edges around them."""
    joint = Joint(program.layout.structure, conditions)
    solution = job.interior.solve(joint.above(program.lower), request_for(job, program.lower))
    if solution.x is None or solution.status is not SolverStatus.SOLVED:
        return program.lower
    return max(program.lower, float(solution.x[0]))


def _mended(job: Job, program: Program, point: Point, region: Flags) -> Point | None:
    """The point with a region solved afresh at the same gamma, while the edges around it stay as they are."""
    places, conditions = _within(program, region)
    joint = Joint(program.layout.structure, conditions, boundary=point.multipliers)
    solution = job.interior.solve(joint.at(point.gamma), request_for(job, point.gamma))
    if solution.x is None or solution.status is not SolverStatus.SOLVED:
        return None
    local = joint.point(np.append(point.gamma, solution.x))
    x = [old.copy() for old in point.x]
    for (j, rows), new in zip(places, local.x):
        x[j][rows] = new
    return Point(point.gamma, local.multipliers, x)


def repair(job: Job, program: Program, last: Result) -> Result | None:
    """A design as good as a new one, from the last; None where that would take most of the network."""
    tol, count = job.options.tol, len(job.network)

    def marked(nodes: Ints) -> Flags:
        return np.bincount(nodes, minlength=count) > 0

    def small(region: Flags) -> bool:
        return region.sum() <= max(count // 3, 12)

    lower, limiting, point = program.lower, np.array([program.bound.subsystem]), last.point
    if point.gamma > lower * (1 + 1.25 * tol) and job.options.gamma is None and len(last.limiting):
        region = _around(program, marked(last.limiting), 2)
        if small(region) and (patch := patch_bound(job, program, _within(program, region)[1])) > lower * (1 + tol / 20):
            lower, limiting = patch, last.limiting
    keep = job.options.gamma is not None or lower * (1 + tol / 2) <= point.gamma <= lower * (1 + 1.25 * tol)
    holds, point = program.holds(point, point.gamma if keep else lower * (1 + tol))
    broken = marked(np.concatenate([part.nodes.index[~ok] for part, ok in zip(program.conditions, holds)]))
    for radius in _RADII:
        if not small(region := _around(program, broken, radius)):
            break
        mended = _mended(job, program, point, region) if broken.any() else point
        if mended is not None and program.certify(job, mended):
            return Result(program, mended, limiting[limiting >= 0])
    return None
