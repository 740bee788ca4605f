"""Water and heat that flow between stores."""

import numpy as np

from ..model.network import Network
from ..model.weights import add_sensors
from .draft import Draft, Scatter, at_least_one, both_ways, lattice, positions


def canal(count: int = 8, *, seed: int = 0, sensors: bool = False, gate_lag: bool = False) -> Network:
    """Irrigation pools in series, where each gate fills its pool and drains the one above. Minutes.

    After the integrator-delay model of Cantoni et al. (Proc. IEEE, 2007), with a lag for the delay, and three pools of
    the East Goulburn Main channel (Li and Cantoni, 2008) in turn. x is the level (cm) and the delayed inflow; u is
    the flow at the upstream gate and w the offtake (m³/s). The sensors measure the level.

    Parameters
    ----------
    gate_lag
        Whether a gate takes a minute to follow its command. Its flow is then a third state, also measured, and it
        is that state and not the control which acts on the pool above.
    """
    each, scatter = positions(count), Scatter(seed)
    rise = 6000 / (np.resize([22414, 11942, 43806], count) * scatter(count))  # cm/min per m³/s, from the area in m²
    delay = np.resize([8, 4, 16], count) * scatter(count)
    pools = Draft("pool", count, x=3 if gate_lag else 2, u=1, w=1, z=2)
    key, flow = ("A", 2) if gate_lag else ("Bu", 0)
    pools.own("A", 0, 1, rise)
    pools.own("Bw", 0, 0, -rise)
    pools.add(key, each[:-1], 0, each[1:], flow, -rise[:-1])
    pools.own("A", 1, 1, -1 / delay)
    pools.own(key, 1, flow, 1 / delay)
    if gate_lag:
        pools.own("A", 2, 2, -1.0)
        pools.own("Bu", 2, 0, 1.0)
    pools.weigh([0.2], control=1.0)
    Cy, noise = (np.eye(3)[::2], [0.5, 0.05]) if gate_lag else (np.eye(1, 2), [0.5])
    return add_sensors(pools.network(), Cy, noise) if sensors else pools.network()


def thermal_zones(count: int = 16, *, seed: int = 0, sensors: bool = False) -> Network:
    """Rooms on a square mesh, of which one in four is heated or cooled. Kelvin, kilowatts and hours.

    After the two-mass zone of Ma, Kelman, Daly and Borrelli (2012); the 0.5 kW/K between rooms is netsyn's choice.
    x is the temperature of the air, which the sensors measure, and of the walls. u and w are heat.
    """
    each, scatter = positions(count), Scatter(seed)
    air, wall = 9163 / 3600 * scatter(count), 169400 / 3600 * scatter(count)  # kWh/K
    inner, outer = 1 / 1.7, 1 / 57  # kW/K from the air to the walls, and to outside
    first, second = lattice(count)
    to, source, between = both_ways(first, second, 0.5 * scatter(len(first)))
    row, column = np.divmod(each, round(count**0.5))
    heated = at_least_one((column + 2 * row) % 4 == 1)
    rooms = Draft("room", count, x=2, u=heated, w=1, z=1 + heated)
    rooms.pull(0, 0, to, source, between / air[to])
    rooms.own("A", 0, 0, -(inner + outer) / air)
    rooms.own("A", 0, 1, inner / air)
    rooms.own("A", 1, 0, inner / wall)
    rooms.own("A", 1, 1, -inner / wall)
    rooms.own("Bu", 0, 0, 1 / air)
    rooms.own("Bw", 0, 0, 1 / air)
    rooms.weigh([1.0], control=0.3)
    return add_sensors(rooms.network(), [1, 0], 0.1) if sensors else rooms.network()
