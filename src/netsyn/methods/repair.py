"""Designing again after some numbers have changed, by solving only around what no longer holds."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, joined
from ..conditions.nodes import Nodes
from ..conditions.state_feedback import Point, state_feedback
from ..solvers.protocol import SolveRequest, SolverStatus
from .bounds import highest, lower_bound
from .job import Job
from .joint import Joint
from .layout import lay_out, require_reachable_modes
from .one_solve import Result
from .patches import around, patch_bound, within
from .program import Program

_RADII = (0, 1, 3, 9)


def _changed(old: Nodes, new: Nodes) -> Flags:
    return np.any([(getattr(old, key) != getattr(new, key)).any(axis=(1, 2)) for key in "FGH"], axis=0)


def _same_shape(old: Nodes, new: Nodes) -> bool:
    alike = (old.ports, old.sections, old.regular) == (new.ports, new.sections, new.regular)
    return alike and np.array_equal(old.index, new.index) and np.array_equal(old.entries, new.entries)


def recompiled(job: Job, last: Result) -> Program | None:
    """The program for the job's network, compiling only the nodes that differ; None if too much does."""
    old = last.program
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
    job.least = old.least
    job.stats["compiled"] = sum(map(len, touched))
    bound = lower_bound(job, layout, touched)
    if not any(np.isin(nodes.index, old.bound.support).any() for nodes in touched):
        bound = highest([old.bound, bound])
    elif bound.gamma < old.bound.gamma:  # some other subsystem may now set the bound
        bound = lower_bound(job, layout)
    # After a large change the old units and multipliers would do more harm than good.
    moved = (
        bound.gamma > 2 * max(old.bound.gamma, last.point.gamma * layout.units.gamma)
        or bound.gamma < old.bound.gamma / 2
    )
    return None if moved else Program(layout, conditions, bound, old.least)


def _mended(job: Job, program: Program, point: Point, region: Flags) -> Point | None:
    """The point with a region solved afresh at the same gamma, while the edges around it stay as they are."""
    places, conditions = within(program, region)
    joint = Joint(program.layout.structure, conditions, boundary=point.multipliers)
    solution = job.interior.solve(joint.at(point.gamma), SolveRequest())
    if solution.x is None or solution.status is not SolverStatus.SOLVED:
        return None
    local = joint.point(np.append(point.gamma, solution.x))
    x = [old.copy() for old in point.x]
    for (j, rows), new in zip(places, local.x):
        x[j][rows] = new
    return Point(point.gamma, local.multipliers, x)


def repair(job: Job, program: Program, last: Result) -> Result | None:
    """A design as good as a new one, from the last; None where that would take most of the network."""
    tol, point, structure = job.options.tol, last.point, program.layout.structure
    most = max(len(job.network) // 3, 12)
    if point.gamma > program.lower * (1 + 1.25 * tol) and job.options.gamma is None and len(last.limiting) <= most:
        seeds = np.union1d(last.limiting, program.bound.support)
        if len(seeds):
            program = replace(program, bound=patch_bound(job, program, around(structure, seeds, 3, most)))
    keep = job.options.gamma is not None or 1 + tol / 2 <= point.gamma / program.lower <= 1 + 1.25 * tol
    holds, point = program.holds(point, point.gamma if keep else program.lower * (1 + tol))
    broken = joined([part.nodes.index[~ok] for part, ok in zip(program.conditions, holds)], int)
    for radius in _RADII[0 if keep else 2 :]:  # a new gamma calls for new multipliers, or the gains suffer
        if (region := around(structure, broken, radius)).sum() > most:
            break
        mended = _mended(job, program, point, region) if len(broken) else point
        if mended is not None and program.certify(job, mended):
            return Result(program, mended, program.bound.limiting)
    return None
