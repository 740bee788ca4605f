"""Electric power systems."""

import numpy as np

from ..model.network import Network
from ..model.weights import add_sensors
from .draft import Draft, Scatter, both_ways, positions

# Inertia, droop, damping, the turbine's lag and the governor's; and the tie lines' ends and synchronising power.
_AREAS = [
    [12, 0.05, 0.7, 0.65, 0.1],
    [10, 0.0625, 0.9, 0.4, 0.1],
    [8, 0.08, 0.9, 0.3, 0.1],
    [8, 0.08, 0.7, 0.6, 0.1],
    [10, 0.05, 0.86, 0.8, 0.1],
]
_TIES = [(0, 1, 4), (1, 2, 2), (2, 3, 2), (3, 4, 3), (1, 4, 3)]


def load_frequency(count: int = 5, *, seed: int = 0, sensors: bool = False) -> Network:
    """Load-frequency control of areas that tie lines join. Per unit, and seconds.

    After the Hycon2 power network and its weights (Riverso and Ferrari-Trecate, arXiv:1207.2000, scenario 2). Areas
    beyond its five are perturbed copies in a chain. x is rotor angle, speed, turbine power and valve position; u is
    the power set point and w the load. The sensors measure angle and speed.
    """
    each = positions(count)
    table = np.array(_AREAS)[each % 5]
    table[5:] *= Scatter(seed)(table[5:].shape)
    inertia, droop, damping, turbine, governor = table.T
    ties = np.array(_TIES + [(i - 1, i, 3) for i in range(5, count)])
    to, source, power = both_ways(*ties[ties[:, 1] < count].T)
    areas, swing = Draft("area", count, x=4, u=1, w=1, z=5), 1 / (2 * inertia)
    areas.own("A", 0, 1, 1.0)
    areas.pull(1, 0, to, source, power * swing[to])
    areas.own("A", 1, 1, -damping * swing)
    areas.own("A", 1, 2, swing)
    areas.own("Bw", 1, 0, -swing)
    areas.own("A", 2, 2, -1 / turbine)
    areas.own("A", 2, 3, 1 / turbine)
    areas.own("A", 3, 1, -1 / (droop * governor))
    areas.own("A", 3, 3, -1 / governor)
    areas.own("Bu", 3, 0, 1 / governor)
    areas.weigh([500**0.5, 0.1, 0.1, 10**0.5], control=10**0.5)
    return add_sensors(areas.network(), np.eye(2, 4), [0.01, 0.002]) if sensors else areas.network()


def dc_microgrid(count: int = 6, *, seed: int = 0, sensors: bool = False) -> Network:
    """Buck converters on a ring of resistive lines. Volts, amperes and seconds.

    After Tucci, Riverso, Vasquez, Guerrero and Ferrari-Trecate (2016): filters near 0.2 ohm, 1.8 mH and 2.2 mF, and
    lines near 0.05 ohm. x is the bus voltage and the filter current, which the sensors measure; u is the bridge
    voltage and w the load current. `add_integrators(network, x=[-1, 0], weight=200)` adds their integral action.
    """
    each, scatter = positions(count), Scatter(seed)
    resistance, inductance, capacitance = (value * scatter(count, 0.2) for value in (0.2, 1.8e-3, 2.2e-3))
    first = each if count > 2 else each[:-1]
    to, source, conductance = both_ways(first, (first + 1) % count, scatter(len(first)) / 0.05)
    buses = Draft("bus", count, x=2, u=1, w=1, z=3)
    buses.pull(0, 0, to, source, conductance / capacitance[to])
    buses.own("A", 0, 1, 1 / capacitance)
    buses.own("Bw", 0, 0, -1 / capacitance)
    buses.own("A", 1, 0, -1 / inductance)
    buses.own("A", 1, 1, -resistance / inductance)
    buses.own("Bu", 1, 0, 1 / inductance)
    buses.weigh([1.0, 0.05], control=0.1)
    return add_sensors(buses.network(), np.eye(2), [0.05, 0.1]) if sensors else buses.network()
