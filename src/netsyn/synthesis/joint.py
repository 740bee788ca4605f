"""Many node conditions as one conic problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints, joined, offsets
from ..conditions.state_feedback import NodeConditions, Point
from ..conditions.structure import Structure
from ..conic.problem import Batch, ConicProblem, combine, packed_identity, restricted
from ..conic.reduction import without_constant_rows
from ..solvers.protocol import SolveRequest
from .request import Request


def accuracy_for(request: Request, level: float, dual: bool = False) -> SolveRequest:
    """How to minimise a gamma near `level`. Only the value matters, and only to a small part of tol."""
    accuracy = max(request.options.tol / 100 * min(1.0, max(level, 0.01)), 1e-8)
    return SolveRequest(accuracy, accuracy, sparse_cones=request.method == "centralized", dual=dual)


_GAMMA = 0  # its place among the unknowns of the whole; the shared multipliers follow it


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
            own = np.arange(nodes * (part.batch.unknowns - part.slots.agreed)).reshape(nodes, -1)
            columns = np.hstack([np.full((nodes, 1), _GAMMA), 1 + structure.unknown[entries], count + own])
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
        self._ties = ties
        self._tops = offsets(joined([np.full(len(part.nodes), part.batch.b.shape[1]) for part in conditions], int))
        self._level_rows = self._tops[:-1] + joined([[p.slots.level_row] * len(p.nodes) for p in conditions], int)

    def _combined(self, parts: Sequence[tuple[Batch, Ints, Floats]], free: Flags) -> ConicProblem:
        return restricted(combine([*parts, *self._ties], len(free)), free, self._known)

    @cached_property
    def problem(self) -> ConicProblem:
        return replace(self._combined(self._parts, self._free), q=np.eye(1, self.unknowns, _GAMMA)[0])

    @property
    def unknowns(self) -> int:
        return int(self._free.sum())

    def above(self, level: float) -> ConicProblem:
        """The problem with gamma >= level."""
        b = self.problem.b.copy()
        b[self._level_rows] = -level
        return replace(self.problem, b=b)

    def at(self, gamma: float) -> ConicProblem:
        """The constraints on the other unknowns at one gamma."""
        parts = [
            (without_constant_rows(batch.fixed(np.full((len(batch), 1), gamma))), columns[:, 1:], signs[:, 1:])
            for batch, columns, signs in self._parts
        ]
        return self._combined(parts, np.append(False, self._free[1:]))

    def gamma(self, solution: Floats) -> float:
        return float(solution[_GAMMA])

    def point(self, solution: Floats, at: float | None = None) -> Point:
        """From a solution of `problem`, or of the constraints `at` a gamma."""
        x = self._known.copy()
        x[self._free] = solution if at is None else np.insert(solution, _GAMMA, at)
        flat = x[1 + self.structure.unknown] * self.structure.sign
        return Point(self.gamma(x), flat, [x[columns] * signs for _, columns, signs in self._parts])

    def held_up(self, dual: Floats) -> bool:
        """Whether it was the level of `above`, more than the nodes, that kept gamma from falling."""
        return bool(dual[self._level_rows].sum() > 0.5)

    def weights(self, dual: Floats) -> tuple[Ints, Floats]:
        """The nodes, and each one's part of the dual's trace: how much it has to do with the outcome."""
        trace = dual * packed_identity(self.problem.cones)
        trace[self._level_rows] = 0.0
        weight = np.maximum(np.add.reduceat(trace[: self._tops[-1]], self._tops[:-1]), 0.0)
        return joined([part.nodes.index for part in self.conditions], int), weight / (weight.sum() or 1.0)
