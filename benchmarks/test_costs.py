"""H2 and discrete time beside continuous H-infinity, on rings of the paper's family."""

from functools import partial

import pytest

import netsyn
from netsyn import examples


@pytest.mark.parametrize(("cost", "dt"), [("h2", None), ("hinf", 0.1), ("h2", 0.1)])
def test_beside_continuous_hinf(benchmark, timed, fastest, cost, dt):
    rings = [examples.mass_spring_damper(examples.ring(count)) for count in (1000, 10_000)]
    small, large = (partial(netsyn.synthesize, netsyn.sample(ring, dt) if dt else ring, cost=cost) for ring in rings)
    tasks = partial(netsyn.synthesize, rings[0]), small, large
    # They take turns, so that a slow spell of the machine meets all three.
    _, turns = timed(lambda: [[fastest(task, runs=2)[0] for task in tasks] for _ in range(6)], runs=1)
    usual, ours, tenfold = map(min, zip(*turns))
    assert small().status == large().status == "solved"
    benchmark.extra_info.update(hinf=usual, ring1000=ours, ring10000=tenfold, ratio=ours / usual, growth=tenfold / ours)
