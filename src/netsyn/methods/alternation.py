"""Output feedback: alternate between the subcontrollers and the multipliers."""

import math
from dataclasses import replace

import numpy as np

from ..conditions.structure import Structure
from ..errors import InputError
from ..progress import Progress
from ..status import Halt
from .bounds import bounded_layout
from .controller_step import Step, controller_step, slowed
from .job import Failure, Halted, Job, Status
from .layout import grouping_of, lay_out
from .multiplier_step import multiplier_step, tied
from .shared_sensing import on_own_sensors, sees_others, with_shared_sensors

_MOST_GROWTH_STEPS = 60
_REACH = 0.05  # how far below the current gamma a controller step aims, unless the last one went further


class _Alternation:
    def __init__(self, job: Job, ceiling: float = math.inf) -> None:
        self.job, self.tol, self.ceiling = job, job.options.tol, ceiling  # the bound that an earlier search reached
        self.kept: tuple[Structure, Step] | None = None  # what the job's best design was made from
        self.momentum, self.exact = 0.0, False

    def _started(self, structure: Structure, lower: float) -> Step | None:
        """A first design. Where the small-gain test fails, the couplings are grown from near zero."""
        job, flat = self.job, tied(structure, structure.ends.unit_multipliers())
        if flat is None:
            return None

        def at(strength: float) -> Structure:
            return replace(structure, batches=[nodes.weakened(strength) for nodes in structure.batches])

        strength, growth = 1.0, 2.0
        while (step := controller_step(job, at(strength).batches, flat, lower, self.tol)) is None:
            strength /= 4
            if strength < 1e-6 or not len(flat):
                return None
        for _ in range(_MOST_GROWTH_STEPS):
            if strength == 1 or growth < 1.002:
                break
            for trial in (min(1.0, strength * growth), strength):
                better = multiplier_step(job, at(trial), step, lower)
                if better is not None and (found := controller_step(job, at(trial).batches, better, lower, 0.05)):
                    break
            else:
                return None
            growth = min(growth**1.5, 4.0) if trial > strength else math.sqrt(growth)
            step, strength = found, trial
        return step if strength == 1 else None

    def _next(self, structure: Structure, step: Step, lower: float, aim: float) -> Step | None:
        """One alternation. Plain ones creep along a valley, so it first tries going further the same way."""
        job, batches = self.job, structure.batches
        if (flat := multiplier_step(job, structure, step, lower / (1 + self.tol), aim, self.exact)) is None:
            return None
        further = tied(structure, flat + self.momentum * (flat - step.multipliers)) if self.momentum else None
        if further is not None:
            found = controller_step(job, batches, further, aim, self.tol, step)
            if found is not None and found.gamma < step.gamma * (1 - self.tol / 8):
                self.momentum = min(2 * self.momentum, 8.0)
                return found
        found = controller_step(job, batches, flat, aim, self.tol, step)
        creeping = found is not None and found.gamma > aim * (1 + self.tol)
        self.momentum = max(self.momentum / 4, 0.5) if creeping else 0.0
        return found

    def _offer(self, structure: Structure, step: Step) -> None:
        """Keep the step if it improves on the best design and is certified, and report the alternation."""
        job, gamma = self.job, step.gamma * structure.gamma_unit
        if gamma < job.best_gamma and job.certify(structure, step.controllers, step.multipliers, step.gamma):
            self.kept = structure, step
        job.stats["alternations"] = count = len(job.history) + 1
        bound = min(job.best_gamma, self.ceiling)
        job.history.append(Progress(count, gamma, bound, 0.0, 0.0, sum(map(len, structure.batches))))
        if job.options.callback is not None and job.options.callback(job.history[-1]):
            raise Halted(Halt.CALLBACK)

    def good_enough(self, lower_bound: float) -> bool:
        options = self.job.options
        target = options.gamma or max(lower_bound, self.job.least) * (1 + 1.25 * options.tol)
        return self.job.best_gamma <= target

    def descend(self, structure: Structure, lower_bound: float) -> None:
        job, tol = self.job, self.tol
        lower = max(lower_bound, job.least) / structure.gamma_unit * (1 + tol)
        if (asked := job.aim(lower, structure.gamma_unit)) is not None:
            lower = asked / (1 + tol / 2)
        step, self.momentum, self.exact = self._started(structure, lower), 0.0, not job.runner.interior
        gammas: list[float] = []
        while step is not None:
            self._offer(structure, step)
            gammas.append(step.gamma)
            stalled = len(gammas) > 2 and min(gammas[-2:]) > min(gammas[:-2]) * (1 - tol / 4)
            if (
                (stalled and (self.exact or job.method == "admm"))
                or not structure.shared
                or self.good_enough(lower_bound)
            ):
                return
            self.exact |= stalled  # the rough multiplier steps have done what they can
            if len(job.history) >= job.options.max_rounds:
                raise Halted(Halt.ROUNDS)
            ratio = min((gammas[-1] / gammas[-2]) ** 2, 1 - _REACH) if len(gammas) > 1 else 0.8
            step = self._next(structure, step, lower, max(lower, step.gamma * max(ratio, 0.25)))

    def slow_down(self) -> None:
        if self.kept is not None:
            structure, step = self.kept
            flat = step.multipliers
            slower = [slowed(self.job, n, k, flat, step.gamma) for n, k in zip(structure.batches, step.controllers)]
            self.job.certify(structure, slower, flat, step.gamma)


def _through_shared_sensors(job: Job) -> None:
    network, copy = with_shared_sensors(job.network)
    other = job.aside(network, job.method)
    other.history = job.history
    if job.grouping is not None:
        other.grouping = grouping_of(other)
    search = _Alternation(other, job.best_gamma)
    try:
        layout, bound = bounded_layout(other)
        search.descend(layout.structure, bound.gamma)
        search.slow_down()
    except (Failure, InputError):  # that this way is closed, or too large, says nothing of the others
        pass
    finally:
        job.stats["alternations"] = len(job.history)
        job.stats["rounds"] += other.stats["rounds"]
        if other.best is not None:
            job.adopt(on_own_sensors(other.best, job.network, copy))


def alternate(job: Job) -> None:
    """Design without links first and then with them, so that allowing links can only help."""
    layout, bound = bounded_layout(job)
    search, linked = _Alternation(job), layout.structure
    # A link from a sensor of other subsystems can tell its receiver more about itself than it knows alone.
    sharing = bool(len(linked.routes.to)) and sees_others(job.network)
    job.stats["lower_bound"] = lower_bound = 0.0 if sharing else bound.gamma
    try:
        if len(linked.routes.to):
            with job.timing("compile"):
                apart = lay_out(job, layout.units, links=np.zeros((0, 2), np.int64)).structure
            search.descend(apart, bound.gamma)
        if not search.good_enough(lower_bound):
            search.descend(linked, lower_bound)
        search.slow_down()
        if sharing and not search.good_enough(lower_bound):
            _through_shared_sensors(job)
    except Halted as stop:
        job.halted = stop.args[0]
        search.slow_down()
    convex = not linked.shared
    if job.best is None:
        cause = "the plant is too badly conditioned" if convex else "the problem is not convex, so one may still exist"
        cause = f"it was stopped by {job.halted}" if job.halted else cause
        raise Failure(Status.UNRESOLVED, f"no certified controller was found; {cause}")
    if convex and not job.halted and not search.good_enough(max(lower_bound, job.least) * (1 + job.options.tol)):
        job.halted = Halt.NUMERICS
