"""Networks from the matrices of a whole plant."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Ints, joined
from ..errors import InputError, brief, suggestion
from .blocks import PLANT, BlockSystem, canonical
from .data import name_index
from .matrices import LARGEST_SIGNAL, as_array, as_sparse
from .network import Links, Network, listed, wrapped

_MOST_COPIES = 8  # n copies of a signal make n^2 couplings, so one that reaches further gets a single owner


def partition_sizes(partition: Any, signals: str = "xuwzy") -> dict[str, Ints]:
    """Each signal's size at each subsystem. A single number means the same size everywhere."""
    if not isinstance(partition, Mapping) or "x" not in partition:
        raise InputError("the partition must give each subsystem's sizes, as in {'x': [2, 3], 'u': [1, 1]}")
    for signal in partition.keys() - set(signals):
        raise InputError(f"the partition has an unknown signal {brief(signal)}; it may have {', '.join(signals)}")
    sizes: dict[str, Ints] = {}
    for signal in signals:
        given = as_array(partition.get(signal), f"the partition of {signal}")
        size = np.zeros(1) if given is None else given.ravel()
        count = len(sizes.get("x", size))
        if (size % 1).any() or size.min() < (signal == "x") or size.sum() > LARGEST_SIGNAL:
            raise InputError(f"the partition of {signal} must hold whole numbers, at least {int(signal == 'x')} each")
        if len(size) not in (1, count):
            raise InputError(f"the partition of {signal} has {len(size)} entries, but that of x has {count}")
        sizes[signal] = np.broadcast_to(size, count).astype(np.int64)
    return sizes


def _require_known(matrices: Mapping[str, Any]) -> None:
    for key in matrices.keys() - PLANT.keys():
        raise InputError(f"unknown matrix {key!r}{suggestion(key, PLANT)}")
    if matrices.get("A") is None:
        raise InputError("A is missing")


def _shaped(matrices: Mapping[str, Any], totals: Mapping[str, int]) -> dict[str, sp.csr_array]:
    return {
        key: as_sparse(matrices.get(key), f"{key} ({s[0]} by {s[1]} of the partition)", (totals[s[0]], totals[s[1]]))
        for key, s in PLANT.items()
    }


def from_lumped(
    partition: Mapping[str, Any],
    *,
    names: Sequence[str] | None = None,
    links: Links = None,
    dt: float | None = None,
    **matrices: Any,
) -> Network:
    """A network from lumped matrices, dense or sparse, whose signals are ordered subsystem by subsystem.

    Parameters
    ----------
    partition
        The sizes of "x", "u", "w", "z" and "y" at each subsystem. An absent signal has size 0.
    names
        By default s1, s2, ...
    links, dt
        As for `Network`.
    **matrices
        A, and any of Bu, Bw, Cz, Dzu, Dzw, Cy, Dyw and Dyu. Dyu must be block-diagonal.

    Examples
    --------
    >>> from_lumped({"x": [1, 1], "u": 1, "w": 1, "z": 1}, A=[[0, 1], [0, 0]], Bu=np.eye(2), Bw=np.eye(2))
    <Network: 2 subsystems, 1 couplings, 1 links>
    """
    _require_known(matrices)
    sizes = partition_sizes(partition)
    plant = BlockSystem(PLANT, sizes, _shaped(matrices, {signal: int(n.sum()) for signal, n in sizes.items()}))
    if names is not None and len(names := list(name_index(listed(names, object, "names")))) != len(plant):
        raise InputError(f"there are {len(names)} names for {len(plant)} subsystems")
    return wrapped(plant, names, links, dt)


def _copies(involved: sp.csr_array, given: Any, what: str) -> tuple[sp.csr_array, Ints]:
    """The semi-orthogonal map that copies each signal to its owners, and how many each subsystem gets.

    Entry (j, i) of `involved` says how strongly signal j involves subsystem i.
    """
    signals, count = involved.shape
    if given is None:
        owners = []
        for a, b in zip(involved.indptr, involved.indptr[1:]):
            touched, strength = involved.indices[a:b], involved.data[a:b]
            owners.append([0] if a == b else touched if b - a <= _MOST_COPIES else [touched[strength.argmax()]])
    else:
        owners = [as_array(one, what) for one in listed(given, object, what)]
        if len(owners) != signals or any(one is None or not np.isin(one, np.arange(count)).all() for one in owners):
            raise InputError(f"{what} must give each of the {signals} signals some subsystems from 0 to {count - 1}")
    copies = np.array([np.size(one) for one in owners], np.int64)
    owner = joined(owners).astype(np.int64)
    signal = np.repeat(np.arange(signals), copies)[np.argsort(owner, kind="stable")]
    spread = sp.csr_array((copies[signal] ** -0.5, (np.arange(len(signal)), signal)), shape=(len(signal), signals))
    return spread, np.bincount(owner, minlength=count)


def augment(
    partition: Mapping[str, Any],
    *,
    z_owners: Any = None,
    w_owners: Any = None,
    names: Sequence[str] | None = None,
    links: Links = None,
    dt: float | None = None,
    **matrices: Any,
) -> Network:
    """Like `from_lumped`, for a plant whose w and z belong to the network as a whole (the paper's Theorem 1).

    Each component of w and z is copied to its owners with weight 1 / sqrt(number of copies). That leaves the
    H-infinity and H2 norms of every closed loop as they were.

    Parameters
    ----------
    partition
        The sizes of "x", "u" and "y".
    z_owners, w_owners
        For each component, the positions of the subsystems that get a copy. By default, those it involves;
        an output that weighs a control stays with that control.
    """
    _require_known(matrices)
    sizes = partition_sizes(partition, "xuy")
    totals = {signal: int(n.sum()) for signal, n in sizes.items()}
    for signal, keys, axis in (("z", ("Cz", "Dzu", "Dzw"), 0), ("w", ("Bw", "Dyw", "Dzw"), 1)):
        given = [as_sparse(matrices[key], key) for key in keys if matrices.get(key) is not None]
        totals[signal] = given[0].shape[axis] if given else 0
        if (
            signal == "w" and np.ndim(matrices.get("Bw", 0)) == 1 and totals["x"] > 1
        ):  # a flat list can only be a column
            totals["w"] = 1
    m = _shaped(matrices, totals)
    shell = BlockSystem(PLANT, sizes, {})
    of = {
        s: sp.csr_array((np.ones(totals[s]), (np.arange(totals[s]), shell.owners(s))), (totals[s], len(shell)))
        for s in "xuy"
    }
    by_control = abs(m["Dzu"]) @ of["u"]
    by_state = sp.diags_array(1.0 * (by_control.sum(axis=1) == 0)) @ abs(m["Cz"]) @ of["x"]
    S, sizes["z"] = _copies(canonical(by_control + by_state), z_owners, "z_owners")
    T, sizes["w"] = _copies(canonical(abs(m["Bw"]).T @ of["x"] + abs(m["Dyw"]).T @ of["y"]), w_owners, "w_owners")
    m.update({key: S @ m[key] for key in ("Cz", "Dzu", "Dzw")})
    m.update({key: m[key] @ T.T for key in ("Bw", "Dyw", "Dzw")})
    return from_lumped(sizes, names=names, links=links, dt=dt, **m)
