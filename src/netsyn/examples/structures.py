"""Flexible structures with few actuators."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ..model.network import Network
from ..model.weights import add_sensors
from .draft import Draft, Scatter, at_least_one, both_ways, positions, whole


def building(count: int = 20, *, seed: int = 0, sensors: bool = False, every: int = 5, braces: bool = False) -> Network:
    """A tower in an earthquake, one subsystem for each floor. Metres, seconds and meganewtons.

    After the 20-storey building of Wang, Lynch and Law (2009): floors near 1,100 t, storeys of 862 down to 172 MN/m,
    and 5 % damping, here at the first and the fifth mode. x is position and velocity relative to the ground, and z
    the storey's drift (cm) and the force. w is the ground's acceleration, which the first floor owns and couplings
    carry to all others. The sensors measure position to 1 mm and velocity to 1 cm/s.

    Parameters
    ----------
    every
        One floor in so many has an actuator.
    braces
        Whether an actuator also pushes the floor below, as a brace does, or only its own, as a mass driver does.
    """
    each, every = positions(count), whole(every, "every")
    mass = 1.1 * Scatter(seed)(count, 0.05)
    storey = np.repeat([862.0, 554, 454, 291, 256, 172], [5, 6, 3, 3, 2, 1])[each * 20 // count]
    diagonal, beside = (storey + np.append(storey[1:], 0)) / mass, storey[1:] / np.sqrt(mass[1:] * mass[:-1])
    modes = eigvalsh_tridiagonal(diagonal, beside, "i", (0, min(4, count - 1))) if count > 1 else diagonal
    low, high = np.sqrt(modes[[0, -1]])
    viscous = 0.1 / (low + high)  # Rayleigh damping: this times the stiffness, and low * high times as much of the mass
    actuated = at_least_one(each % every == (1 % every if braces else every - 1))
    floors = Draft("floor", count, x=2, u=actuated, w=each == 0, z=1 + actuated)
    to, source, stiffness = both_ways(each[:-1], each[1:], storey[1:])
    floors.own("A", 0, 1, 1.0)
    for column, factor in enumerate((1.0, viscous)):
        floors.pull(1, column, to, source, factor * stiffness / mass[to])
        floors.add("A", 0, 1, 0, column, -factor * storey[0] / mass[0])
    floors.own("A", 1, 1, -viscous * low * high)
    floors.add("Bw", each, 1, 0, 0, -1.0)
    floors.own("Bu", 1, 0, 1 / mass)
    if braces:
        below = np.flatnonzero(actuated[1:])
        floors.add("Bu", below, 1, below + 1, 0, -1 / mass[below])
    floors.weigh([100.0], control=0.1 if braces else 0.5)
    floors.add("Cz", each[1:], 0, each[:-1], 0, -100.0)
    return add_sensors(floors.network(), np.eye(2), [0.001, 0.01]) if sensors else floors.network()


def mass_chain(count: int = 12, *, seed: int = 0, sensors: bool = False, every: int = 2) -> Network:
    """Masses and springs near 1 between two walls, with a force on one mass in `every`.

    After Lin, Fardad and Jovanović (2013), with a light damper beside each spring. x is position, which the sensors
    measure, and velocity; w is a force on each mass.
    """
    each, every, scatter = positions(count), whole(every, "every"), Scatter(seed)
    mass, spring = scatter(count), scatter(count + 1)
    actuated, ends = at_least_one(each % every == every // 2), each[[0, -1]]
    masses = Draft("mass", count, x=2, u=actuated, w=1, z=2 + actuated)
    to, source, stiffness = both_ways(each[:-1], each[1:], spring[1:-1])
    masses.own("A", 0, 1, 1.0)
    for column, factor in enumerate((1.0, 0.1)):
        masses.pull(1, column, to, source, factor * stiffness / mass[to])
        masses.add("A", ends, 1, ends, column, -factor * spring[[0, -1]] / mass[ends])
    masses.own("Bu", 1, 0, 1 / mass)
    masses.own("Bw", 1, 0, 1 / mass)
    masses.weigh([1.0, 1.0], control=1.0)
    return add_sensors(masses.network(), [1, 0], 0.1) if sensors else masses.network()
