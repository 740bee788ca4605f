"""The exact route: several tries, of which the most promising are taken to the end."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from ...analysis.riccati import unstructured_bound
from ...arrays import Floats, classes
from ...solvers.forking import can_fork, forked_map
from ...solvers.runner import Runner
from ..problem import Problem
from ..route import Route, Step
from .certificate import MARGINS, proofs
from .dense import Dense
from .descent import H2, HINF, Stage, metric_at, rounds, stabilised
from .h2 import h2
from .landscape import Landscape
from .reference import reference
from .response import peak
from .starts import from_given, own_starts

_TRIES = 4
_MORE_TRIES = 16  # where none of the first finds a stable loop
_SCOUTING = 2  # stages after which tries are compared


def _landscape(problem: Problem) -> Landscape | None:
    level = 0.0 if problem.criterion.h2 else problem.lower
    found = reference(Dense.of(problem.bare, problem.criterion.discrete), level, bool(problem.order.any()))
    return None if found is None else Landscape.of(problem, found)


def _step(landscape: Landscape, values: Floats) -> Step:
    """What a gain achieves once it is held to max_gain."""
    problem, values = landscape.problem, landscape.limit.enforced(values)
    if (loop := landscape.loop(values)) is None:
        return Step()
    tol, is_h2 = problem.options.tol, problem.criterion.h2
    norm = h2(loop).value if is_h2 else peak(loop, MARGINS[0] * tol / 10)
    claims = partial(proofs, loop, landscape.unit, norm, is_h2, tol)
    return Step(norm * (1 + MARGINS[0] * tol), problem.gain(values), claims)


def _scouted(landscape: Landscape, start: Floats, stages: Sequence[Stage], runner: Runner) -> Floats | None:
    if (values := stabilised(landscape, start, runner.remaining)) is None:
        return None
    return deque([values, *rounds(landscape, values, stages, runner.remaining)], 1)[0]


def _all_scouted(
    landscape: Landscape, starts: Sequence[Floats], stages: Sequence[Stage], runner: Runner
) -> Iterator[Floats | None]:
    """In the order of the starts, however many are tried at a time."""
    workers = runner.workers if can_fork() else 1
    for first in range(0, len(starts), workers):
        batch = starts[first : first + workers]
        yield from forked_map(lambda j: _scouted(landscape, batch[j], stages, runner), len(batch), len(batch))  # noqa: B023


def _tried(landscape: Landscape, start: Floats, stages: Sequence[Stage], runner: Runner) -> Iterator[Step]:
    if (values := stabilised(landscape, start, runner.remaining)) is None:
        yield Step()
        return
    yield _step(landscape, values)
    for lower in rounds(landscape, values, stages, runner.remaining):
        yield _step(landscape, lower)


def _steps(problem: Problem, start: sp.csr_array | None, runner: Runner) -> Iterator[Step]:
    if (landscape := _landscape(problem)) is None:
        yield Step(notes=("not even a controller that sees every state was found to stabilise the plant",))
        return
    stages, best = H2 if problem.criterion.h2 else HINF, np.inf
    starts = own_starts(landscape, _MORE_TRIES)
    if start is not None:
        yield (step := _step(landscape, problem.values(start)))
        best = step.gamma
        starts.insert(0, from_given(landscape, problem.values(start)))
    for step in _tried(landscape, starts[0], stages[:_SCOUTING] if problem.rough else stages, runner):
        best = min(best, step.gamma)
        yield step
    if best <= problem.lower * (1 + 2 * problem.options.tol) or (problem.rough and best < np.inf):
        return
    leader, lead = None, best * 1.01
    for j, values in enumerate(_all_scouted(landscape, starts[1:], stages[:_SCOUTING], runner), 2):
        yield (step := Step() if values is None else _step(landscape, values))
        if step.gamma < lead:
            leader, lead = values, step.gamma
        if j >= _TRIES and (lead < np.inf or problem.rough):
            break
    if leader is not None:
        yield from _tried(landscape, leader, stages[_SCOUTING:], runner)
    elif best == np.inf:
        yield Step(notes=("no stabilising controller with this structure was found",))


def _link_worth(problem: Problem, gain: sp.csr_array) -> Floats:
    """To second order, how much the objective rises if a link is cut and the other entries make up for it."""
    landscape, values, pair = _landscape(problem), problem.values(gain), problem.entries.pair
    worth = np.zeros(len(problem.pairs))
    if landscape is not None and landscape.loop(values) is not None:
        inverse = metric_at(landscape, HINF[0].power, values)
        for members in classes(pair):
            chosen = np.zeros((len(values), len(members)))
            chosen[members, np.arange(len(members))] = 1
            worth[pair[members[0]]] = values[members] @ np.linalg.solve(inverse(chosen)[members], values[members])
    return worth[: len(problem.links)]


def _lower_bound(problem: Problem, _: Runner) -> float:
    return unstructured_bound(problem.network, problem.options.feedback, problem.options.cost)


ROUTE = Route("exact", _steps, _lower_bound, _link_worth, solver=lambda _: None)
