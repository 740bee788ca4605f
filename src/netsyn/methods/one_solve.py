"""State feedback from one conic problem: the decomposed, centralized and grouped methods."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..conditions.state_feedback import Point
from ..conic.problem import widest_margin
from ..solvers.clarabel import Clarabel
from ..solvers.protocol import SolveRequest, SolverStatus
from ..solvers.scs import Scs
from ..status import Halt
from .bounds import is_large_solve
from .diagnosis import require_stabilisable
from .job import Failure, Job, Status, log
from .joint import Joint, request_for
from .layout import lay_out
from .program import MORE_MARGIN, Program, compiled


class Result(NamedTuple):
    program: Program
    point: Point
    limiting: Ints  # the nodes that set gamma


def _inside(job: Job, program: Program, joint: Joint, gamma: float) -> Point | None:
    """A certified point at this gamma."""
    problem, request = joint.at(gamma), SolveRequest(1e-5, sparse_cones=job.method == "centralized")
    if not job.runner.interior and (x := job.runner.solve(widest_margin(problem), request).x) is not None:
        point = joint.point(np.append(gamma, x[:-1]))
        if job.method != "centralized":
            point = program.settled(job, point, gamma)
        if program.certify(job, point):
            return point
    if (x := job.interior.solve(problem, request).x) is None:
        return None
    point = joint.point(np.append(gamma, x))
    if not program.certify(job, point):
        return None
    if not job.runner.interior:
        job.notes.append(f"{job.runner.solver.name} found gamma, and clarabel the strictly feasible point")
    return point


class _Minimum(NamedTuple):
    gamma: float
    x: Floats
    reached: bool  # the level that was good enough
    accurate: bool
    limiting: Ints


def _minimum(job: Job, program: Program, joint: Joint, enough: float) -> _Minimum | None:
    """Minimise gamma, but not below a level that is good enough."""
    solution, tol = job.runner.solve(joint.above(enough), request_for(job, enough, dual=True)), job.options.tol
    job.runner.remaining()
    if solution.x is None:
        return None
    gamma, limiting = max(float(solution.x[0]), enough), program.bound.limiting
    held_up = solution.dual is not None and joint.held_up(solution.dual)
    reached = gamma <= enough * (1 + (tol / 2 if held_up else tol / 20))
    if not reached and solution.dual is not None and job.method != "centralized":
        index, weight = joint.weights(solution.dual)
        order = np.argsort(-weight)
        limiting = index[order[: np.searchsorted(np.cumsum(weight[order]), 0.95) + 1]]
    return _Minimum(gamma, solution.x, reached, solution.status is SolverStatus.SOLVED, limiting)


def _levels(job: Job, found: _Minimum, unit: float) -> list[float]:
    """The gammas at which to look for a strict certificate, in turn."""
    tol, wanted = job.options.tol, job.options.gamma
    base = found.gamma / (1 + tol) if found.reached else found.gamma
    if wanted is None:
        return [base * (1 + tol * more) for more in MORE_MARGIN]
    if found.reached or found.gamma * unit < wanted:
        return [min(wanted / unit, 2 * found.gamma)]
    proven = found.accurate and wanted > job.least  # any lower, the solver's error is as large as gamma
    raise Failure(
        Status.INFEASIBLE if proven else Status.UNRESOLVED,
        f"{'there is' if proven else 'the solver found'} no certificate of this structure for gamma = {wanted:g}: "
        f"the least is about {found.gamma * unit:.6g}. A controller may still exist",
    )


def _attempt(job: Job, program: Program, hopeful: bool = False, rescalings: int = 2) -> Result | None:
    """Find the least gamma, and certify a point a little above it."""
    unit, structure = program.layout.units.gamma, program.layout.structure
    with job.timing("compile"):
        joint = Joint(structure, program.conditions)
    job.stats["unknowns"] = joint.unknowns
    enough = job.aim(program.lower, unit) or program.lower * (1 + job.options.tol)
    # A sharpened bound is seldom out of reach, and without an objective the solve takes a third less time.
    if hopeful and program.bound.gamma > program.least and (point := _inside(job, program, joint, enough)) is not None:
        return Result(program, point, program.bound.limiting)
    found = _minimum(job, program, joint, enough)
    if found is None or not (found.reached or found.accurate or job.runner.interior):
        return None
    if found.reached and job.runner.interior:
        # The solver has ended in the middle of the designs that reach the level, so this one solve does it all.
        point = joint.point(found.x)._replace(gamma=enough if job.options.gamma else found.gamma)
        if program.certify(job, point):
            return Result(program, point, found.limiting)
    if not found.reached and found.gamma < 1 / 20 and rescalings:  # too small for the solver's accuracy
        return _rescaled(job, program, found.gamma, rescalings)
    if not found.reached and found.gamma > 20:  # it may be on its way to infinity
        require_stabilisable(job, structure.batches, structure)
    job.halted = Halt.NONE if found.reached or found.accurate else Halt.NUMERICS
    levels = _levels(job, found, unit)
    for gamma in levels:
        if (point := _inside(job, program, joint, gamma)) is not None:
            if gamma != levels[0]:
                job.notes.append(f"a strict certificate needed {gamma / levels[0] - 1:.2%} more margin than tol")
            return Result(program, point, found.limiting)
    return _rescaled(job, program, found.gamma, rescalings) if rescalings and found.gamma > 20 else None


def _rescaled(job: Job, program: Program, gamma: float, rescalings: int) -> Result | None:
    """Another attempt, in units that suit this gamma."""
    with job.timing("compile"):
        layout = lay_out(job, gamma * program.layout.units.gamma)
    return _attempt(job, compiled(job, layout, program.bound), False, rescalings - 1)


def solve_at_once(job: Job, program: Program) -> Result:
    hopeful = is_large_solve(job) and job.runner.interior
    if (result := _attempt(job, program, hopeful)) is not None:
        return result
    require_stabilisable(job, program.layout.structure.batches, program.layout.structure)
    first = job.runner.solver
    job.runner, job.halted = job.using(Scs() if isinstance(first, Clarabel) else Clarabel()), Halt.NONE
    log.info("%s gave no certificate; trying %s", first.name, job.runner.solver.name)
    if (result := _attempt(job, program)) is not None:
        job.notes.append(f"{first.name} gave no certificate, so {job.runner.solver.name} took over")
        return result
    raise Failure(Status.UNRESOLVED, "no solver found a point that passes the certificate check; try a larger tol")
