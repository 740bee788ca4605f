"""Time and memory against the number of subsystems, each design in a process of its own."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


def design(*arguments, ranks=0):
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, Path(__file__).with_name("one_design.py"), *map(str, arguments)]
    figures = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    assert figures["status"] == "solved"
    return figures


def best_of(runs, *arguments):
    return min((design(*arguments) for _ in range(runs)), key=lambda figures: figures["total"])


def test_ring(benchmark, timed):
    sizes = {100: 1, 1000: 3, 10_000: 3, 100_000: 1}
    _, runs = timed(lambda: {n: best_of(repeats, "ring", n, "auto") for n, repeats in sizes.items()}, runs=1)
    assert all(figures["above_bound"] <= 1.02 for figures in runs.values())
    benchmark.extra_info.update(
        runs=runs,
        time_ratio=runs[10_000]["total"] / runs[1000]["total"],
        memory_ratio=runs[10_000]["added_mb"] / runs[1000]["added_mb"],
        largest_seconds=runs[100_000]["total"],
        largest_mb=runs[100_000]["peak_mb"],
    )


@pytest.mark.parametrize("graph", ["ring", "mesh", "random"])
@pytest.mark.parametrize("method", ["decomposed", "admm"])
def test_crossover(benchmark, timed, graph, method):
    _, runs = timed(lambda: {n: design(graph, n, method) for n in (400, 1600, 3600)}, runs=1)
    benchmark.extra_info.update(runs=runs, **{f"n{n}": figures["total"] for n, figures in runs.items()})
    benchmark.extra_info.update(added_mb=runs[3600]["added_mb"])


def test_output_feedback(benchmark, timed):
    _, runs = timed(lambda: {n: design("ring", n, "auto", "output") for n in (50, 100, 250, 500, 1000)}, runs=1)
    benchmark.extra_info.update(
        runs=runs, **{f"ms_each_{n}": 1e3 * figures["total"] / n for n, figures in runs.items()}
    )


@pytest.mark.parametrize("graph", ["ring", "mesh"])
def test_mpi(benchmark, timed, graph):
    _, figures = timed(lambda: design(graph, 10_000, "admm", "mpi", ranks=2), runs=1)
    benchmark.extra_info.update(figures)
