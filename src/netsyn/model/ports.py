"""The paper's port form: subsystems with signals p and q, and a static interconnection p = P q."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import offsets, spans
from ..errors import InputError, brief
from .blocks import PLANT, BlockSystem, canonical, unique_pairs
from .matrices import as_array, as_sparse, fit, within_limits
from .network import Links, Network, data_of, listed, pair_indices, wrapped
from .parts import Subsystem

_PORTS = {"Bp": "xp", "Dzp": "zp", "Dyp": "yp", "Cq": "qx", "Dqw": "qw", "Dqu": "qu"}
_LAYOUT = PLANT | _PORTS | {"P": "pq"}
_INTO, _OUT_OF = {"x": "Bp", "z": "Dzp", "y": "Dyp"}, {"x": "Cq", "w": "Dqw", "u": "Dqu"}
_CARRIED = {"Bp": ("A", "Bw", "Bu"), "Dzp": ("Cz", "Dzw", "Dzu"), "Dyp": ("Cy", "Dyw", "Dyu")}


@dataclass(frozen=True, eq=False)
class PortSubsystem:
    """A subsystem with ports: p enters dx/dt, z and y through Bp, Dzp and Dyp, and q = Cq x + Dqw w + Dqu u."""

    subsystem: Subsystem
    _: KW_ONLY
    Bp: Any = None
    Dzp: Any = None
    Dyp: Any = None
    Cq: Any = None
    Dqw: Any = None
    Dqu: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.subsystem, Subsystem):
            raise InputError(f"a PortSubsystem wraps a Subsystem, not {brief(self.subsystem)}")
        for key in _PORTS:
            object.__setattr__(self, key, as_array(getattr(self, key), f"subsystem {self.subsystem.name!r}: {key}"))


def from_ports(
    subsystems: Iterable[PortSubsystem], interconnection: Any, links: Links = None, *, dt: float | None = None
) -> Network:
    """A network from its port form.

    `interconnection` is the lumped P, dense or sparse, or a mapping from (to, source) names to the block
    that takes the source's q to the receiver's p. It need not be ideal: the blocks fold into the couplings.

    Examples
    --------
    >>> tanks = [PortSubsystem(Subsystem(name, A=-1), Bp=1, Cq=1) for name in "ab"]
    >>> from_ports(tanks, {("a", "b"): 0.5}).couplings[0].A
    array([[0.5]])
    """
    parts = listed(subsystems, PortSubsystem, "subsystems")
    names = data_of(Network([Subsystem(part.subsystem.name, A=0) for part in parts])).names
    entries = [
        (key, i, i, matrix)
        for i, part in enumerate(parts)
        for key in PLANT | _PORTS
        if (matrix := getattr(part if key in _PORTS else part.subsystem, key)) is not None
    ]
    if isinstance(interconnection, Mapping):
        pairs = pair_indices(names.index, list(interconnection), "interconnection").tolist()
        blocks = [as_array(P, f"{names.place(i, k)}: P") for (i, k), P in zip(pairs, interconnection.values())]
        entries += [("P", i, k, P) for (i, k), P in zip(pairs, blocks) if P is not None]
    system = BlockSystem.from_blocks(_LAYOUT, *fit(_LAYOUT, entries, len(parts), names.place))
    P = system["P"]
    if not isinstance(interconnection, Mapping):
        P = as_sparse(interconnection, "the interconnection P", P.shape)
    matrices = {
        key: canonical(system[key] + system[_INTO[s[0]]] @ P @ system[_OUT_OF[s[1]]]) for key, s in PLANT.items()
    }
    plant = BlockSystem(PLANT, {s: system.sizes[s] for s in "xuwzy"}, matrices)
    return wrapped(within_limits(plant, "lumped"), names.all, links, dt)


def to_ports(network: Network) -> tuple[list[PortSubsystem], sp.csr_array]:
    """The port form of the paper's Appendix A, and its ideal interconnection P.

    Each subsystem sends q = [x; w] to each of its neighbours, in their order, or [x; w; u] if its control acts on
    one of them. A coupling in either direction makes two subsystems neighbours.
    """
    data = data_of(network)
    plant, count = data.plant, len(data)
    both = np.vstack([data.couplings, data.couplings[:, ::-1]])
    pairs = unique_pairs(both, count)
    acts = np.isin(np.arange(count), plant.pairs(["Bu", "Dzu"])[:, 1])
    width = plant.sizes["x"] + plant.sizes["w"] + plant.sizes["u"] * acts
    received, sent = width[pairs[:, 1]], width[pairs[:, 0]]
    facing = np.lexsort(pairs.T)  # the position of (k, i) for each (i, k)
    columns = spans(offsets(sent)[facing], received)
    P = sp.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns),) * 2)
    blocks = {key: plant.blocks(key, pairs) for key in PLANT}
    first = offsets(np.bincount(pairs[:, 0], minlength=count))
    parts = []
    for i, subsystem in enumerate(network.subsystems):
        mine = range(first[i], first[i + 1])
        into = {
            name: np.hstack([blocks[key][j] for j in mine for key in keys[: 2 + acts[pairs[j, 1]]]]) if mine else None
            for name, keys in _CARRIED.items()
        }
        cuts = np.cumsum([plant.sizes["x"][i], plant.sizes["w"][i]])
        Cq, Dqw, Dqu = np.split(np.tile(np.eye(width[i]), (len(mine), 1)), cuts, axis=1)
        parts.append(PortSubsystem(subsystem, **into, Cq=Cq, Dqw=Dqw, Dqu=Dqu))
    return parts, P
