"""H2 and discrete time beside continuous H-infinity, on rings of the paper's family."""

from functools import partial

import pytest

import netsyn
from netsyn import examples


@pytest.mark.parametrize(("cost", "dt"), [("h2", None), ("hinf", 0.1), ("h2", 0.1)])
def test_beside_continuous_hinf(benchmark, timed, fastest, cost, dt):
    rings = [examples.mass_spring_damper(examples.ring(count)) for count in (1000, 10_000)]
    small, large = (partial(netsyn.synthesize, netsyn.sample(ring, dt) if dt else ring, cost=cost) for ring in rings)
    usual, _ = fastest(lambda: netsyn.synthesize(rings[0]), runs=5)
    ours, design = timed(small, runs=5)
    tenfold, larger = fastest(large)
    assert design.status == larger.status == "solved"
    benchmark.extra_info.update(hinf=usual, ring1000=ours, ring10000=tenfold, ratio=ours / usual, growth=tenfold / ours)
