"""Timing helpers. Every figure is a ratio or a split from one run, and goes into the benchmark's `extra_info`."""

import gc
import time
import warnings

import pytest

import netsyn
from netsyn import examples


def _collect():
    """CVXPY leaves much garbage, which must not be cleared on the next task's clock."""
    gc.collect()


def pytest_addoption(parser):
    parser.addoption("--grid", help="a network file of a large power grid, for the benchmark on a real topology")


@pytest.fixture(scope="session", autouse=True)
def warm_up():
    """Load numba's kernels and both solvers, for netsyn and the peer alike."""
    from reference import infimum

    for options in ({"method": "admm"}, {"solver": "scs"}, {"feedback": "output"}):
        netsyn.synthesize(examples.paper_example(sensor_noise=0.1), **options)
    infimum(examples.paper_example())


@pytest.fixture
def fastest():
    """The least time of some runs of a task, and its last result."""

    def measure(task, runs=3):
        seconds = []
        for _ in range(runs):
            _collect()
            began = time.perf_counter()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = task()
            seconds.append(time.perf_counter() - began)
        return min(seconds), result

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


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("figures")
    for one in config._benchmarksession.benchmarks:
        shown = {key: value for key, value in one.extra_info.items() if not isinstance(value, dict | list)}
        figures = (
            f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}" for key, value in shown.items()
        )
        terminalreporter.line(f"{one.name}: {', '.join(figures)}")
