"""Many node conditions as one conic problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats, joined, offsets
from ..conditions.state_feedback import NodeConditions, Point
from ..conditions.structure import Structure
from ..conic.problem import ConicProblem, combine, first_unknown, packed_identity, restricted


class Joint:
    """Minimise gamma over some or all nodes of a structure.

    The unknowns are gamma, the multipliers that these nodes use, and then each node's own. A multiplier whose
    other end is missing stays free, which makes a relaxation, unless `boundary` gives it a value.
    """

    def __init__(
        self, structure: Structure, conditions: Sequence[NodeConditions], boundary: Floats | None = None
    ) -> None:
        self.structure, self.conditions = structure, conditions
        self._parts = []
        count = 1 + structure.shared
        for part in conditions:
            entries, nodes = part.nodes.entries, len(part.nodes)
            own = np.arange(nodes * (part.batch.unknowns - 1 - entries.shape[1])).reshape(nodes, -1)
            columns = np.hstack([np.zeros((nodes, 1), np.int64), 1 + structure.unknown[entries], count + own])
            signs = np.hstack([np.ones((nodes, 1)), structure.sign[entries], np.ones(own.shape)])
            self._parts.append((part.batch, columns, signs))
            count += own.size
        ties = [(tie, 1 + columns[None], np.ones((1, len(columns)))) for tie, columns in structure.ties]
        self._known = np.zeros(count)
        if boundary is not None:
            self._known[1 + structure.unknown] = boundary * structure.sign
        uses = np.bincount(joined([columns for _, columns, _ in self._parts], int), minlength=count)
        self._free = uses > 0
        if boundary is not None:
            self._free[1 : 1 + structure.shared] = uses[1 : 1 + structure.shared] > 1
        whole = replace(combine(self._parts + ties, count), q=first_unknown(count))
        self.problem = whole if self._free.all() else restricted(whole, self._free, self._known)
        self._tops = offsets(joined([np.full(len(part.nodes), part.batch.b.shape[1]) for part in conditions], int))

    def above(self, level: float) -> ConicProblem:
        """The problem with gamma >= level."""
        b = self.problem.b.copy()
        b[self._tops[:-1]] = -level
        return replace(self.problem, b=b)

    def at(self, gamma: float) -> ConicProblem:
        """The constraints on the other unknowns at one gamma."""
        return restricted(self.problem, self.problem.q == 0, gamma * self.problem.q)

    def point(self, solution: Floats) -> Point:
        x = self._known.copy()
        x[self._free] = solution
        flat = x[1 + self.structure.unknown] * self.structure.sign
        return Point(float(x[0]), flat, [x[columns] * signs for _, columns, signs in self._parts])

    def weights(self, dual: Floats) -> tuple[np.ndarray, Floats]:
        """The nodes, and each one's part of the dual's trace: how much it has to do with the outcome."""
        trace = dual * packed_identity(self.problem.cones)
        trace[self._tops[:-1]] = 0.0
        weight = np.maximum(np.add.reduceat(trace[: self._tops[-1]], self._tops[:-1]), 0.0)
        return joined([part.nodes.index for part in self.conditions], int), weight / (weight.sum() or 1.0)
