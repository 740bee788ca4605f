"""What a block-diagonal certificate has cost a design, and what to do about it."""

from typing import Any

import numpy as np

from ..analysis.closed_loop import close_loop
from ..analysis.norms import h2_norm, hinf_norm
from ..arrays import Floats
from ..model.certificate import Certified
from ..model.controller import largest_gain
from ..model.data import NetworkData
from ..model.network import network_of
from .request import Request

_SMALL = 200  # states of a closed loop whose poles and norm are cheap
_HASTY = 120  # times a subsystem's own unit of frequency
_LOOSE = 1.15  # times the true norm


def richer(request: Request) -> str:
    """Where to go for a certificate that is not block-diagonal."""
    verb = "tune" if request.original.plant.total("u") else "analyze with reach"
    return f"{verb} takes a richer certificate"


def _small_loop(network: NetworkData, design: Certified) -> NetworkData | None:
    if design.certificate.lyapunov.shape[0] > _SMALL or max(map(network.plant.total, "wz")) > 4 * _SMALL:
        return None
    loop = close_loop(network, design.controller)
    return NetworkData(loop, network.names, network.couplings, dt=network.dt)


def measures(network: NetworkData, design: Certified) -> dict[str, Any]:
    """The largest gain and, for a small loop, the largest modulus of a pole."""
    stats = {"largest_gain": largest_gain(design.controller.system)}
    if loop := _small_loop(network, design):
        stats["fastest_pole"] = float(abs(np.linalg.eigvals(loop.plant["A"].toarray())).max())
    return stats


def _haste(request: Request, design: Certified, rates: Floats) -> tuple[float, int]:
    """How far the controller moves a subsystem's poles to the left, against its rate: the most, and for which."""
    plant, k = request.original.plant, design.controller.system
    gain = k["D"] @ plant["Cy"] if request.options.output else k["D"]
    moved = np.bincount(plant.owners("x"), plant["Bu"].multiply(gain.T).sum(axis=1), len(plant))
    moved += np.bincount(k.owners("k"), k["A"].diagonal() - request.criterion.discrete, len(plant))
    ratios = -moved / rates
    return float(ratios.max()), int(ratios.argmax())


def advice(request: Request, design: Certified, rates: Floats, lone_bound: float) -> tuple[str, ...]:
    """`rates` holds each subsystem's unit of frequency. A gamma near `lone_bound` owes little to the couplings."""
    network, gamma, found = request.original, design.certificate.gamma, []
    haste, subsystem = _haste(request, design, rates)
    if haste > _HASTY:
        found.append(
            f"the gains are very high (up to {largest_gain(design.controller.system):.3g}) and the poles fast: "
            f"{network.names[subsystem]!r} is driven at {haste:.0f} times its own speed"
        )
    sought = request.options.gamma is None and len(network.couplings) and gamma > _LOOSE * lone_bound
    if sought and (loop := _small_loop(network, design)):
        norm = (h2_norm if request.criterion.h2 else hinf_norm)(network_of(loop))
        found += [f"gamma lies far above the loop's true norm, which is {norm:.4g}"] * (gamma > _LOOSE * norm)
    return (*found, richer(request) + " and keeps gains moderate" * (haste > _HASTY)) if found else ()
