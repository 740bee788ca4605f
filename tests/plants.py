"""Seeded plants with every kind of block, and controllers for them."""

from dataclasses import replace

import numpy as np

from netsyn import Controller, Network
from networks import assorted


def full_plant(seed, dt):
    """With Dyu, and a control that acts on its neighbours."""
    base = assorted(seed, sensors=True)
    own = [replace(p, Dyu=None if p.Bu is None else np.ones((len(p.Cy), p.Bu.shape[1]))) for p in base.subsystems]
    pushes = [
        replace(c, Bu=np.ones((len(c.A), 1)), Dzu=np.ones((base.sizes["z"][int(c.to[1])], 1)))
        if c.source == "n0"
        else c
        for c in base.couplings
    ]
    return Network(own, pushes, dt=dt)


def any_controller(network, feedback, seed=0, heard="ABCD"):
    """Small random blocks, of unequal orders. `heard` names those that the links carry."""
    random = np.random.default_rng(seed)
    index = {name: i for i, name in enumerate(network.names)}
    sizes = {
        "k": (np.arange(len(network)) + 1) % 3 * (feedback == "output"),
        "u": network.sizes["u"],
        "y": network.sizes["y" if feedback == "output" else "x"],
    }
    blocks = {
        (to, source): {
            key: random.normal(0, 0.2, (sizes[rows][index[to]], sizes[columns][index[source]]))
            for key, (rows, columns) in {"A": "kk", "B": "ky", "C": "uk", "D": "uy"}.items()
            if to == source or key in heard
        }
        for to, source in [*zip(index, index), *network.links]
    }
    return Controller(network, blocks, feedback)
