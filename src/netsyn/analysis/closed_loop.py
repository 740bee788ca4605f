"""The plant and a controller together."""

import numpy as np
import scipy.sparse as sp

from ..model.blocks import PLANT, BlockSystem, canonical
from ..model.controller import Controller, fitted, gains_of
from ..model.data import ControllerData, NetworkData
from ..model.network import Network, data_of, network_of


def close_loop(network: NetworkData, controller: ControllerData | None) -> BlockSystem:
    """A plant without u and y. Each subsystem's state is its plant state followed by its controller's."""
    plant = network.plant
    A, B, C, D = (plant[key] for key in ("A", "Bw", "Cz", "Dzw"))
    states = plant.sizes["x"]
    if controller is not None:
        k, Bu, Dzu = fitted(controller, network).system, plant["Bu"], plant["Dzu"]
        Cy, Dyw = plant["Cy"], plant["Dyw"]
        if controller.feedback == "state":
            Cy, Dyw = sp.eye_array(A.shape[0], format="csr"), sp.csr_array(B.shape)
        by_state, by_disturbance = k["D"] @ Cy, k["D"] @ Dyw
        A, B, C, D = A + Bu @ by_state, B + Bu @ by_disturbance, C + Dzu @ by_state, D + Dzu @ by_disturbance
        if k.total("k"):
            order = np.argsort(np.concatenate([plant.owners("x"), k.owners("k")]), kind="stable")
            A = sp.block_array([[A, Bu @ k["C"]], [k["B"] @ Cy, k["A"]]], format="csr")[order][:, order]
            B = sp.vstack([B, k["B"] @ Dyw], format="csr")[order]
            C = sp.hstack([C, Dzu @ k["C"]], format="csr")[:, order]
            states = states + k.sizes["k"]
    none = np.zeros(len(plant), np.int64)
    sizes = {"x": states, "u": none, "w": plant.sizes["w"], "z": plant.sizes["z"], "y": none}
    matrices = {key: sp.csr_array(tuple(int(sizes[s].sum()) for s in signals)) for key, signals in PLANT.items()}
    matrices.update(zip(("A", "Bw", "Cz", "Dzw"), map(canonical, (A, B, C, D))))
    return BlockSystem(PLANT, sizes, matrices)


def closed_loop(network: Network, controller: Controller | None = None) -> Network:
    """The closed loop, as a network without controls.

    Its `lumped()`, `subsystems` and `couplings`, and `to_ports`, give it as sparse matrices, per subsystem and in
    port form. Each subsystem's state is its plant state followed by its controller's.
    """
    data = data_of(network)
    loop = close_loop(data, None if controller is None else gains_of(controller))
    return network_of(NetworkData(loop, data.names, loop.pairs(), np.zeros((0, 2), np.int64)))
