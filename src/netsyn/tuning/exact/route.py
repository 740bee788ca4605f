"""The exact route: a search on the closed loop's own norm, with a dense certificate."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from ...analysis.riccati import unstructured_bound
from ...arrays import Floats, classes
from ...solvers.runner import Runner
from ..problem import Problem
from ..route import Route, Step
from .dense import Dense
from .descent import metric_at, stages
from .landscape import Landscape
from .reference import reference
from .starts import from_given, own_starts
from .tries import MOST_TRIES, step_at, tries


def landscape_of(problem: Problem, clock: Callable[[], object] = float) -> Landscape:
    level = 0.0 if problem.criterion.h2 else problem.lower
    found = reference(Dense.of(problem.bare, problem.criterion.discrete), level, bool(problem.order.any()))
    return Landscape.of(problem, found, clock)


def _steps(problem: Problem, start: sp.csr_array | None, runner: Runner) -> Iterator[Step]:
    landscape = landscape_of(problem, runner.remaining)
    if not len(problem.entries.row):
        step = step_at(landscape, np.zeros(0))
        yield step if step.gain is not None else Step(notes=("the network is unstable, and there is no gain to tune",))
        return
    starts = own_starts(landscape, MOST_TRIES)
    if start is not None:
        yield step_at(landscape, problem.values(start))
        starts.insert(0, from_given(landscape, problem.values(start)))
    yield from tries(landscape, starts)


def _link_worth(problem: Problem, gain: sp.csr_array) -> Floats:
    """To second order, how much the objective rises if a link is cut and the other entries make up for it."""
    landscape, values, pair = landscape_of(problem), problem.values(gain), problem.entries.pair
    worth = np.zeros(len(problem.pairs))
    if landscape.loop(values) is not None:
        inverse = metric_at(landscape, stages(landscape)[0], values)
        for members in classes(pair):
            chosen = np.zeros((len(values), len(members)))
            chosen[members, np.arange(len(members))] = 1
            worth[pair[members[0]]] = values[members] @ np.linalg.solve(inverse(chosen)[members], values[members])
    return worth[: len(problem.links)]


def _lower_bound(problem: Problem, _: Runner) -> float:
    return float(unstructured_bound(problem.network, problem.options.feedback, problem.options.cost))


ROUTE = Route("exact", _steps, _lower_bound, _link_worth, solver=lambda _: None)
