"""The networks that the benchmarks name."""

from netsyn import examples
from netsyn.examples import mass_spring_damper, ring
from networks import swing_grid

# These flatter netsyn: a bound from a few subsystems is reached, and one short solve without an objective shows it.
ONE_SUBSYSTEM_SETS_GAMMA = {
    "ring1000": lambda: mass_spring_damper(ring(1000)),
    "formation400": lambda: examples.formation(400),
    "paper8": examples.paper_example,
}
COUPLINGS_SET_GAMMA = {
    "complete20": lambda: mass_spring_damper(examples.complete(20)),
    "load_frequency250": lambda: examples.load_frequency(250),
    "thermal_zones400": lambda: examples.thermal_zones(400),
    "mass_chain300": lambda: examples.mass_chain(300),
    "platoon300": lambda: examples.platoon(300),
    "swing12": lambda: swing_grid(0),
}
# The first needs no links, and the others do.
WITH_SENSORS = {
    "sensed_ring50": lambda: mass_spring_damper(ring(50), sensor_noise=0.1),
    "sensed_mass_chain12": lambda: examples.mass_chain(12, sensors=True),
    "sensed_mass_chain30": lambda: examples.mass_chain(30, sensors=True),
    "sensed_formation9": lambda: examples.formation(9, sensors=True),
}
LONG_JOBS = {
    "ring100000": lambda: mass_spring_damper(ring(100_000)),
    "load_frequency1000": lambda: examples.load_frequency(1000),
    "load_frequency5000": lambda: examples.load_frequency(5000),
    "load_frequency10000": lambda: examples.load_frequency(10_000),
}
NETWORKS = ONE_SUBSYSTEM_SETS_GAMMA | COUPLINGS_SET_GAMMA | WITH_SENSORS | LONG_JOBS
