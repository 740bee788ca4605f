"""Running a job by the method it names, or choosing one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, shortest_path

from ..admm.exchange import connected_graph
from ..arrays import spans
from ..errors import InputError
from ..model.blocks import BlockSystem, canonical
from ..model.data import Names, NetworkData
from ..model.groups import Grouping
from ..status import Halt
from .alternation import alternate
from .bounds import LARGE, bounded_layout, is_large_solve
from .distributed import solve_by_admm
from .job import Failure, Job, Status, log
from .layout import MOST_GROUPS, MOST_TYPES, grouping_of, lay_out, require_channels
from .one_solve import Result, solve_at_once
from .patches import PATCH, patch_bound, sharpened
from .program import Program, compiled
from .repair import recompiled, repair

ADMM_FROM = 1500  # subsystems, from which "auto" may give ADMM a brief try
ADMM_ALWAYS_FROM = 12_000  # and from which it does so on any graph, to save memory
ONE_SOLVE_UP_TO = 30_000  # beyond which one solve needs too much memory
ADMM_UP_TO = 200_000  # beyond which any grouped design is preferred
ONE_ANALYSIS_UP_TO = 3000  # the same as ONE_SOLVE_UP_TO, for the larger cones of output feedback
_GROUPING_NOTE = "grouping may have cost some gamma here; method 'admm' takes longer and may do better"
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


def _patch(network: NetworkData, centre: int) -> NetworkData:
    """The subsystems nearest to one, cut loose from the rest."""
    plant, pairs = network.plant, network.couplings
    graph = sp.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(network),) * 2)
    near = np.sort(breadth_first_order(graph, centre, directed=False, return_predecessors=False)[:PATCH])
    at = {signal: spans(plant.starts[signal][near], size[near]) for signal, size in plant.sizes.items()}
    matrices = {key: canonical(plant[key][at[s[0]]][:, at[s[1]]]) for key, s in plant.layout.items()}
    patch = BlockSystem(plant.layout, {s: size[near] for s, size in plant.sizes.items()}, matrices)
    links = np.searchsorted(near, network.allowed[np.isin(network.allowed, near, kind="table").all(axis=1)])
    return NetworkData(patch, Names(len(near)), patch.pairs(), links)


def _close_to_the_best(job: Job, grouped: Result, grouping: Grouping) -> bool:
    """Whether a grouped design is within twice tol of a bound that one patch puts on any decomposed one."""
    allowed = (1 + job.options.tol) * (1 + 0.9 * job.options.tol)
    if job.options.gamma is not None or job.best_gamma <= grouped.program.bound.gamma * allowed:
        return True
    members = np.flatnonzero(grouping.member == (grouped.limiting[0] if len(grouped.limiting) else 0))
    probe = job.aside(_patch(job.network, members[len(members) // 2]), "decomposed")
    probe.least = job.least
    program = compiled(probe, lay_out(probe, job.best_gamma), grouped.program.bound)
    return job.best_gamma <= patch_bound(probe, program, np.ones(len(probe.network), bool)).gamma * allowed


def _few_groups(job: Job) -> Grouping | None:
    return grouping_of(job, most_groups=min(len(job.network) // 20, MOST_GROUPS), most_types=8)


def _try_groups(job: Job) -> Result | None:
    job.method, job.grouping = "grouped", _few_groups(job)
    if job.grouping is None:
        return None
    try:
        result = solve_at_once(job, program_for(job))
    except Failure:
        return None
    if _close_to_the_best(job, result, job.grouping):
        return result
    if len(job.network) <= ADMM_UP_TO:
        return None
    job.notes.append(_GROUPING_NOTE)
    return result


def _start_over(job: Job, method: str) -> None:
    log.info("auto: trying method %s", method)
    job.best, job.halted, job.notes, job.history, job.stats["rounds"] = None, Halt.NONE, [], [], 0
    select(job, method)


def _admm_may_win(job: Job, program: Program) -> bool:
    """Where one subsystem sets gamma, most agents solve once and then sleep.

    That costs about as much as one large solve on a graph that factorises well, and less on any other.
    """
    count = len(job.network)
    if count < ADMM_FROM or len(program.bound.support) != 1 or not job.runner.interior:
        return False
    if count >= ADMM_ALWAYS_FROM or job.options.workers > 1:
        return True
    graph = connected_graph(program.layout.structure.ends.node.reshape(-1, 2), count)
    layers = np.bincount(shortest_path(graph, unweighted=True, indices=0).astype(int))
    return bool(layers.max() > 4 * np.sqrt(count))  # wider than those of any flat mesh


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
    if _admm_may_win(job, program):
        job.method = "admm"
        try:
            result = solve_by_admm(job, program, rounds=_BRIEF_TRY)
        except Failure:
            result = None
        enough = (job.options.gamma or program.bound.gamma) * (1 + 1.5 * job.options.tol)
        if result is not None and job.best_gamma <= enough:
            job.halted = Halt.NONE if job.halted == Halt.ROUNDS else job.halted
            return result
        if job.halted.is_external:
            if result is None:
                raise Failure(Status.UNRESOLVED, f"stopped by {job.halted} before any design was certified")
            return result
        _start_over(job, "decomposed")
    return solve_at_once(job, program)


def _again(job: Job, last: Result) -> Result | None:
    """Design for changed numbers from the last result; None if the network's shape has changed too."""
    if (program := recompiled(job, last)) is None:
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
        if method == "auto" and len(job.network) > ONE_ANALYSIS_UP_TO:
            method = "admm" if _few_groups(job) is None else "grouped"
        select(job, "decomposed" if method == "auto" else method)
        alternate(job)
        if job.method == "grouped" != options.method and job.best_gamma > job.stats["lower_bound"] * (
            1 + 2 * options.tol
        ):
            job.notes.append(_GROUPING_NOTE)
        return None
    select(job, "decomposed" if method == "auto" else method)
    if last is not None and not options.admm_options and (result := _again(job, last)) is not None:
        if job.halted.is_external or result.point.gamma > min(last.point.gamma / 4, 0.1):
            return result
        _start_over(job, job.method)  # gamma has fallen too far for the old units
    if method == "auto":
        return _automatic(job)
    return (solve_by_admm if method == "admm" else solve_at_once)(job, program_for(job))
