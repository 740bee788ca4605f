"""Sequences of convex steps: down to a first certified point, and on from there."""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

from ...model.blocks import canonical
from ...solvers.runner import Runner
from ...status import Halt
from ..route import Step
from .inequality import Point
from .step import ConvexStep, Stepped

LOOSE = 1e-2  # the accuracy of a step that is far from the end
_MOMENTUM = 0.7
_CALM = 0.3  # a step that gains more than this tells little about the direction of the next
_SHIFT_RAISES, _SHIFT_ROUNDS, _LEAST_CUT = 3, 30, 0.1
_MOST_STEPS = 100


def unshifted(step: ConvexStep, point: Point, runner: Runner) -> Generator[Step, None, Stepped | None]:
    """A first certified point, by way of a plant whose poles are moved to the left less and less.

    It yields an empty step after every solve that found none.
    """
    for _ in range(_SHIFT_RAISES):
        found = step.take(point, runner, LOOSE)
        yield Step()
        if found is not None:
            break
        point = replace(point, shift=8 * point.shift)
    else:
        return None
    point, cut = found.point, 1.0  # the part of the shift to remove next
    for _ in range(_SHIFT_ROUNDS):
        found = step.take(replace(point, shift=(1 - cut) * point.shift), runner, LOOSE)
        if found is not None and not found.point.shift:
            return found
        yield Step()
        if found is not None:
            point, cut = found.point, min(1.5 * cut, 1.0)
        elif (cut := cut / 2) < _LEAST_CUT:
            break
    return None


def _ahead(new: Point, old: Point, momentum: float) -> Point:
    X = canonical(new.lyapunov + momentum * (new.lyapunov - old.lyapunov))
    if (X.diagonal() < 0.2 * new.lyapunov.diagonal()).any():
        return _ahead(new, old, momentum / 2)
    return Point(X, canonical(new.gain + momentum * (new.gain - old.gain)), new.level)


class Descended(NamedTuple):
    point: Point
    halt: Halt  # NONE if the stopping rule was met


def descend(
    step: ConvexStep, first: Point, runner: Runner, tol: float, floor: float, shown: Callable[[Stepped], Step]
) -> Generator[Step, None, Descended]:
    """Take steps until the bound is within tol / 2 of the floor, or two steps together gain less than that."""
    bound = step.task.bound
    best = around = first
    gains, momentum = [1.0, 1.0], _MOMENTUM if len(step.unknowns.change.row) else 0.0
    for _ in range(_MOST_STEPS):
        if bound(best) <= floor * (1 + tol / 2) or sum(gains[-2:]) < tol / 2:
            return Descended(best, Halt.NONE)
        accuracy = min(max(gains[-1] * bool(momentum), tol) / 10, LOOSE)
        found = step.take(around, runner, accuracy)
        if found is None or bound(found.point) >= bound(best):
            yield Step()
            if around is not best:
                around, momentum = best, momentum / 2
            elif accuracy > tol / 10:
                gains.append(0.0)
            else:
                return Descended(best, Halt.NUMERICS if found is None else Halt.NONE)
            continue
        yield shown(found)
        gains.append(1 - bound(found.point) / bound(best))
        if around is not best:
            momentum = min(1.5 * momentum, _MOMENTUM)
        around = _ahead(found.point, best, momentum) if momentum and gains[-1] < _CALM else found.point
        best = found.point
    return Descended(best, Halt.ROUNDS)
