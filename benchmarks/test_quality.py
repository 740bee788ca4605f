"""Design quality on the built-in applications: `synthesize` beside `tune`."""

import pytest

import netsyn
from netsyn import examples

APPLICATIONS = (
    "load_frequency",
    "dc_microgrid",
    "thermal_zones",
    "canal",
    "platoon",
    "formation",
    "mass_chain",
    "building",
)
LARGE = ("grid", "load_frequency250", "thermal_zones400", "mass_chain300", "platoon300")


def _figures(verb, seconds, design, least):
    ratio, gain = (design.gamma / least, design.controller.largest_gain) if design.certified else (None, None)
    return {verb: str(design.status), f"{verb}_ratio": ratio, f"{verb}_gain": gain, f"{verb}_seconds": seconds}


@pytest.fixture
def compare(benchmark, timed, fastest):
    """Reports both calls' gammas over the optimum, or else over the lower bound that `tune` finds."""

    def run(network, optimum=None, **options):
        quick = fastest(lambda: netsyn.synthesize(network, **options), runs=1)
        seconds, tuned = timed(lambda: netsyn.tune(network, **options), runs=1)
        least = optimum or tuned.stats["lower_bound"]
        assert tuned.status == "solved" and least <= tuned.gamma
        benchmark.extra_info.update(states=int(network.sizes["x"].sum()), **_figures("synthesize", *quick, least))
        benchmark.extra_info.update(_figures("tune", seconds, tuned, least))

    return run


@pytest.mark.parametrize("application", APPLICATIONS)
@pytest.mark.parametrize(("feedback", "cost"), [("state", "hinf"), ("output", "hinf"), ("state", "h2")])
def test_quality(compare, application, feedback, cost):
    """The optimum is that of a controller of any order that may use every link."""
    network = getattr(examples, application)(sensors=feedback == "output")
    compare(network, netsyn.riccati_optimum(network, feedback, cost=cost), feedback=feedback, cost=cost)


@pytest.mark.parametrize("network", LARGE, indirect=True)
@pytest.mark.parametrize("cost", ["hinf", "h2"])
def test_quality_at_scale(compare, network, cost):
    """For H2, whose sparse bound is weak, one Riccati equation gives the optimum up to 2,000 states."""
    dense = cost == "h2" and network.sizes["x"].sum() <= 2000
    compare(network, netsyn.riccati_optimum(network, cost=cost) if dense else None, cost=cost)
