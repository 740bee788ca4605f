"""A network's compiled state-feedback conditions."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..conditions.nodes import Subcontrollers
from ..conditions.state_feedback import NodeConditions, Point, state_feedback
from ..conic.problem import Batch
from ..conic.reduction import without_constant_rows
from ..solvers.protocol import SolveRequest
from ..solvers.runner import Runner
from .bounds import Bound
from .job import Job
from .layout import Layout

MORE_MARGIN = (1, 1.3, 2, 5, 15, 50)  # multiples of the usual margin, tried in turn when a certificate fails


def interior_points(runner: Runner, batch: Batch, leading: Floats) -> tuple[Floats, Flags]:
    """For each problem, a point in the middle of its cones with the given first unknowns, and whether it holds."""
    rest = without_constant_rows(batch.fixed(leading))
    no_cost = np.zeros(rest.unknowns)
    found = runner.solve_each(lambda row: rest.problem(row, no_cost), len(rest), SolveRequest())
    x = np.hstack(
        [leading, np.reshape([no_cost if one.x is None else one.x for one in found], (len(rest), rest.unknowns))]
    )
    return x, batch.holds(np.arange(len(x)), x)


@dataclass(frozen=True, eq=False)
class Program:
    layout: Layout
    conditions: list[NodeConditions]
    bound: Bound
    least: float  # see Job.least

    @property
    def lower(self) -> float:
        """The lower bound in balanced units."""
        return max(self.bound.gamma, self.least) / self.layout.units.gamma

    def certify(self, job: Job, point: Point) -> bool:
        def controllers() -> list[Subcontrollers]:
            return [part.subcontrollers(x) for part, x in zip(self.conditions, point.x)]

        try:
            found = job.exchange.together(controllers)
        except np.linalg.LinAlgError:  # some Y is singular
            return False
        return job.certify(self.layout.structure, found, point.multipliers, point.gamma)

    def holds(self, point: Point, gamma: float) -> tuple[list[Flags], Point]:
        """Which nodes' solutions hold strictly at the point's multipliers and this gamma, and the point so moved."""
        moved = []
        for part, x in zip(self.conditions, point.x):
            shared = point.multipliers[part.nodes.entries]
            moved.append(np.hstack([np.full((len(x), 1), gamma), shared, x[:, 1 + shared.shape[1] :]]))
        flags = [part.batch.holds(np.arange(len(x)), x) for part, x in zip(self.conditions, moved)]
        return flags, Point(gamma, point.multipliers, moved)

    def settled(self, job: Job, point: Point, gamma: float, roomy: list[Flags] | None = None) -> Point:
        """With gamma and the multipliers fixed, move each node to the middle of what its condition allows.

        That is what makes the gains moderate and the inequalities strict. Nodes marked `roomy` stay if they can.
        """
        holds, moved = self.holds(point, gamma)
        runner = job.interior.unhurried()
        for j, (part, x) in enumerate(zip(self.conditions, moved.x)):
            rows = np.arange(len(x)) if roomy is None else np.flatnonzero(~(roomy[j] & holds[j]))
            known = 1 + part.nodes.entries.shape[1]
            found, inside = interior_points(runner, part.batch.take(rows), x[rows, :known])
            better = inside | ~holds[j][rows]
            x[rows[better]] = found[better]
        return moved


def compiled(job: Job, layout: Layout, bound: Bound) -> Program:
    def conditions() -> list[NodeConditions]:
        return [state_feedback(nodes, job.compiler, job.options.max_gain) for nodes in layout.structure.batches]

    with job.timing("compile"):
        program = Program(layout, job.exchange.together(conditions), bound, job.least)
    job.stats["compiled"] = sum(len(part.nodes) for part in program.conditions)
    return program
