"""Where a node's cost, its multipliers and its level stand in its compiled condition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..conic.compiler import Inequalities
from ..conic.expression import Scalar, Variable
from ..conic.problem import Batch
from .nodes import Nodes


class Slots(NamedTuple):
    cost: int  # the unknown that is minimised
    multipliers: slice  # the unknowns that the node has in common with its neighbours
    level_row: int  # the row that keeps the cost above a level, which is 0 as compiled

    @property
    def agreed(self) -> int:
        """The number of these unknowns. They come first, so that `Batch.fixed` can set them."""
        return self.multipliers.stop


def declared(
    lmi: Inequalities, orders: Sequence[int] = (), diagonal: bool = False
) -> tuple[Scalar, list[Variable], Slots]:
    """Begin a node's inequalities with its cost and with multipliers of the given orders."""
    cost, row = lmi.scalar(), len(lmi.cones)
    lmi.positive(cost * np.eye(1))
    multipliers = [lmi.symmetric(n, np.eye(n, dtype=bool) | (not diagonal)) for n in orders]
    return cost, multipliers, Slots(cost.unknown, slice(cost.unknown + 1, lmi.unknowns), row)


@dataclass(frozen=True, eq=False)
class Conditions:
    """The compiled conditions of a batch of nodes."""

    nodes: Nodes
    batch: Batch
    slots: Slots

    @property
    def objective(self) -> Floats:
        return np.eye(1, self.batch.unknowns, self.slots.cost)[0]

    def above(self, rows: Ints, level: float) -> Floats:
        """Right-hand sides that keep these nodes' costs from falling below the level."""
        b = self.batch.b[rows]
        b[:, self.slots.level_row] = -level
        return b
