"""The order in which the sparse route tries its shapes and its starts."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from ...solvers.clarabel import Clarabel
from ...solvers.native import Native
from ...solvers.protocol import Solver
from ...solvers.runner import Runner
from ...solvers.scs import Scs
from ...status import Halt
from ..problem import Problem
from ..route import Route, Step
from .descent import Descended, descend
from .floor import response_floor, transposed
from .floor_h2 import storage_floor
from .guesses import around_gain, guesses
from .inequality import Point
from .links import link_worth, uncrowded
from .reach import Shape, coupled_states, shape_of
from .starts import Search, Stage, from_direction, from_guess
from .step import Stepped
from .task import Task

# In units of `Shape.work`; a chain of 300 subsystems with 3 states has 2e6 at reach 1 and 1.5e7 at reach 2.
_CHEAP, _HEAVY, _HEAVY_EACH, _HOPELESS = 2e7, 5e7, 1e5, 1e9
_FURTHEST = 4  # the most reach that is taken unasked
_FAR = 1.1  # times the floor, from where another start or more reach may pay
_ROUGH_TOL = 0.1


def lower_bound(problem: Problem, runner: Runner) -> float:
    """Under output feedback the estimation problem gives a second bound."""
    plants, discrete = [problem.network.plant], problem.criterion.discrete
    if problem.options.output:
        plants.append(transposed(plants[0]))
    if problem.criterion.h2:
        return max(storage_floor(plant, discrete, runner) for plant in (problem.bare, *plants[1:]))
    return max(response_floor(plant, discrete, runner.remaining) for plant in plants)


def solver(problem: Problem) -> Solver:
    """A step that the native solver cannot finish is nearly always infeasible, so no other is asked."""
    chosen = problem.options.solver
    if not isinstance(chosen, str):
        return chosen
    return Scs() if chosen == "scs" else Clarabel() if chosen == "clarabel" else Native(fallback=False)


def _shapes(task: Task, reach: int | None, start: sp.csr_array | None) -> Iterator[Shape]:
    """Ever richer shapes. The steps at a low reach are cheap, and leave few to be taken at a high one."""
    shape = partial(shape_of, task.plant, task.allowed)
    if reach is not None:
        reaches = [1, reach] if reach > 1 and task.allowed.nnz else [reach]
    else:
        reaches = list(range(1, _FURTHEST + 1))
    last = None
    for full in map(shape, reaches):
        if last is None and reach is None and start is None and full.work > max(_HEAVY, _HEAVY_EACH * len(task.plant)):
            lean = shape(1, coupled_states(task.plant))
            if lean.work < full.work / 4:
                yield lean
        if last is None or full.lyapunov.nnz > last.lyapunov.nnz:
            yield (last := full)


@dataclass(frozen=True, eq=False)
class _Search:
    problem: Problem
    task: Task
    start: sp.csr_array | None
    runner: Runner
    floor: float

    @cached_property
    def guesses(self) -> list[Point]:
        return list(guesses(self.problem, self.task, self.floor, self.runner.remaining))

    @cached_property
    def direction(self) -> sp.csr_array | None:
        """The gain of the convex design, where that applies and succeeds."""
        return None

    def bound(self, descended: Descended | None) -> float:
        return math.inf if descended is None else self.task.bound(descended.point)

    def notes(self, shape: Shape) -> tuple[str, ...]:
        notes, short = [], np.flatnonzero(shape.shortened)
        if len(short):
            others = f" and {len(short) - 1} more" if len(short) > 1 else ""
            name = self.problem.network.names[short[0]]
            notes.append(f"the certificate has less reach at subsystem {name!r}{others}, to keep the cones small")
        if shape.lean:
            notes.append("the certificate joins only the states that couple subsystems; reach=1 joins all, more slowly")
        if self.task.allowed.nnz < len(self.problem.entries.row):
            notes.append("subsystems with very many links use only those along their couplings")
        return tuple(notes)

    def shown(self, shape: Shape, found: Stepped) -> Step:
        """The limiting subsystems are the fewest that have 95 % of the weight."""
        order, total = np.argsort(-found.weights, kind="stable"), found.weights.sum()
        count = np.searchsorted(np.cumsum(found.weights[order]), 0.95 * total) + 1 if total > 0 else 0
        stats = {"reach": shape.reach, "limiting": [self.problem.network.names[i] for i in order[:count].tolist()]}
        proof = self.task.proof(found.point)
        return Step(proof.gamma, found.point.gain, lambda: [proof], self.notes(shape), stats)

    def onward(self, stage: Stage, point: Point) -> Generator[Step, None, Descended]:
        tol = max(self.problem.options.tol, _ROUGH_TOL * self.problem.rough)
        return descend(stage.plain, point, self.runner, tol, self.floor, partial(self.shown, stage.shape))

    def after(self, stage: Stage, search: Search) -> Generator[Step, None, Descended | None]:
        if (found := (yield from search)) is None:
            return None
        yield self.shown(stage.shape, found)
        return (yield from self.onward(stage, found.point))

    def afresh(self, stage: Stage) -> Generator[Step, None, Descended | None]:
        """Descend from each start in turn until one ends near the floor."""
        best, dynamic = None, bool(self.problem.order.any())
        if self.start is not None:
            guess = around_gain(self.task, self.start, self.floor, self.runner.remaining)
            best = yield from self.after(stage, from_guess(stage, guess, True))
            if best is not None and (self.problem.rough or self.bound(best) <= _FAR * self.floor):
                return best
        for guess in self.guesses:
            best = min(best, (yield from self.after(stage, from_guess(stage, guess, dynamic))), key=self.bound)
            if self.bound(best) <= _FAR * self.floor:
                break
        if best is None and self.direction is not None:
            return (yield from self.after(stage, from_direction(stage, self.guesses[0], self.direction, self.floor)))
        return best


def steps(problem: Problem, start: sp.csr_array | None, runner: Runner) -> Iterator[Step]:
    search = _Search(problem, uncrowded(Task.of(problem), start), start, runner, problem.lower)
    best, before, tried, unasked = None, math.inf, 0, problem.options.reach is None
    for shape in _shapes(search.task, problem.options.reach, start):
        stage, now = Stage(search.task, shape, runner), search.bound(best)
        if best is None:
            if unasked and tried and shape.work > _HOPELESS:
                break
            best, tried = (yield from search.afresh(stage)), shape.reach
            continue
        promising = shape.work <= _CHEAP and _FAR * search.floor < now < before / (1 + problem.options.tol)
        if problem.rough or (unasked and not promising):
            break
        best, before = (yield from search.onward(stage, best.point)), now
    if best is None:
        advice = "a larger reach" + (", more links or a stabilising start" if search.task.allowed.nnz else "")
        yield Step(notes=(f"no certificate was found with a reach of up to {tried}; {advice} may help",))
    elif best.halt is not Halt.NONE:
        yield Step(halt=best.halt)


ROUTE = Route("sparse", steps, lower_bound, link_worth, solver)
