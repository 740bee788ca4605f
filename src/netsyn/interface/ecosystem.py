"""python-control and NetworkX. Both are imported only when needed."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, brief, optional
from ..model.blocks import BlockSystem
from ..model.controller import Controller, gains_of
from ..model.lumped import from_lumped, partition_sizes
from ..model.network import Links, Network, data_of


def from_statespace(
    system: Any, partition: Mapping[str, Any], *, names: Sequence[str] | None = None, links: Links = None
) -> Network:
    """A network from a python-control `StateSpace` with inputs [w; u] and outputs [z; y], as `hinfsyn` takes it.

    The other arguments are those of `from_lumped`.
    """
    if not isinstance(system, optional("control", "control").StateSpace):
        raise InputError(f"expected a python-control StateSpace, not a {type(system).__name__}")
    if system.isdtime(strict=True):
        raise InputError(f"system {system.name!r} is discrete-time (dt = {system.dt}); netsyn is for continuous time")
    n = {signal: int(size.sum()) for signal, size in partition_sizes(partition).items()}
    for what, count, signals in (("inputs", system.ninputs, "wu"), ("outputs", system.noutputs, "zy")):
        if count != (total := n[signals[0]] + n[signals[1]]):
            raise InputError(
                f"system {system.name!r} has {count} {what}, but the partition of {' and '.join(signals)} has {total}"
            )
    (Bw, Bu), (Cz, Cy) = np.hsplit(system.B, [n["w"]]), np.vsplit(system.C, [n["z"]])
    (Dzw, Dzu), (Dyw, Dyu) = (np.hsplit(rows, [n["w"]]) for rows in np.vsplit(system.D, [n["z"]]))
    if Dyu.any():
        raise InputError(f"system {system.name!r} has direct feedthrough from u to y (Dyu), which is not supported")
    matrices = {"Bw": Bw, "Bu": Bu, "Cz": Cz, "Cy": Cy, "Dzw": Dzw, "Dzu": Dzu, "Dyw": Dyw}
    return from_lumped(partition, names=names, links=links, dt=None, A=system.A, **matrices)


def _labels(system: BlockSystem, names: Sequence[str], signal: str, letter: str = "") -> list[str]:
    if len({name.replace(".", "_") for name in names}) < len(names):
        raise InputError("python-control allows no dot in a name, and two names here differ only by a dot")
    sizes = zip(names, system.sizes[signal].tolist())
    return [f"{name.replace('.', '_')}_{letter or signal}[{j}]" for name, size in sizes for j in range(size)]


def to_statespace(model: Network | Controller) -> Any:
    """A controller, or a network such as a closed loop, as a python-control `StateSpace`.

    Signals are named like "pump_u[0]". A network has inputs [w; u] and outputs [z; y]. A controller maps y, or x
    under state feedback, to u, with positive sign.
    """
    control = optional("control", "control")
    if isinstance(model, Controller):
        k, names = gains_of(model).system, model.names
        inputs = _labels(k, names, "y", "x" if model.feedback == "state" else "y")
        matrices = [k[key].toarray() for key in "ABCD"]
        return control.ss(
            *matrices, 0, states=_labels(k, names, "k", "xK"), inputs=inputs, outputs=_labels(k, names, "u")
        )
    if not isinstance(model, Network):
        raise InputError(f"expected a Network or a Controller, not {brief(model)}")
    plant = data_of(model).plant
    m = {key: matrix.toarray() for key, matrix in plant.matrices.items()}
    x, w, u, z, y = (_labels(plant, model.names, signal) for signal in "xwuzy")
    D = np.block([[m["Dzw"], m["Dzu"]], [m["Dyw"], np.zeros((len(y), len(u)))]])
    B, C = np.hstack([m["Bw"], m["Bu"]]), np.vstack([m["Cz"], m["Cy"]])
    return control.ss(m["A"], B, C, D, 0, states=x, inputs=w + u, outputs=z + y)


def to_networkx(network: Network) -> Any:
    """A `DiGraph` with an edge from source to receiver, marked `coupling`, `link` or both."""
    graph, names = optional("networkx", "graph").DiGraph(), data_of(network).names.all
    graph.add_nodes_from(names)
    kinds = {"coupling": data_of(network).couplings.tolist(), "link": data_of(network).allowed.tolist()}
    for pairs in kinds.values():
        graph.add_edges_from(((names[k], names[i]) for i, k in pairs), coupling=False, link=False)
    for kind, pairs in kinds.items():
        graph.add_edges_from(((names[k], names[i]) for i, k in pairs), **{kind: True})
    return graph
