"""Writing a plant down term by term, for all its subsystems at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints, joined, offsets
from ..errors import InputError, brief
from ..model.blocks import PLANT, BlockSystem, canonical
from ..model.network import Network, wrapped


def whole(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {brief(value)}")
    return int(value)


class Scatter:
    """Seeded factors near 1, by which the subsystems differ."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(whole(seed, "seed", 0))

    def __call__(self, shape: Any, by: float = 0.1) -> Floats:
        return self._random.uniform(1 - by, 1 + by, shape)


def positions(count: int) -> Ints:
    return np.arange(whole(count, "count"))


def at_least_one(actuated: Flags) -> Flags:
    """The last subsystem gets a control if no other has one."""
    return np.append(actuated[:-1], actuated[-1] or not actuated.any())


def lattice(count: int) -> tuple[Ints, Ints]:
    """The two ends of each edge of a nearly square mesh that is filled row by row."""
    side, each = round(count**0.5), np.arange(count)
    across, down = each[:-1][each[1:] % side > 0], each[:-side]
    return np.append(across, down), np.append(across + 1, down + side)


def both_ways(first: Ints, second: Ints, weights: Any = 1.0) -> tuple[Ints, Ints, Floats]:
    """The receivers, sources and weights of undirected edges."""
    return np.append(first, second), np.append(second, first), np.tile(np.broadcast_to(weights, len(first)), 2)


class Draft:
    """A plant under construction. Each size is one number, or one for each subsystem."""

    def __init__(self, name: str, count: int, **sizes: Any) -> None:
        self._names = [f"{name}{i + 1}" for i in range(count)]
        self._sizes = {signal: np.broadcast_to(sizes.get(signal, 0), count).astype(np.int64) for signal in "xuwzy"}
        self._starts = {signal: offsets(size) for signal, size in self._sizes.items()}
        self._entries: dict[str, list[Sequence[Any]]] = {key: [] for key in PLANT}

    def add(self, key: str, to: Any, row: Any, source: Any, column: Any, value: Any) -> None:
        """Add to entry (row, column) of the blocks from `source` to `to`."""
        top, left = (self._starts[signal] for signal in PLANT[key])
        self._entries[key].append(np.broadcast_arrays(top[to] + row, left[source] + column, value))

    def own(self, key: str, row: Any, column: Any, value: Any) -> None:
        """Add to an entry of each subsystem's own block, where that block is not empty."""
        rows, columns = (self._sizes[signal] for signal in PLANT[key])
        i = np.flatnonzero(rows * columns)
        row, column, value = (np.broadcast_to(part, len(rows))[i] for part in (row, column, value))
        self.add(key, i, row, i, column, value)

    def pull(self, row: int, column: int, to: Ints, source: Ints, rate: Floats) -> None:
        """A state of `to` changes at `rate` times the difference between the source's state `column` and its own."""
        self.add("A", to, row, source, column, rate)
        self.add("A", to, row, to, column, -rate)

    def weigh(self, states: Sequence[float], control: float) -> None:
        """z begins with the first states and ends with the control, each times its weight."""
        for j, weight in enumerate(states):
            self.own("Cz", j, j, weight)
        self.own("Dzu", self._sizes["z"] - 1, 0, control)

    def network(self) -> Network:
        matrices = {}
        for key, entries in self._entries.items():
            rows, columns, values = (joined([e[j] for e in entries], float if j == 2 else int) for j in range(3))
            shape = tuple(self._starts[signal][-1] for signal in PLANT[key])
            matrices[key] = canonical(sp.coo_array((values, (rows, columns)), shape=shape))
        return wrapped(BlockSystem(PLANT, self._sizes, matrices), self._names)
