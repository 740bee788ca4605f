"""What a gain costs besides the norm: a price that keeps it moderate, and the penalty for exceeding max_gain."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, classes
from ..problem import Entries
from .bfgs import Slope

STEADY = 1.5e-3  # what each doubling of the gains must gain, roughly, as a share of the norm
MODERATE = 5.0  # times the reference's gain
STEEP = 0.1  # the same as STEADY, above a moderate gain
PEN = 0.0
ABSURD = 1e3  # where no fall of the norm pays any more


@dataclass(frozen=True, eq=False)
class Moderation:
    """A price on each row of the gain. It is logarithmic, so a plant that needs high gains still gets them."""

    row: Ints
    weight: Floats  # of each entry; the reference's rows have length 1 or less
    rest: Floats  # the values that do nothing
    rows: int
    steady: float
    moderate: float

    def squares(self, values: Floats) -> Floats:
        return np.bincount(self.row, (self.weight * (values - self.rest)) ** 2, self.rows).astype(float)

    def rates(self, squares: Floats) -> Floats:
        """The price's derivative by each row's squared length."""
        over = squares / self.moderate**2
        steep = STEEP / 2 * over**3 / self.moderate**2 / (1 + (over**4).sum())
        return (self.steady / (1 + squares) + (ABSURD * self.moderate / MODERATE) ** -2) / self.rows + steep

    def __call__(self, values: Floats) -> Slope:
        squares = self.squares(values)
        price = (self.steady * np.log1p(squares) + squares / (ABSURD * self.moderate / MODERATE) ** 2).sum() / self.rows
        price += STEEP / 8 * np.log1p(((squares / self.moderate**2) ** 4).sum())
        return Slope(float(price), 2 * self.rates(squares)[self.row] * self.weight**2 * (values - self.rest))

    def curvature(self, values: Floats) -> Floats:
        """A diagonal that resembles the Hessian."""
        return 2 * self.rates(self.squares(values))[self.row] * self.weight**2


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit on the 2-norm of every block. A stack holds, for blocks of one shape, the position of each entry."""

    stacks: list[Ints]  # -1 where an entry is held at zero
    most: float

    @classmethod
    def of(cls, entries: Entries, most: float | None) -> "Limit":
        tables = []
        for members in classes(entries.block) if most else ():
            row, column = (np.unique(index[members], return_inverse=True)[1] for index in entries[:2])
            tables.append(np.full((row.max() + 1, column.max() + 1), -1))
            tables[-1][row, column] = members
        shapes = sorted({table.shape for table in tables})
        return cls([np.array([t for t in tables if t.shape == shape]) for shape in shapes], most or np.inf)

    def excess(self, values: Floats, share: float) -> Floats:
        """What must be taken off to bring every block down to this share of the limit."""
        padded, excess = np.append(values, 0.0), np.zeros(len(values) + 1)
        for stack in self.stacks:
            stack = stack[np.linalg.norm(padded[stack], axis=(1, 2)) > share * self.most]
            left, sizes, right = np.linalg.svd(padded[stack], full_matrices=False)
            excess[stack] = left * np.maximum(sizes - share * self.most, 0)[:, None] @ right
        return excess[:-1]

    def penalty(self, values: Floats, stiffness: float) -> Slope:
        """It sets in a little below the limit, by about as much as the norm will push beyond."""
        excess = self.excess(values, 1 - min(0.01 / stiffness, 0.01)) / self.most
        return Slope(stiffness * float(excess @ excess), 2 * stiffness * excess / self.most)

    def curvature(self, values: Floats, stiffness: float) -> Floats:
        """A diagonal that resembles the penalty's Hessian, for the blocks that are near the limit."""
        near = self.excess(values, 0.9) * 10 / self.most
        return 2 * stiffness * np.minimum(near**2, 1) / self.most**2 * PEN

    def enforced(self, values: Floats) -> Floats:
        return values - self.excess(values, 1 - 1e-9)
