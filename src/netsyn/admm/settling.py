"""Once gamma and the multipliers are agreed, each node moves to the middle of what its condition allows.

That is what makes the gains moderate and the inequalities strict.
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..conditions.nodes import Nodes
from ..conditions.state_feedback import NodeConditions, Point, state_feedback
from ..conditions.totals import Total
from ..conic.compiler import Compiler
from ..conic.problem import Batch, Problems
from ..conic.reduction import without_constant_rows
from ..solvers.protocol import SolveRequest
from ..solvers.runner import Runner
from .run import Run

MORE_MARGIN = (1, 1.3, 2, 5, 15, 50)  # multiples of the usual margin, tried in turn when a certificate fails
_TRADES = 3


def interior_points(runner: Runner, batch: Batch, leading: Floats) -> tuple[Floats, Flags]:
    """For each problem, a point in the middle of its cones with the given first unknowns, and whether it holds."""
    rest = without_constant_rows(batch.fixed(leading))
    found = runner.solve_rows(Problems.of(rest, np.zeros(rest.unknowns)), SolveRequest())
    x = np.hstack([leading, np.where(found.found[:, None], found.x, 0.0)])
    return x, batch.holds(np.arange(len(x)), x)


def holding(
    conditions: Sequence[NodeConditions], total: Total, point: Point, gamma: float
) -> tuple[list[Flags], Point]:
    """Which nodes' solutions hold strictly at the point's multipliers and this gamma, and the point so moved."""
    moved = [x.copy() for x in point.x]
    for part, x in zip(conditions, moved):
        x[:, part.slots.cost] = total.lifted(x[:, part.slots.cost], point.gamma, gamma)
        x[:, part.slots.multipliers] = point.multipliers[part.nodes.entries]
    flags = [part.batch.holds(np.arange(len(x)), x) for part, x in zip(conditions, moved)]
    return flags, Point(gamma, point.multipliers, moved)


def settled(
    runner: Runner,
    conditions: Sequence[NodeConditions],
    total: Total,
    point: Point,
    gamma: float,
    roomy: list[Flags] | None = None,
) -> Point:
    """The point at this gamma with every node in its middle. Nodes marked `roomy` stay if they can."""

    def middles(j: int) -> Floats:
        part = conditions[j]
        (holds,), moved = holding([part], total, point._replace(x=[point.x[j]]), gamma)
        (x,), rows = moved.x, np.arange(len(holds)) if roomy is None else np.flatnonzero(~(roomy[j] & holds))
        if len(rows):
            found, inside = interior_points(runner.unhurried(), part.batch.take(rows), x[rows, : part.slots.agreed])
            better = inside | ~holds[rows]
            x[rows[better]] = found[better]
        return x

    return Point(gamma, point.multipliers, runner.each_batch(middles, range(len(conditions))))


def loosened(runner: Runner, compiler: Compiler, max_gain: float | None, run: Run, best: Point, gamma: float) -> Point:
    """Let neighbours trade the slack that the final gamma gives them, and then settle.

    ADMM pushes a multiplier as far as the harder-pressed end wants, which may force large gains on the other.
    """
    flat, conditions = best.multipliers, [agents.conditions for agents in run.agents]
    pressed = [
        (part.nodes.take(rows), run.total.lifted(x[rows, part.slots.cost], best.gamma, gamma))
        for part, x, rows in zip(conditions, best.x, (np.flatnonzero(agents.solves > 1) for agents in run.agents))
    ]
    pressed = [pair for pair in pressed if pair[0].entries.size]

    def offer(pair: tuple[Nodes, Floats]) -> tuple[Ints, Floats]:
        """Multipliers at least as large as the present ones, which these nodes could bear, and their places."""
        nodes, costs = pair
        with runner.tally.timing("compile"):
            part = state_feedback(nodes, compiler, max_gain, at_least=flat)
        x, holds = interior_points(runner.unhurried(), part.batch, costs[:, None])
        return nodes.entries[holds], x[holds, part.slots.multipliers]

    for _ in range(_TRADES):
        offers = flat.copy()
        for places, offered in runner.each_batch(offer, pressed):
            offers[places] = offered
        flat = run.midway(offers)
    untouched = [(flat == best.multipliers)[part.nodes.entries].all(axis=1) for part in conditions]
    roomy = [calm & same for calm, same in zip(run.roomy, untouched)]
    return settled(runner, conditions, run.total, best._replace(multipliers=flat), gamma, roomy)
