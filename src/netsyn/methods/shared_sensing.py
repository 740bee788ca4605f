"""Links that carry raw measurements: a second way to use them under output feedback.

The alternation cannot discover a link whose signal matters only once the receiver listens, since neither end gains
by moving first. With the senders' measurements added to the receiver's own, the design is a decentralised one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..arrays import spans
from ..model.blocks import CONTROLLER, PLANT, BlockSystem, canonical, own_pairs, unique_pairs
from ..model.certificate import Certified
from ..model.controller import Controller
from ..model.network import Network


def sees_others(network: Network) -> bool:
    """Whether some link comes from a subsystem whose measurement involves another."""
    return bool(np.isin(network._allowed[:, 1], network._plant.pairs(["Cy", "Dyw"])[:, 0]).any())


def with_shared_sensors(network: Network) -> tuple[Network, sp.csr_array]:
    """The network without links in which each subsystem has its senders' sensors too, and the map from y to those."""
    plant, count = network._plant, len(network)
    links = network._allowed[plant.sizes["u"][network._allowed[:, 0]] > 0]
    to, source = unique_pairs(np.vstack([links, own_pairs(np.arange(count))]), count).T
    columns = spans(plant.starts["y"][source], plant.sizes["y"][source])
    copy = sp.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), plant.total("y")))
    sizes = {**plant.sizes, "y": np.bincount(to, plant.sizes["y"][source], count).astype(np.int64)}
    matrices = {**plant.matrices, **{key: canonical(copy @ plant[key]) for key in ("Cy", "Dyw")}}
    return Network._of(BlockSystem(PLANT, sizes, matrices), network._names, links=[]), copy


def on_own_sensors(design: Certified, network: Network, copy: sp.csr_array) -> Certified:
    """The same closed loop, as a controller with links for the original network."""
    k = design.controller._system
    matrices = {**k.matrices, **{key: canonical(k[key] @ copy) for key in "BD"}}
    system = BlockSystem(CONTROLLER, {**k.sizes, "y": network._plant.sizes["y"]}, matrices)
    return replace(design, controller=Controller._of(system, network._names, "output"))
