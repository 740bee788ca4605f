"""The ways to a first certified point, cheapest first."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...conic.problem import packed_size
from ...errors import InputError
from ...solvers.runner import Runner
from ...status import Halt
from ...synthesis.design import designed
from ...synthesis.options import Options
from ..problem import Problem
from ..route import Step
from .descent import LOOSE, unshifted
from .guesses import around_gain, slow_rate
from .inequality import Point
from .matrices import lengths, rows_times
from .reach import Shape
from .step import ConvexStep, Stepped
from .task import Task

Search = Generator[Step, None, Stepped | None]  # yields an empty step for each solve that found nothing
_CONVEX_TOL = 0.3  # a lower one gives gains that are higher still
_SIZES = (3.0, 30.0, np.inf)  # of each row of a borrowed gain, in lengths of the guess's row


@dataclass(frozen=True, eq=False)
class Stage:
    """The steps for one shape, each compiled when it is first needed."""

    task: Task
    shape: Shape
    runner: Runner

    def _compiled(self, frozen: bool = False) -> ConvexStep:
        self.runner.remaining()
        with self.runner.tally.timing("compile"):
            return ConvexStep.of(self.task, self.shape, frozen)

    @cached_property
    def plain(self) -> ConvexStep:
        return self._compiled()

    @property
    def work(self) -> float:
        """The sum over the cones of the cube of their entries, which is about what the solver does with them."""
        return float((packed_size(np.array(self.plain.program.orders, float)) ** 3).sum())

    @cached_property
    def frozen(self) -> ConvexStep:
        return self._compiled(frozen=True) if self.shape.gain.nnz else self.plain


def from_guess(stage: Stage, guess: Point, as_it_is: bool) -> Search:
    """Certify the guess's gain if that is asked for; else take a step from it; else move the poles for a while."""
    for step in dict.fromkeys([stage.frozen, stage.plain] if as_it_is else [stage.plain]):
        if (found := step.take(guess, stage.runner, LOOSE)) is not None:
            return found
        yield Step()
    shift = slow_rate(stage.task, guess.lyapunov * guess.level, guess.gain)
    return (yield from unshifted(stage.plain, replace(guess, shift=shift), stage.runner))


def convex_gain(problem: Problem, runner: Runner) -> sp.csr_array | None:
    """The gain of a rough design by `synthesize`, where that has the structure asked for and succeeds."""
    asked, network = problem.options, problem.network
    if asked.output and (problem.order < network.plant.sizes["x"]).any():
        return None
    options = Options(
        solver=asked.solver,
        feedback=asked.feedback,
        cost=asked.cost,
        tol=_CONVEX_TOL,
        max_gain=None if asked.output else asked.max_gain,
        time_limit=None if asked.time_limit is None else max(runner.remaining(), 1e-3),
        workers=asked.workers,
    )
    try:
        outcome = designed(replace(network, links=problem.links), options).outcome
    except InputError:  # a plant that only `tune` takes
        return None
    if Halt.INTERRUPT in outcome.message:
        raise KeyboardInterrupt
    return outcome.best and problem.gain_of(outcome.best.controller)


def from_direction(stage: Stage, guess: Point, gain: sp.csr_array, floor: float) -> Search:
    """Certify a stabilising gain with its rows cut down towards the guess's. High gains are a start that stalls."""
    spread = guess.lyapunov.diagonal() ** -0.5
    own, borrowed = (lengths(K @ stage.task.plant["Cy"], spread) for K in (guess.gain, gain))
    share = np.divide(own, borrowed, out=np.ones(len(own)), where=own * borrowed > 0)
    for size in _SIZES:
        point = around_gain(stage.task, rows_times(np.minimum(size * share, 1.0), gain), floor, stage.runner.remaining)
        if (found := stage.frozen.take(point, stage.runner, LOOSE)) is not None:
            return found
        yield Step()
    return None
