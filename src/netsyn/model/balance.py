"""Units in which a plant is well scaled, whatever units it came in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsyn_kernels.balance import balance_states

from ..arrays import Floats
from .blocks import BlockSystem


@dataclass(frozen=True, eq=False)
class Units:
    """Diagonal changes of units. All are powers of two, so applying them rounds nothing.

    Each subsystem has its own unit of time. That is sound because it only rescales the subsystem's block
    of the Lyapunov matrix.
    """

    gamma: float
    state: Floats
    rate: Floats  # for each state, its subsystem's unit of frequency
    control: Floats
    measurement: Floats

    @cached_property
    def x_rows(self) -> Floats:
        return 1 / (self.state * np.sqrt(self.rate))

    @cached_property
    def x_columns(self) -> Floats:
        return self.state / np.sqrt(self.rate)

    def apply(self, plant: BlockSystem) -> BlockSystem:
        z, w = (np.full(plant.total(signal), self.gamma**-0.5) for signal in "zw")
        return plant.scaled(
            {"x": self.x_rows, "z": z, "y": 1 / self.measurement}, {"x": self.x_columns, "w": w, "u": self.control}
        )


def _power(values: Floats, base: float = 2.0) -> Floats:
    """The nearest power of `base`, and 1 in place of 0."""
    values = np.clip(np.where(values > 0, values, 1.0), 1e-100, 1e100)
    return base ** np.round(np.log(values) / np.log(base))


def balance(plant: BlockSystem, gamma: float | None = None) -> Units:
    """Balance states and time per subsystem, for a closed-loop norm near `gamma` or near a guess of it."""
    squares = {key: matrix.power(2) for key, matrix in plant.matrices.items()}
    a, columns = squares["A"], squares["A"].tocsc()
    by_row, by_column = ((m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in (a, columns))
    penalty = squares["Dzu"].sum(axis=0)
    controls = squares["Bu"] @ np.divide(1, penalty, out=np.zeros(len(penalty)), where=penalty > 0)
    disturbances, outputs = squares["Bw"].sum(axis=1), squares["Cz"].sum(axis=0)
    owner, starts = plant.owners("x"), plant.starts["x"]
    anchored = (np.bincount(owner, controls + disturbances) > 0) & (np.bincount(owner, outputs) > 0)
    t, rate = np.ones(len(owner)), np.ones(len(plant))

    g = gamma or 1.0
    for attempt in range(12):
        g = float(_power(np.array(g), 4.0))
        balance_states(
            by_row, by_column, a.diagonal(), controls * g, disturbances / g, outputs / g, starts, anchored, t, rate
        )
        into, out = (np.bincount(owner, part) / rate for part in (disturbances / t, outputs * t))
        guess = np.sqrt((into * out).max() or into.max() * out.max()) + np.sqrt(squares["Dzw"].data.max(initial=0))
        if gamma or attempt == 11 or not guess or g / 3 < guess < g * 3:
            break
        g = guess

    state, rates = _power(np.sqrt(t)), _power(rate, 4.0)[owner]
    reach = squares["Bu"].T @ (1 / (state**2 * rates))
    control = 1 / _power(np.sqrt(np.where(penalty > 0, penalty / g, reach)))
    seen = squares["Cy"] @ (state**2 / rates) + squares["Dyw"].sum(axis=1) / g
    return Units(g, state, rates, control, _power(np.sqrt(seen)))
