"""State feedback from one conic problem: the decomposed, centralized and grouped methods."""

from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..conditions.state_feedback import Point
from ..conic.problem import widest_margin
from ..solvers.clarabel import Clarabel
from ..solvers.protocol import SolveRequest, SolverStatus
from ..solvers.scs import Scs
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


def _attempt(job: Job, program: Program, hopeful: bool = False, rescalings: int = 2) -> Result | None:
    """Minimise gamma down to the first level that is good enough, and certify a point a little above.

    Where that level is within reach, an interior-point solver ends in the middle of the designs that reach it,
    so one solve does it all.
    """
    options, unit = job.options, program.layout.units.gamma
    with job.timing("compile"):
        joint = Joint(program.layout.structure, program.conditions)
    job.stats["unknowns"] = joint.unknowns
    enough = program.lower * (1 + options.tol) if options.gamma is None else options.gamma / unit
    limiting = program.bound.limiting
    # A sharpened bound is seldom out of reach, and without an objective the solve takes a third less time.
    if hopeful and program.bound.gamma > program.least and (found := _inside(job, program, joint, enough)) is not None:
        return Result(program, found, limiting)
    solution = job.runner.solve(joint.above(enough), request_for(job, enough, dual=True))
    job.runner.remaining()
    if solution.x is None:
        return None
    least = max(float(solution.x[0]), enough)
    reached = least <= enough * (1 + options.tol / 20)
    if solution.dual is not None and least <= enough * (1 + options.tol / 2):
        reached = reached or joint.held_up(solution.dual)
    if rescalings and not reached and least < 1 / 20:  # too small for the solver's accuracy
        return _rescaled(job, program, least, rescalings)
    if solution.status is not SolverStatus.SOLVED and not reached and not job.runner.interior:
        return None

    if not reached:
        if options.gamma is not None and solution.status is SolverStatus.SOLVED:
            raise Failure(
                Status.INFEASIBLE,
                f"there is no certificate of this structure for gamma = {options.gamma:g}: the least is about "
                f"{least * unit:.6g}. A controller may still exist",
            )
        if solution.dual is not None and job.method != "centralized":
            index, weight = joint.weights(solution.dual)
            order = np.argsort(-weight)
            limiting = index[order[: np.searchsorted(np.cumsum(weight[order]), 0.95) + 1]]
    if solution.status is not SolverStatus.SOLVED and not reached:
        job.halted = "the solver's numerical trouble"
    if reached and job.runner.interior:
        point = joint.point(solution.x)._replace(gamma=enough if options.gamma else least)
        if program.certify(job, point):
            return Result(program, point, limiting)
    if options.gamma is not None:
        levels = [enough]
    else:
        base = least / (1 + options.tol) if reached else least
        levels = [base * (1 + options.tol * more) for more in MORE_MARGIN]
    for gamma in levels:
        if (found := _inside(job, program, joint, gamma)) is not None:
            if gamma != levels[0]:
                job.notes.append(f"a strict certificate needed a margin of {gamma / base - 1:.2%}, more than tol")
            return Result(program, found, limiting)
    return _rescaled(job, program, least, rescalings) if rescalings and least > 20 else None


def _rescaled(job: Job, program: Program, gamma: float, rescalings: int) -> Result | None:
    """Another attempt, in units that suit this gamma."""
    if gamma > 1:
        require_stabilisable(job, program.layout.structure.batches, program.layout.structure)
    with job.timing("compile"):
        layout = lay_out(job, gamma * program.layout.units.gamma)
    job.halted = ""
    return _attempt(job, compiled(job, layout, program.bound), False, rescalings - 1)


def solve_at_once(job: Job, program: Program) -> Result:
    hopeful = is_large_solve(job) and job.runner.interior
    if (result := _attempt(job, program, hopeful)) is not None:
        return result
    require_stabilisable(job, program.layout.structure.batches, program.layout.structure)
    first = job.runner.solver
    job.runner, job.halted = job.using(Scs() if isinstance(first, Clarabel) else Clarabel()), ""
    log.info("%s gave no certificate; trying %s", first.name, job.runner.solver.name)
    if (result := _attempt(job, program)) is not None:
        job.notes.append(f"{first.name} gave no certificate, so {job.runner.solver.name} took over")
        return result
    raise Failure(Status.UNRESOLVED, "no solver found a point that passes the certificate check; try a larger tol")
