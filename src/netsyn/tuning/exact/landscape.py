"""A problem as the search sees it: dense, in good units, and a function of the gain's free entries."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ..problem import Problem
from .bfgs import Function, Slope
from .dense import Dense
from .h2 import sluggishness
from .prices import MODERATE, STEADY, Limit, Moderation
from .reference import Reference, lengths

_ALERT = 3e-4  # what each doubling of the slowest time constant must gain, roughly, as a share of the norm
_FREE = 30.0  # with max_gain, which says what is moderate, our own price counts so many times less


def _weights(problem: Problem, plant: Dense, reference: Reference) -> Floats:
    """For each entry, the inverse of its natural size. No unit of x, u, y or time changes their product with a gain.

    An entry is large if it makes its control work hard for the usual size of its measurement, or if it makes
    the loop fast, in each case compared with the reference.
    """
    row, column, K = problem.entries.row, problem.entries.column, reference.gain
    controls, sensors = ~problem.added("u"), ~problem.added("y")
    push, view = lengths(plant.Bu, 0), lengths(plant.Cy, 1)
    pace = np.zeros(len(push))
    pace[controls] = push[controls] * np.linalg.norm(K, axis=1)
    speed = (push / np.maximum(pace, reference.speed))[row] * view[column]

    bare, effort, usual = reference.plant, np.full(len(push), np.inf), np.zeros(len(view))
    usual[sensors] = np.sqrt(bare.Cy**2 @ reference.covariance.diagonal())
    price = lengths(bare.Dzu, 0) if bare.Dzu.any(axis=0).all() else push[controls]
    work = price * np.sqrt(K**2 @ reference.covariance.diagonal())
    if work.any():
        effort[controls] = np.maximum(work, np.sqrt(np.mean(work**2))) / price
    return np.maximum(speed, usual[column] / effort[row])


@dataclass(frozen=True, eq=False)
class Landscape:
    problem: Problem
    reference: Reference
    plant: Dense  # with the controller's states
    unit: Floats  # of each of its states, in the user's units
    moderation: Moderation
    limit: Limit

    @classmethod
    def of(cls, problem: Problem, reference: Reference) -> "Landscape":
        entries, options, discrete = problem.entries, problem.options, problem.criterion.discrete
        unit = np.ones(problem.plant.total("x"))
        unit[~problem.added("x")] = reference.unit
        plant = Dense.of(problem.plant, discrete).in_units(unit)
        held = np.zeros(plant.Dyu.T.shape)
        held[problem.added("u"), problem.added("y")] = discrete
        ease = _FREE if options.max_gain else 1.0
        steady, moderate = STEADY * min(options.tol / 0.01, 10) / ease, MODERATE * ease
        weights = _weights(problem, plant, reference)
        moderation = Moderation(entries.row, weights, problem.values(held), max(len(held), 1), steady, moderate)
        return cls(problem, reference, plant, unit, moderation, Limit.of(entries, options.max_gain))

    def allowing(self, values: Floats) -> "Landscape":
        """The same, with these gains counted as moderate."""
        largest = 2 * np.sqrt(self.moderation.squares(values).max())
        return replace(self, moderation=replace(self.moderation, moderate=max(self.moderation.moderate, largest)))

    def matrix(self, values: Floats) -> Floats:
        K = np.zeros(self.plant.Dyu.T.shape)
        K[self.problem.entries[:2]] = values
        return K

    def values(self, K: Floats) -> Floats:
        return K[self.problem.entries[:2]]

    def closed(self, values: Floats, shift: float = 0.0) -> Dense:
        """The closed loop, decaying faster by `shift`."""
        return (self.plant.slowed(shift) if shift else self.plant).closed(self.matrix(values))

    def loop(self, values: Floats, shift: float = 0.0) -> Dense | None:
        """The same, if it is stable."""
        try:
            loop = self.closed(values, shift)
            return loop if loop.schur.stable else None
        except np.linalg.LinAlgError:
            return None

    def curvature(self, values: Floats, stiffness: float) -> Floats:
        """A diagonal that resembles the Hessian of the prices."""
        return self.moderation.curvature(values) + self.limit.curvature(values, stiffness)

    def objective(self, norm: Callable[[Dense], Slope], stiffness: float, shift: float = 0.0) -> Function:
        """The logarithm of a norm, with the prices of high gains and of modes near instability."""
        alert = _ALERT * min(self.problem.options.tol / 0.01, 1)

        def function(values: Floats) -> Slope:
            if (loop := self.loop(values, shift)) is None:
                return Slope(np.inf, values)
            try:
                size, slow = norm(loop), sluggishness(loop)
            except np.linalg.LinAlgError:
                return Slope(np.inf, values)
            price, penalty = self.moderation(values), self.limit.penalty(values, stiffness)
            value = np.log(size.value) + alert * slow.value + price.value + penalty.value
            gradient = (
                self.values(size.gradient / size.value + alert * slow.gradient) + price.gradient + penalty.gradient
            )
            return Slope(value if np.isfinite(value + gradient.sum()) else np.inf, gradient)

        return function
