"""Running a job by the method it names, or choosing one."""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ..admm.exchange import connected_graph
from ..errors import InputError
from .alternation import alternate
from .bounds import LARGE, bounded_layout, is_large_solve
from .distributed import solve_by_admm
from .job import Failure, Job, Status, log
from .layout import MOST_GROUPS, MOST_TYPES, grouping_of, lay_out, require_channels
from .one_solve import Result, solve_at_once
from .patches import PATCH, patch_bound, sharpened
from .program import Program, compiled
from .repair import recompiled, repair

ADMM_FROM = 2000  # subsystems, from which "auto" gives ADMM a brief try
ONE_SOLVE_UP_TO = 30_000  # beyond which one solve needs too much memory
_BRIEF_TRY = 25  # rounds


def program_for(job: Job) -> Program:
    """Compile the state-feedback conditions of the job's method."""
    program = compiled(job, *bounded_layout(job))
    return _reachable(job, sharpened(job, program) if is_large_solve(job) else program)


def _reachable(job: Job, program: Program) -> Program:
    bound, wanted = program.bound, job.options.gamma
    job.stats["lower_bound"] = bound.gamma
    if wanted is not None and wanted <= bound.gamma:
        company = "on its own" if len(bound.support) == 1 else "with its neighbours"
        raise Failure(
            Status.INFEASIBLE,
            f"there is no certificate of this structure for gamma = {wanted:g}: subsystem "
            f"{job.name(bound.subsystem)!r} {company} needs {bound.gamma:.6g}. A controller may still exist",
        )
    return program


def select(job: Job, method: str) -> None:
    job.method, job.grouping = method, grouping_of(job) if method == "grouped" else None
    if method == "grouped" and job.grouping is None:
        raise InputError(
            f"method 'grouped' takes at most {MOST_GROUPS} groups of equal subsystems and {MOST_TYPES} types of "
            "coupling, and this network has more; use method 'decomposed'"
        )


def _close_to_the_best(job: Job, grouped: Result) -> bool:
    """Whether a grouped design is within tol of a bound that one patch of the network puts on any decomposed one."""
    options, network, grouping = job.options, job.network, job.grouping
    if options.gamma is not None or len(network) > ONE_SOLVE_UP_TO or grouping is None:
        return True
    gamma, allowed = (
        grouped.point.gamma * grouped.program.layout.units.gamma,
        (1 + options.tol) * (1 + 0.9 * options.tol),
    )
    if gamma <= grouped.program.bound.gamma * allowed:
        return True
    pairs = network._couplings
    members = np.flatnonzero(grouping.member == (grouped.limiting[0] if len(grouped.limiting) else 0))
    graph = connected_graph(pairs, len(network))
    part = np.zeros(len(network), bool)
    part[breadth_first_order(graph, members[len(members) // 2], return_predecessors=False)[:PATCH]] = True
    probe = Job(network, options, job.compiler)
    probe.method, probe.runner = "decomposed", job.runner
    program = compiled(probe, lay_out(probe, gamma, part=part), grouped.program.bound)
    return gamma <= patch_bound(probe, program, part).gamma * allowed


def _try_groups(job: Job) -> Result | None:
    job.method, job.grouping = "grouped", grouping_of(job, most_groups=len(job.network) // 20, most_types=8)
    if job.grouping is None:
        return None
    try:
        result = solve_at_once(job, program_for(job))
    except Failure:
        if len(job.network) > ONE_SOLVE_UP_TO:
            raise
        return None
    return result if _close_to_the_best(job, result) else None


def _start_over(job: Job, method: str) -> None:
    log.info("auto: trying method %s", method)
    job.best, job.halted, job.notes, job.history, job.stats["rounds"] = None, "", [], [], 0
    select(job, method)


def _automatic(job: Job) -> Result:
    count = len(job.network)
    if count >= LARGE:
        runner = job.runner
        if (result := _try_groups(job)) is not None:
            return result
        job.runner = runner
    _start_over(job, "admm" if count > ONE_SOLVE_UP_TO else "decomposed")
    program = program_for(job)
    if job.method == "admm":
        return solve_by_admm(job, program)
    # Where one subsystem sets gamma, most agents solve once and then sleep, which beats one large solve.
    if count >= ADMM_FROM and len(program.bound.support) == 1 and job.runner.interior:
        job.method = "admm"
        try:
            result = solve_by_admm(job, program, rounds=_BRIEF_TRY)
        except Failure:
            result = None
        enough = (job.options.gamma or program.bound.gamma) * (1 + 1.5 * job.options.tol)
        if result is not None and job.best is not None and job.best.certificate.gamma <= enough:
            job.halted = "" if job.halted == "the round limit" else job.halted
            return result
        if job.halted not in ("", "the round limit"):
            if result is None:
                raise Failure(Status.UNRESOLVED, f"stopped by {job.halted} before any design was certified")
            return result
        _start_over(job, "decomposed")
    return solve_at_once(job, program)


def _again(job: Job, last: Result) -> Result | None:
    """Design for changed numbers from the last result; None if the network's shape has changed too."""
    if (program := recompiled(job, last.program)) is None:
        return None
    _reachable(job, program)
    if job.options.method == "admm":
        return solve_by_admm(job, program, warm=last.point)
    job.method = "decomposed"
    if (result := repair(job, program, last)) is not None:
        return result
    if len(job.network) > ONE_SOLVE_UP_TO and job.options.method == "auto":
        job.method = "admm"
        return solve_by_admm(job, program, warm=last.point)
    return solve_at_once(job, program)


def run(job: Job, last: Result | None = None) -> Result | None:
    """Design, leaving the outcome in `job.best` or raising a Failure. Returns what a later design can start from."""
    options = job.options
    job.exchange.together(lambda: require_channels(job))
    method = "admm" if options.admm_options else options.method
    if options.output:
        large = len(job.network) > ONE_SOLVE_UP_TO // 10
        if method == "auto" and large:
            method = "admm" if grouping_of(job, len(job.network) // 20, 8) is None else "grouped"
        select(job, "decomposed" if method == "auto" else method)
        alternate(job)
        return None
    select(job, "decomposed" if method == "auto" else method)
    if last is not None and not options.admm_options and (result := _again(job, last)) is not None:
        return result
    if method == "auto":
        return _automatic(job)
    return (solve_by_admm if method == "admm" else solve_at_once)(job, program_for(job))
