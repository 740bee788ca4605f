"""From a discrete-time controller to what each subsystem's computer runs."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import Ints, offsets
from ..errors import InputError
from ..model.blocks import CONTROLLER, BlockSystem, among, canonical, own_pairs
from ..model.controller import Controller
from ..model.data import ControllerData, NetworkData
from ..model.network import Network, data_of
from ..runtime import Subcontroller
from .sampled import direct_term, sampled_gains, without_direct_term

_ROUNDING = 1e-9  # relative to the terms that cancel


def _restricted(system: BlockSystem, pairs: Ints) -> BlockSystem:
    matrices = {}
    for key, signals in system.layout.items():
        m = system[key].tocoo()
        ends = np.column_stack([system.owners(signals[0])[m.row], system.owners(signals[1])[m.col]])
        matrices[key] = canonical(sp.coo_array((m.data * among(ends, pairs, len(system)), m.coords), shape=m.shape))
    return replace(system, matrices=matrices)


def _on_links(network: NetworkData, controller: ControllerData) -> BlockSystem:
    """`without_direct_term`, whose blocks beyond the links must be zero up to rounding."""
    k, Dyu = controller.system, direct_term(network, controller)
    if not Dyu.nnz:
        return k
    pairs = np.vstack([network.allowed, k.pairs(), own_pairs(np.arange(len(k)))])
    local = _restricted(without_direct_term(network, controller), pairs)
    for key, into, out_of in ("ABC", "BBD", "CDC", "DDD"):
        lost = local[key] - k[key] - k[into] @ Dyu @ local[out_of]
        terms = abs(local[key]) + abs(k[key]) + abs(k[into]) @ abs(Dyu) @ abs(local[out_of])
        excess = (abs(lost) - _ROUNDING * terms).tocoo()
        for row, column in zip(excess.row[excess.data > 0], excess.col[excess.data > 0]):
            to, source = (network.names[k.owners(s)[j]] for s, j in zip(CONTROLLER[key], (row, column)))
            raise InputError(
                f"subsystem {to!r} reads a measurement that depends, through Dyu, on what {source!r} knows at the "
                "same sample. One round of messages cannot carry that without a link between the two"
            )
    return local


def subcontrollers(network: Network, controller: Controller) -> dict[str, Subcontroller]:
    """A discrete-time controller as one `Subcontroller` for each name, with one round of messages per sample.

    The network, in either kind of time, supplies Dyu. Each subcontroller takes that term off its own measurement, so
    together they close exactly the loop that was designed.

    Examples
    --------
    >>> from netsyn import Subsystem
    >>> network = Network([Subsystem(name, A=1, Bu=1) for name in "ab"], links=[("b", "a")], dt=0.1)
    >>> parts = subcontrollers(network, Controller(network, {("b", "b"): {"D": -0.5}, ("b", "a"): {"D": 0.25}}))
    >>> parts["b"].step([2.0], {"a": parts["a"].message([1.0])})
    array([-0.75])
    """
    data = data_of(network)
    gains = sampled_gains(data, controller)
    system, names, own = _on_links(data, gains), data.names.all, own_pairs(np.arange(len(data)))
    links, width = system.pairs(), system.sizes["k"] + system.sizes["y"]
    pairs, first = np.vstack([own, links]), offsets(np.bincount(links[:, 0], minlength=len(data))).tolist()
    blocks = [np.block([[A, B], [C, D]]) for A, B, C, D in zip(*(system.blocks(key, pairs) for key in CONTROLLER))]
    direct = BlockSystem({"Dyu": "yu"}, system.sizes, {"Dyu": direct_term(data, gains)}).blocks("Dyu", own)
    listeners: list[list[str]] = [[] for _ in names]
    for to, source in links.tolist():
        listeners[source].append(names[to])
    parts = {}
    for i, name in enumerate(names):
        sources = links[first[i] : first[i + 1], 1]
        parts[name] = Subcontroller(
            name=name,
            dt=gains.dt or 0.0,
            sources=tuple(names[k] for k in sources),
            listeners=tuple(listeners[i]),
            widths=tuple(width[sources].tolist()),
            gain=np.hstack([blocks[i], *blocks[len(data) + first[i] : len(data) + first[i + 1]]]),
            direct=direct[i],
        )
    return parts
