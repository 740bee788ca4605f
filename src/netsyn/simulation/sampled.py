"""A discrete-time controller as a computer runs it: it reads the sensors first, and then sets the controls."""

from dataclasses import replace

import scipy.sparse as sp

from ..analysis.closed_loop import close_loop
from ..errors import InputError
from ..model.blocks import CONTROLLER, BlockSystem
from ..model.controller import Controller, fitted, gains_of
from ..model.data import ControllerData, NetworkData
from ..model.extension import Wiring


def sampled_gains(network: NetworkData, controller: Controller) -> ControllerData:
    """A discrete-time controller, fitted to a network that may be in continuous time."""
    gains = gains_of(controller)
    if gains.dt is None:
        raise InputError("the controller is in continuous time; netsyn.sample(controller, dt) discretises it")
    return fitted(gains, replace(network, dt=network.dt or gains.dt))


def direct_term(network: NetworkData, controller: ControllerData) -> sp.csr_array:
    """What u adds directly to the signal that the controller reads."""
    return network.plant["Dyu"] if controller.feedback == "output" else sp.csr_array(network.plant["Bu"].shape)


def without_direct_term(network: NetworkData, controller: ControllerData) -> BlockSystem:
    """The controller that gives the same u from y - Dyu u, which can be measured before u is known."""
    k, Dyu = controller.system, direct_term(network, controller)
    if not Dyu.nnz:
        return k
    # It is the closed loop around a plant without states, in which y = w + Dyu u and z = u.
    sizes = {"x": 0 * k.sizes["u"], "u": k.sizes["u"], "z": k.sizes["u"], "y": k.sizes["y"], "w": k.sizes["y"]}
    terms = {"yu": Dyu, "yw": sp.eye_array(k.total("y"), format="csr"), "zu": sp.eye_array(k.total("u"), format="csr")}
    loop = close_loop(replace(network, plant=Wiring(sizes, terms).plant(), dt=controller.dt), controller)
    return replace(k, matrices=dict(zip(CONTROLLER, (loop[key] for key in ("A", "Bw", "Cz", "Dzw")))))
