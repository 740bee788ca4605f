"""Output feedback: alternate between the subcontrollers and the multipliers."""

import math
from dataclasses import replace

import numpy as np

from ..admm.run import Progress, Run
from ..admm.schedule import Schedule
from ..arrays import Floats
from ..conditions.nodes import closed
from ..conditions.state_feedback import state_feedback
from ..conditions.structure import Structure
from .bounds import bounded_layout
from .controller_step import Step, controller_step, slowed
from .job import Failure, Job, Status
from .joint import Joint, request_for
from .layout import lay_out
from .program import LEAST_LEVEL

_MOST_ALTERNATIONS = 40
_ADMM_ROUNDS = 30  # per multiplier step; any consensus point serves the next controller step
_REACH = 0.1  # how far below the current gamma each controller step aims


class _Stop(Exception):
    """The callback or the round limit ends the design."""


class _Alternation:
    def __init__(self, job: Job) -> None:
        self.job, self.margin = job, job.options.tol
        self.kept: tuple[Structure, Step, Floats] | None = None  # what the job's best design was made from
        self.count = 0

    def _multipliers(self, structure: Structure, step: Step, flat: Floats, lower: float) -> Floats | None:
        """The analysis problem for fixed subcontrollers."""
        job, options = self.job, self.job.options
        with job.timing("compile"):
            loops = [closed(nodes, k) for nodes, k in zip(structure.batches, step.controllers)]
            conditions = [state_feedback(nodes, job.compiler) for nodes in loops]
        if job.method == "admm":
            aim = max(lower, step.gamma * (1 - _REACH))
            schedule = Schedule(lower, options.tol, level=aim, top=step.gamma, step=_REACH)
            run = Run(structure, conditions, job.runner, job.exchange, schedule, options.rule, flat)
            halted = run.run(_ADMM_ROUNDS)
            job.stats["rounds"] += schedule.rounds
            if halted not in ("", "the round limit"):
                raise _Stop(halted)
            return run.consensus.point
        with job.timing("compile"):
            joint = Joint(structure, conditions)
        request = replace(request_for(job, lower), sparse_cones=False)
        x = job.runner.solve(joint.above(lower), replace(request, accuracy=10 * request.accuracy)).x
        return None if x is None else joint.point(x).multipliers

    def _started(self, structure: Structure, lower: float) -> tuple[Step, Floats] | None:
        """A first design. Where the small-gain test fails, the couplings are grown from near zero."""
        job, flat = self.job, structure.ends.unit_multipliers()

        def at(strength: float) -> Structure:
            return replace(structure, batches=[nodes.weakened(strength) for nodes in structure.batches])

        strength, growth = 1.0, 2.0
        while (step := controller_step(job, at(strength).batches, flat, lower, self.margin)) is None:
            strength /= 4
            if strength < 1e-6 or not len(flat):
                return None
        for _ in range(_MOST_ALTERNATIONS):
            if strength == 1:
                return step, flat
            for trial in (min(1.0, strength * growth), strength):
                better = self._multipliers(at(trial), step, flat, lower)
                found = None if better is None else controller_step(job, at(trial).batches, better, lower, 0.05)
                if better is not None and found is not None:
                    break
            else:
                return None
            growth = min(growth**1.5, 4.0) if trial > strength else math.sqrt(growth)
            step, flat, strength = found, better, trial
            if growth < 1.002:
                break
        return (step, flat) if strength == 1 else None

    def _offer(self, structure: Structure, step: Step, flat: Floats) -> None:
        """Keep the step if it improves on the best design and is certified, and report the alternation."""
        job, gamma = self.job, step.gamma * structure.gamma_unit
        if (job.best is None or gamma < job.best.certificate.gamma) and job.certify(
            structure, step.controllers, flat, step.gamma
        ):
            self.kept = structure, step, flat
        self.count += 1
        job.stats["alternations"] = self.count
        bound = math.inf if job.best is None else job.best.certificate.gamma
        job.history.append(Progress(self.count, gamma, bound, 0.0, 0.0, sum(map(len, structure.batches))))
        if job.options.callback is not None and job.options.callback(job.history[-1]):
            raise _Stop("the callback")

    def good_enough(self, lower_bound: float) -> bool:
        options, best = self.job.options, self.job.best
        target = options.gamma or lower_bound * (1 + 1.25 * options.tol)
        return best is not None and best.certificate.gamma <= target

    def descend(self, structure: Structure, lower_bound: float) -> None:
        job, tol = self.job, self.job.options.tol
        lower = max(lower_bound / structure.gamma_unit, LEAST_LEVEL) * (1 + tol)
        if job.options.gamma is not None:
            lower = job.options.gamma / structure.gamma_unit / (1 + tol / 10)
        if (start := self._started(structure, lower)) is None:
            return
        step, flat = start
        gammas = [step.gamma]
        for _ in range(_MOST_ALTERNATIONS):
            self._offer(structure, step, flat)
            stalled = len(gammas) > 2 and min(gammas[-2:]) > min(gammas[:-2]) * (1 - tol / 4)
            if stalled or not len(flat) or self.good_enough(lower_bound):
                return
            if self.count >= job.options.max_rounds:
                raise _Stop("the round limit")
            better = self._multipliers(structure, step, flat, lower / (1 + tol))
            aim = max(lower, step.gamma * (1 - _REACH))
            found = None if better is None else controller_step(job, structure.batches, better, aim, self.margin)
            if better is None or found is None:
                return
            step, flat = found, better
            gammas.append(step.gamma)

    def slow_down(self) -> None:
        if self.kept is not None:
            structure, step, flat = self.kept
            slower = [slowed(self.job, n, k, flat, step.gamma) for n, k in zip(structure.batches, step.controllers)]
            self.job.certify(structure, slower, flat, step.gamma)


def alternate(job: Job) -> None:
    """Design without links first and then with them, so that allowing links can only help."""
    layout, bound = bounded_layout(job)
    job.stats["lower_bound"] = bound.gamma
    search, linked = _Alternation(job), layout.structure
    try:
        if len(linked.routes.to):
            with job.timing("compile"):
                apart = lay_out(job, layout.units, links=np.zeros((0, 2), np.int64)).structure
            search.descend(apart, bound.gamma)
            if len(job.network._plant.pairs(["Cy"])):  # a link can then bring a subsystem its own state
                job.stats["lower_bound"] = 0.0
        if not search.good_enough(job.stats["lower_bound"]):
            search.descend(linked, job.stats["lower_bound"])
    except _Stop as stop:
        job.halted = str(stop)
    search.slow_down()
    if job.best is None:
        cause = f"it was stopped by {job.halted}" if job.halted else "the problem is not convex, so one may still exist"
        raise Failure(Status.UNRESOLVED, f"the alternation found no certified controller; {cause}")
