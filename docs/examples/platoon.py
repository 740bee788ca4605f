"""A platoon of different vehicles: what does it gain from hearing the vehicle ahead?

Each follower's state is its gap error, the speed of the vehicle ahead relative to its own, and its acceleration.
Its engine follows the commanded acceleration with a lag.
"""

import numpy as np

import netsyn

FOLLOWERS = 5
HEADWAY = 0.8  # seconds of travel that each follower adds to its wanted gap
lags = np.random.default_rng(0).uniform(0.3, 0.6, FOLLOWERS)  # seconds

vehicles = [
    netsyn.Subsystem(
        f"car{i}",
        A=[[0, 1, -HEADWAY], [0, 0, -1], [0, 0, -1 / lag]],
        Bu=[[0], [0], [1 / lag]],
        # w: wind and slope, and for the first follower the leader's acceleration
        Bw=[[0, 0], [0, 1 if i == 0 else 0], [0.3 / lag, 0]],
        # z: gap error, relative speed and effort
        Cz=[[1, 0, 0], [0, 0.5, 0], [0, 0, 0]],
        Dzu=[[0], [0], [0.5]],
    )
    for i, lag in enumerate(lags)
]
# The acceleration of the vehicle ahead changes the relative speed.
couplings = [
    netsyn.Coupling(f"car{i}", f"car{i - 1}", A=[[0, 0, 0], [0, 0, 1], [0, 0, 0]]) for i in range(1, FOLLOWERS)
]
platoon = netsyn.Network(vehicles, couplings)

designs = {}
for cost in ("hinf", "h2"):
    print(f"{cost}: no controller of any structure gets gamma below {netsyn.riccati_optimum(platoon, cost=cost):.3f}")
    for label, network in (("with radio links", platoon), ("without", platoon.with_links([]))):
        designs[cost, label] = design = netsyn.tune(network, cost=cost, max_gain=3)
        print(f"  {label}: gamma {design.gamma:.3f}, car1's own gain {design.controller.block('car1')['D'].round(2)}")
