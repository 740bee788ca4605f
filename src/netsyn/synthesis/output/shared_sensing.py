"""Links that carry raw measurements: a second way to use them under output feedback.

The alternation cannot discover a link whose signal matters only once the receiver listens, since neither end gains
by moving first. With the senders' measurements added to the receiver's own, the design is a decentralised one.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...arrays import Ints, spans
from ...model.blocks import CONTROLLER, PLANT, BlockSystem, canonical, own_pairs, unique_pairs
from ...model.certificate import Certified
from ...model.data import NetworkData
from ..direct_term import silent
from ..request import WayBack


def observers(network: NetworkData, h2: bool) -> Ints:
    """The subsystems whose measurement tells of what another's own condition counts.

    Under H2 that includes a disturbance that also enters another, since there each subsystem answers for all that do.
    """
    plant = network.plant
    found = plant.pairs(["Cy", "Dyw"])[:, 0]
    if not h2:
        return found
    abroad = np.zeros(plant.total("w"))
    for key in ("Bw", "Dzw", "Dyw"):
        entries = plant[key].tocoo()
        abroad[entries.col[plant.owners(PLANT[key][0])[entries.row] != plant.owners("w")[entries.col]]] = 1.0
    return np.union1d(found, plant.owners("y")[abs(plant["Dyw"]) @ abroad > 0])


def with_shared_sensors(network: NetworkData) -> tuple[NetworkData, WayBack]:
    """The network without links in which each subsystem has its senders' sensors too."""
    plant, count = network.plant, len(network)
    to, source = network.allowed.T
    links = network.allowed[(plant.sizes["u"][to] > 0) & ~silent(network)[source]]
    to, source = unique_pairs(np.vstack([links, own_pairs(np.arange(count))]), count).T
    columns = spans(plant.starts["y"][source], plant.sizes["y"][source])
    copy = sp.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), (len(columns), plant.total("y")))
    sizes = {**plant.sizes, "y": np.bincount(to, plant.sizes["y"][source], count).astype(np.int64)}
    matrices = {**plant.matrices, **{key: canonical(copy @ plant[key]) for key in ("Cy", "Dyw")}}
    matrices["Dyu"] = sp.csr_array((len(columns), plant.total("u")))  # that is dealt with on the user's network
    shared = BlockSystem(PLANT, sizes, matrices)

    def on_own_sensors(design: Certified) -> Certified:
        k = design.controller.system
        matrices = {**k.matrices, **{key: canonical(k[key] @ copy) for key in "BD"}}
        system = BlockSystem(CONTROLLER, {**k.sizes, "y": plant.sizes["y"]}, matrices)
        return replace(design, controller=replace(design.controller, system=system))

    return replace(network, plant=shared, couplings=shared.pairs(), links=links[:0], grouping=None), on_own_sensors
