"""A validated, immutable network."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints
from ..errors import InputError, brief, suggestion
from .blocks import COUPLED, PLANT, BlockSystem, among, canonical, own_pairs, unique_pairs
from .graphs import is_graph, weighted_pairs
from .matrices import Entry, fit
from .parts import Coupling, Subsystem, checked_name, place_of

Links = Iterable[tuple[str, str]] | None


def name_index(names: Iterable[object]) -> dict[str, int]:
    """The position of each name; none may repeat."""
    index: dict[str, int] = {}
    for position, name in enumerate(names):
        if index.setdefault(checked_name(name, "a subsystem's name"), position) != position:
            raise InputError(f"two subsystems are named {name!r}")
    return index


def locate(index: Mapping[str, int], name: object, place: str) -> int:
    if not isinstance(name, str) or name not in index:
        raise InputError(f"{place}: there is no subsystem named {brief(name)}{suggestion(name, index)}")
    return index[name]


def pair_indices(index: Mapping[str, int], pairs: Iterable[Any], what: str) -> Ints:
    """Positions of (to, source) pairs of names, in the order given; none may repeat."""
    found: dict[tuple[int, int], None] = {}
    for pair in listed(pairs, object, f"{what}s"):
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"a {what} must be a (to, source) pair of names, not {brief(pair)}")
        place = f"{what} from {pair[1]!r} to {pair[0]!r}"
        ends = locate(index, pair[0], place), locate(index, pair[1], place)
        if ends in found:
            raise InputError(f"the {place} is given twice")
        found[ends] = None
    return np.array(list(found), np.int64).reshape(-1, 2)


def listed(items: Any, kind: type, what: str) -> list[Any]:
    """The items of an argument that must be a collection of one kind."""
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list, not {brief(items)}")
    items = list(items)
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"{what} must hold {kind.__name__} objects, not {brief(item)}")
    return items


def _entries(parts: Iterable[Any], pairs: Iterable[Sequence[int]]) -> list[Entry]:
    return [
        (key, to, source, matrix)
        for part, (to, source) in zip(parts, pairs)
        for key in (PLANT if to == source else COUPLED)
        if (matrix := getattr(part, key)) is not None
    ]


class Network:
    """Linear subsystems on a directed graph, and the links that a controller may use.

    Parameters
    ----------
    subsystems, couplings
        The plant. Sizes may differ between subsystems.
    links
        (to, source) pairs of names, or a NetworkX graph. None allows a link along every coupling; [] asks for a
        decentralised controller.

    Examples
    --------
    >>> Network([Subsystem("a", A=-1, Bu=1, Bw=1, Cz=1)])
    <Network: 1 subsystems, 0 couplings, 0 links>
    """

    _plant: BlockSystem
    _names: tuple[str, ...] | None  # None stands for s1, s2, ...
    _couplings: Ints
    _links: Ints | None
    _grouping: Any = None  # the compact description, where the network was built from one

    def __init__(
        self, subsystems: Iterable[Subsystem], couplings: Iterable[Coupling] = (), links: Links = None
    ) -> None:
        own = listed(subsystems, Subsystem, "subsystems")
        between = listed(() if couplings is None else couplings, Coupling, "couplings")
        if not own:
            raise InputError("a network needs at least one subsystem")
        self._index = name_index(part.name for part in own)
        self._names = tuple(self._index)
        self._couplings = pair_indices(self._index, ((c.to, c.source) for c in between), "coupling")
        entries = _entries(own, ((i, i) for i in range(len(own)))) + _entries(between, self._couplings.tolist())
        self._plant = BlockSystem.from_blocks(PLANT, *fit(PLANT, entries, len(own), self._place))
        self._allow(links)

    @classmethod
    def _of(cls, plant: BlockSystem, names: Sequence[str] | None, links: Links = None) -> "Network":
        """Wrap lumped matrices that are already valid."""
        network = cls.__new__(cls)
        network._plant, network._couplings = plant, plant.pairs()
        network._names = None if names is None else tuple(names)
        network._allow(links)
        return network

    def _allow(self, links: Links) -> None:
        if is_graph(links):
            links = [(str(to), str(source)) for to, source in weighted_pairs(links)]
        pairs = None if links is None else pair_indices(self._index, links, "link")
        # A subcontroller always sees its own subsystem, so such a link says nothing.
        self._links = None if pairs is None else pairs[pairs[:, 0] != pairs[:, 1]]

    def _name(self, i: int) -> str:
        return f"s{i + 1}" if self._names is None else self._names[i]

    def _place(self, to: int, source: int) -> str:
        return place_of(self._name(to), self._name(source))

    @cached_property
    def _index(self) -> dict[str, int]:
        return name_index(self.names)

    @property
    def _allowed(self) -> Ints:
        return self._couplings if self._links is None else self._links

    @cached_property
    def _digest(self) -> str:
        """Identifies the names, numbers and links, however they were written down."""
        usual = self._names is None or all(name == f"s{i + 1}" for i, name in enumerate(self._names))
        state = hashlib.sha256((self._plant.digest() + ("" if usual else json.dumps(self._names))).encode())
        state.update(unique_pairs(self._allowed, len(self)).astype("<i8").tobytes())
        return state.hexdigest()

    def _parts(self, pairs: Ints, keys: Iterable[str], always: Sequence[str] = ()) -> list[dict[str, Floats]]:
        found: list[dict[str, Floats]] = [{} for _ in range(len(pairs))]
        for key in keys:
            for matrices, block in zip(found, self._plant.blocks(key, pairs)):
                if block.size and (key in always or block.any()):
                    matrices[key] = block
        return found

    def __len__(self) -> int:
        return len(self._plant)

    def __repr__(self) -> str:
        return f"<Network: {len(self)} subsystems, {len(self._couplings)} couplings, {len(self._allowed)} links>"

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The subsystems' names, in the order of the lumped signals."""
        return self._names or tuple(map(self._name, range(len(self))))

    @cached_property
    def subsystems(self) -> tuple[Subsystem, ...]:
        """The subsystems, each matrix as a two-dimensional array or None."""
        pairs = own_pairs(np.arange(len(self)))
        parts = self._parts(pairs, PLANT, always=("A", "Bu", "Bw", "Cz", "Cy"))  # these fix the sizes
        return tuple(Subsystem(name, **matrices) for name, matrices in zip(self.names, parts))

    @cached_property
    def couplings(self) -> tuple[Coupling, ...]:
        """The couplings, each matrix as a two-dimensional array or None."""
        parts = zip(self._couplings.tolist(), self._parts(self._couplings, COUPLED))
        return tuple(Coupling(self._name(i), self._name(k), **matrices) for (i, k), matrices in parts)

    @property
    def links(self) -> tuple[tuple[str, str], ...]:
        """The (to, source) pairs that a controller may use."""
        return tuple((self._name(i), self._name(k)) for i, k in self._allowed.tolist())

    @property
    def sizes(self) -> dict[str, Ints]:
        """The size of x, u, w, z and y at each subsystem."""
        return {signal: size.copy() for signal, size in self._plant.sizes.items()}

    def lumped(self) -> dict[str, sp.csr_array]:
        """The whole plant's sparse matrices, under the names that a `Subsystem` uses."""
        return {key: matrix.copy() for key, matrix in self._plant.matrices.items()}

    def _copy(self) -> "Network":
        network = Network.__new__(Network)
        for field in ("_plant", "_names", "_couplings", "_links", "_index"):
            if field in vars(self):
                setattr(network, field, getattr(self, field))
        return network

    def with_links(self, links: Links) -> "Network":
        """The same plant with other controller links."""
        network = self._copy()
        network._allow(links)
        return network

    def replace(self, *parts: Subsystem | Coupling) -> "Network":
        """A network in which the given subsystems and couplings take the place of their namesakes.

        Signal sizes must stay as they are. A coupling that did not exist is added.
        """
        for part in parts:
            if not isinstance(part, Subsystem | Coupling):
                raise InputError(f"a replacement must be a Subsystem or a Coupling, not {brief(part)}")
        ends = [(p.name, p.name) if isinstance(p, Subsystem) else (p.to, p.source) for p in parts]
        pairs = pair_indices(self._index, ends, "replacement")
        plant = self._plant
        _, entries = fit(PLANT, _entries(parts, pairs.tolist()), len(self), self._place, plant.sizes)
        stale = [(key, i, k, block) for key in PLANT for (i, k), block in zip(pairs.tolist(), plant.blocks(key, pairs))]
        old, new = (BlockSystem.from_blocks(PLANT, plant.sizes, blocks) for blocks in (stale, entries))
        network = self._copy()
        network._plant = BlockSystem(
            PLANT, plant.sizes, {key: canonical(plant[key] - old[key] + new[key]) for key in PLANT}
        )
        added = (pairs[:, 0] != pairs[:, 1]) & ~among(pairs, self._couplings, len(self))
        network._couplings = np.vstack([self._couplings, pairs[added]])
        return network


def require_network(network: object) -> Network:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {brief(network)}; netsyn.load reads one from a file")
    return network
