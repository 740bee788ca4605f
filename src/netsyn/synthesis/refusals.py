"""Requests that make no sense, or that are too large to be meant."""

import numpy as np

from ..errors import InputError
from .request import Request

LARGEST_CONE = 150  # the order of one subsystem's own condition, or of one edge's multiplier
LARGEST_CENTRALIZED = 80  # states, and under output feedback also port signals


def require_channels(request: Request) -> None:
    plant, output = request.network.plant, request.options.output
    if not plant["Bw"].nnz + plant["Dzw"].nnz + output * plant["Dyw"].nnz:
        raise InputError("the network has no disturbance: Bw and Dzw are absent or zero in every subsystem")
    if not plant["Cz"].nnz + plant["Dzw"].nnz + plant["Dzu"].nnz:
        raise InputError("the network has no performance output: Cz, Dzu and Dzw are absent or zero in every subsystem")
    if output and not plant.total("y"):
        raise InputError("output feedback needs measurements, but no subsystem has Cy")
    order = plant.sizes["x"] * (1 + output) + plant.sizes["z"] + plant.sizes["w"]
    order = np.maximum(order, np.maximum(plant.sizes["u"], plant.sizes["y"] * output))
    require_order(int(order.max()), request.network.names[int(order.argmax())])
    if request.method == "centralized":
        require_small(plant.total("x"), "states")
        require_small(plant.total("z") + plant.total("w"), "components of w and z", 5)


def require_order(order: int, name: str) -> None:
    if order > LARGEST_CONE:
        raise InputError(
            f"subsystem {name!r} needs a cone of order {order}, above the limit of "
            f"{LARGEST_CONE}; divide it into smaller subsystems"
        )


def require_small(count: int, what: str, times: int = 1) -> None:
    if count > times * LARGEST_CENTRALIZED:
        raise InputError(
            f"method 'centralized' takes at most {times * LARGEST_CENTRALIZED} {what}, and this network has {count}; "
            "use method 'decomposed'"
        )
