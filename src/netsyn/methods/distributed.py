"""State feedback by ADMM."""

from functools import partial

import numpy as np

from ..admm.checkpoint import Checkpoint
from ..admm.run import Run
from ..admm.schedule import FIRST_STEP, Schedule
from ..arrays import Flags, Floats, joined
from ..conditions.state_feedback import Point, state_feedback
from ..status import Halt
from .diagnosis import require_stabilisable
from .job import Failure, Job, Status
from .layout import lay_out
from .one_solve import Result
from .program import MORE_MARGIN, Program, interior_points

_LARGEST_DIAGNOSIS = 2000  # subsystems, up to which one solve is asked whether there is anything to find
_DOUBT = 100  # rounds without any agreement, after which it is asked
_TRADES = 3


def _checkpoint(job: Job) -> Checkpoint | None:
    options = job.options
    if options.checkpoint is None:
        return None
    problem = (options.tol, options.max_gain, options.gamma, options.multipliers, options.rule)
    return Checkpoint(options.checkpoint, f"{job.network.digest} {problem}", job.exchange)


def _start(job: Job, program: Program, warm: Point | None) -> Run:
    options, structure = job.options, program.layout.structure
    half = 1 + options.tol / 2  # the rounds aim half the margin above the bound, and the last step adds the rest
    aim = job.aim(program.lower, structure.gamma_unit)
    floor = program.lower * half if aim is None else aim / half
    enough = (options.gamma or 0.0) / structure.gamma_unit / half
    schedule = Schedule(floor, options.tol / 2, level=floor, top=floor, enough=enough)
    if warm is not None:
        schedule.level = schedule.top = max(floor, warm.gamma / half)
        schedule.step, schedule.weight, schedule.cautious = min(2 * options.tol, FIRST_STEP), 32.0, True
    multipliers = None if warm is None else warm.multipliers
    run = Run(structure, program.conditions, job.runner, job.exchange, schedule, options.rule, multipliers)
    if warm is not None:
        for agents, x, holds in zip(run.agents, warm.x, program.holds(warm, warm.gamma)[0]):
            agents.x[:], agents.sound[:], agents.roomy[:] = x, holds, holds
            agents.x[:, 0] = warm.gamma
    return run


def _offers(job: Job, program: Program, flat: Floats, gamma: float, pressed: Flags) -> Floats:
    """Multipliers at least as large as `flat` that the pressed nodes could bear at this gamma."""
    offers, runner = flat.copy(), job.interior.unhurried()
    for part in program.conditions:
        nodes = part.nodes.take(np.flatnonzero(pressed[part.nodes.index]))
        if not nodes.entries.size:
            continue
        with job.timing("compile"):
            batch = state_feedback(nodes, job.compiler, job.options.max_gain, at_least=flat).batch
        x, holds = interior_points(runner, batch, np.full((len(nodes), 1), gamma))
        offers[nodes.entries[holds]] = x[holds, 1 : 1 + nodes.entries.shape[1]]
    return offers


def _loosened(job: Job, program: Program, run: Run, best: Point, gamma: float) -> Point:
    """Let neighbours trade the slack that the final gamma gives them, and then settle.

    ADMM pushes a multiplier as far as the harder-pressed end wants, which may force large gains on the other.
    """
    exchange, ends, flat = job.exchange, program.layout.structure.ends, best.multipliers
    pressed = np.zeros(len(job.network), bool)
    for agents in run.agents:
        pressed[agents.conditions.nodes.index] = agents.solves > 1
    for _ in range(_TRADES):
        offers = exchange.together(partial(_offers, job, program, flat, gamma, pressed))
        exchange.fill(offers, ends.start)
        flat = (offers - offers[ends.twin]) / 2
    untouched = [(flat == best.multipliers)[part.nodes.entries].all(axis=1) for part in program.conditions]
    roomy = [calm & same for calm, same in zip(run.roomy, untouched)]
    return exchange.together(lambda: program.settled(job, best._replace(multipliers=flat), gamma, roomy))


def _diagnose(job: Job, program: Program) -> None:
    whole = lay_out(job, program.layout.units, whole=True).structure
    require_stabilisable(job, whole.batches, whole)


def solve_by_admm(job: Job, program: Program, warm: Point | None = None, rounds: int | None = None) -> Result:
    options, exchange, structure = job.options, job.exchange, program.layout.structure
    run, checkpoint = exchange.together(lambda: _start(job, program, warm)), _checkpoint(job)
    limit = min(options.max_rounds, rounds or options.max_rounds)
    if checkpoint is not None:
        run.resume(checkpoint)
    try:
        job.halted = run.run(min(limit, _DOUBT), options.callback, checkpoint)
        if job.halted == Halt.ROUNDS and limit > _DOUBT:
            if run.best is None and len(job.network) <= _LARGEST_DIAGNOSIS:
                exchange.together(lambda: _diagnose(job, program))
            job.halted = run.run(limit, options.callback, checkpoint)
    finally:
        job.history = run.history
        job.stats["rounds"] = run.schedule.rounds
    job.stats["message_size"] = int(np.diff(structure.ends.start).max(initial=0))
    job.stats["bytes_sent"] = sum(exchange.collect(exchange.bytes_sent))
    best = run.best
    if best is None:
        raise Failure(
            Status.UNRESOLVED,
            f"ADMM was stopped by {job.halted} in round {run.schedule.rounds}, before all neighbours agreed; "
            "allow more rounds or time, or use method 'decomposed'",
        )
    # At the floor, the rounds have already used half of tol.
    margin = min(options.tol / 2 + max(best.gamma / run.schedule.floor - 1, 0.0), options.tol)
    levels = [best.gamma * (1 + margin * more) for more in MORE_MARGIN]
    if options.gamma is not None:
        levels = [min(options.gamma / structure.gamma_unit, 2 * best.gamma)]
        if best.gamma >= levels[0]:
            raise Failure(
                Status.UNRESOLVED,
                f"ADMM got no lower than {best.gamma * structure.gamma_unit:.6g}, above gamma = {options.gamma:g}",
            )
    tight = [
        part.nodes.index[~roomy & (x[:, 0] >= best.gamma * (1 - 1e-3))]
        for part, x, roomy in zip(program.conditions, best.x, run.roomy)
    ]
    limiting = joined(exchange.collect(joined(tight, int)), int)
    if best.gamma <= run.schedule.floor * (1 + options.tol) and program.bound.subsystem >= 0:
        limiting = program.bound.limiting
    if program.certify(job, point := _loosened(job, program, run, best, levels[0])):
        return Result(program, point, limiting)
    for gamma in levels:
        point = exchange.together(partial(program.settled, job, best, gamma))
        if program.certify(job, point):
            if gamma != levels[0]:
                job.notes.append("a strict certificate needed more margin than tol")
            return Result(program, point, limiting)
    raise Failure(
        Status.UNRESOLVED, "the agents agreed, but their design fails the certificate check; try a larger tol"
    )
