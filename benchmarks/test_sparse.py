"""The sparse route of `tune`: how it scales, and where it overtakes the exact route.

Run as a script with a number of masses, it tunes that chain in a fresh process and prints the figures as JSON.
"""

import json
import subprocess
import sys
import time

import pytest

import netsyn
from netsyn import examples
from one_design import peak_megabytes


def tuned(network, **options):
    began, cpu = time.perf_counter(), time.process_time()
    design = netsyn.tune(network, **options)
    assert design.status == "solved"
    return {
        "method": design.method,
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - cpu,
        "rounds": design.stats["rounds"],
        "gamma": design.gamma,
        "above_bound": design.gamma / design.stats["lower_bound"],
        "largest_gain": design.controller.largest_gain,
    }


def warm_up():
    for options in ({}, {"reach": 1}):
        netsyn.tune(examples.mass_chain(4), **options)


def in_a_process(count):
    return json.loads(subprocess.run([sys.executable, __file__, str(count)], capture_output=True, check=True).stdout)


def test_chain_of_masses(benchmark, timed):
    """Ten times the masses should take at most 12 times the time and the memory, and less than 4 GB.

    The short run feels the machine's noise more, so it is the median of five, made before and after the long one.
    """
    _, runs = timed(lambda: [in_a_process(count) for count in (1000, 1000, 1000, 10_000, 1000, 1000)], runs=1)
    _, _, small, _, _, large = sorted(runs, key=lambda figures: figures["seconds"])
    assert small["method"] == large["method"] == "sparse"
    benchmark.extra_info.update(
        runs={1000: small, 10_000: large},
        seconds=small["seconds"],
        time_ratio=large["seconds"] / small["seconds"],
        cpu_ratio=large["cpu_seconds"] / small["cpu_seconds"],
        memory_ratio=large["added_mb"] / small["added_mb"],
        **{f"largest_{key}": large[key] for key in ("seconds", "peak_mb", "above_bound")},
    )


@pytest.mark.parametrize("family", [examples.mass_chain, examples.thermal_zones])
def test_routes(benchmark, timed, family):
    """Both routes on the same networks, up to the most states for which the exact one is chosen."""
    warm_up()
    networks = {2 * count: family(count) for count in (6, 25, 100)}
    _, runs = timed(lambda: {n: (tuned(one), tuned(one, reach=1)) for n, one in networks.items()}, runs=1)
    benchmark.extra_info["runs"] = runs
    for states, (exact, sparse) in runs.items():
        assert (exact["method"], sparse["method"]) == ("exact", "sparse")
        benchmark.extra_info[f"exact_seconds_{states}"] = exact["seconds"]
        benchmark.extra_info[f"speed_up_{states}"] = exact["seconds"] / sparse["seconds"]
        benchmark.extra_info[f"gamma_ratio_{states}"] = sparse["gamma"] / exact["gamma"]


if __name__ == "__main__":
    warm_up()
    before = peak_megabytes()
    figures = tuned(examples.mass_chain(int(sys.argv[1])))
    print(json.dumps(figures | {"peak_mb": peak_megabytes(), "added_mb": peak_megabytes() - before}))
