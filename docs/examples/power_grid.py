"""Frequency control on a small, made-up power grid, and a new design after a machine is changed.

A generator follows the swing equation, with its angle and frequency as states. A load has only an angle, and no
actuator. To use your own grid, replace the two tables.
"""

from dataclasses import replace

import numpy as np

import netsyn

INERTIA = {"north": 8.0, "coast": 6.0, "hills": 5.0, "town": None, "port": None}  # None marks a load
REACTANCE = {
    ("north", "town"): 0.10,
    ("coast", "port"): 0.08,
    ("hills", "town"): 0.20,
    ("town", "port"): 0.15,
    ("north", "hills"): 0.25,
}
DAMPING = 1.0

lines = {ends: 1 / x for (a, b), x in REACTANCE.items() for ends in ((a, b), (b, a))}


def bus(name):
    stiffness, inertia = sum(b for (to, _), b in lines.items() if to == name), INERTIA[name]
    if inertia is None:
        return netsyn.Subsystem(name, A=-stiffness / DAMPING, Bw=1 / DAMPING, Cz=1)
    power = [[0], [1 / inertia]]
    swing = [[0, 1], [-stiffness / inertia, -DAMPING / inertia]]
    return netsyn.Subsystem(name, A=swing, Bu=power, Bw=power, Cz=np.eye(3, 2), Dzu=[[0], [0], [1]])


def line(to, source):
    """The neighbour's angle drives this bus's last state."""
    A = np.zeros((2 if INERTIA[to] else 1, 2 if INERTIA[source] else 1))
    A[-1, 0] = lines[to, source] / (INERTIA[to] or DAMPING)
    return netsyn.Coupling(to, source, A=A)


grid = netsyn.Network([bus(name) for name in INERTIA], [line(*ends) for ends in lines], links=[])

# A wide margin keeps the gains low on a stiff grid.
compiled = netsyn.CompiledNetwork(grid, tol=0.3)
design = compiled.design()
print(f"gamma {design.gamma:.3f}, largest gain {design.controller.largest_gain:.1f}")
print("limited by", ", ".join(design.stats["limiting"]))
design.save("grid-design.json")

coast = bus("coast")
compiled.update(replace(coast, Dzu=coast.Dzu * 2))  # its reserve power becomes dearer
dearer = compiled.design()
print(f"with dearer reserves at the coast: gamma {dearer.gamma:.3f}")
