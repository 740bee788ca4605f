"""Timing helpers. Every figure is a ratio or a split from one run, and goes into the benchmark's `extra_info`."""

import gc
import time
import warnings
from pathlib import Path

import pytest

import netsyn
from netsyn import examples
from workloads import NETWORKS

_GRID = Path(__file__).resolve().parents[2] / "shared" / "cases" / "grid1354.json"


def _collect():
    """CVXPY leaves much garbage, which must not be cleared on the next task's clock."""
    gc.collect()


def pytest_addoption(parser):
    about = "a network file of a large power grid, for the benchmarks on a real topology"
    parser.addoption("--grid", default=_GRID if _GRID.exists() else None, help=about)


@pytest.fixture
def network(request):
    """The one that an indirect parameter names."""
    if request.param != "grid":
        return NETWORKS[request.param]()
    return netsyn.load(request.config.getoption("--grid") or pytest.skip("no --grid was given"))


@pytest.fixture(scope="session", autouse=True)
def warm_up():
    """Load numba's kernels and all solvers, for netsyn and the peer alike."""
    from reference import infimum

    for options in ({"method": "admm"}, {"solver": "scs"}, {"feedback": "output"}):
        netsyn.synthesize(examples.paper_example(sensor_noise=0.1), **options)
    for method in ("admm", "decomposed"):
        netsyn.synthesize(examples.mass_spring_damper(examples.ring(300)), method=method)
    infimum(examples.paper_example())


@pytest.fixture
def fastest():
    """The least time of some runs of a task, and that run's result. No run begins once `patience` seconds are spent."""

    def measure(task, runs=3, patience=5):
        seconds, results = [], []
        while len(seconds) < runs and sum(seconds) < patience:
            _collect()
            began = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                results.append(task())
            seconds.append(time.perf_counter() - began)
        return min(seconds), results[seconds.index(min(seconds))]

    return measure


@pytest.fixture
def timed(benchmark):
    """The least time and that run's result, for the task that pytest-benchmark reports."""

    def measure(task, runs=3):
        results = []
        benchmark.pedantic(lambda: results.append(task()), setup=_collect, rounds=runs)
        seconds = benchmark.stats.stats.data
        return min(seconds), results[seconds.index(min(seconds))]

    return measure


def _cell(value):
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:.4g}" if 0.9 < value < 1.1 else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def pytest_terminal_summary(terminalreporter, config):
    """One Markdown table for each benchmark function."""
    tables = {}
    for one in config._benchmarksession.benchmarks:
        shown = {key: value for key, value in one.extra_info.items() if not isinstance(value, dict | list)}
        tables.setdefault(one.name.partition("[")[0], []).append({"case": one.param} | shown)
    for name, rows in tables.items():
        terminalreporter.section(name)
        columns = list(dict.fromkeys(key for row in rows for key in row))
        for cells in (columns, ["---"] * len(columns), *([_cell(row.get(key)) for key in columns] for row in rows)):
            terminalreporter.line(f"| {' | '.join(cells)} |")
