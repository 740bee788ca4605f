"""Signals that arrive while SCS or Clarabel is running reach the program, and the solvers stay silent."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

import netsyn
from netsyn.solvers import clarabel
from netsyn.solvers.protocol import SolveRequest
from netsyn.solvers.scs import Scs
from test_solvers import projection

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@contextmanager
def signalled(number, handler, after):
    """Yields an event that is set once the signal has been sent."""
    sent, previous = threading.Event(), signal.signal(number, handler)
    timer = threading.Timer(after, lambda: (os.kill(os.getpid(), number), sent.set()))
    try:
        timer.start()
        yield sent
    finally:
        timer.join()
        signal.signal(number, previous)


def solve_until(sent, solver, problem, request):
    instance = solver.setup(problem, request)
    while not sent.is_set():
        solution = instance.solve(problem.q, problem.b)
        assert solution.x is not None


@pytest.fixture(scope="module")
def long_problem():
    return netsyn.CompiledNetwork(netsyn.examples.mass_spring_damper(netsyn.examples.ring(100))).conic_problem()


@pytest.mark.parametrize("threads", [0, 2])
def test_scs_loses_no_ctrl_c_among_short_solves(threads, capfd):
    task, stdout = (Scs(), projection(0, (12, 12))[0], SolveRequest(repeated=True)), sys.stdout
    for delay in np.linspace(0.005, 0.02, 25):
        heard = []
        with signalled(signal.SIGINT, lambda *_, heard=heard: heard.append(1), delay) as sent:
            with ThreadPoolExecutor() as pool:
                others = [pool.submit(solve_until, sent, *task) for _ in range(threads)]
                solve_until(sent, *task)
            for other in others:
                other.result()
            while not heard and (delay := delay + 0.001) < 1:  # another thread may still be taking the signal
                time.sleep(0.001)
        assert heard == [1]
    assert capfd.readouterr() == ("", "") and sys.stdout is stdout


def test_ctrl_c_ends_a_long_solve_of_scs_in_silence(long_problem, capfd):
    with pytest.raises(KeyboardInterrupt), signalled(signal.SIGINT, signal.default_int_handler, 0.1) as sent:
        solve_until(sent, Scs(), long_problem, SolveRequest())
    print("still heard")
    assert capfd.readouterr() == ("still heard\n", "")


@pytest.mark.parametrize("error", [TimeoutError, SystemExit, KeyboardInterrupt])
def test_what_a_handler_raises_inside_clarabel_reaches_the_caller(long_problem, error, capfd):
    def handler(*_):
        raise error("from the handler")

    for delay in (0.02, 0.05, 0.1):
        with pytest.raises(error, match="from the handler"), signalled(signal.SIGTERM, handler, delay) as sent:
            solve_until(sent, clarabel.Clarabel(), long_problem, SolveRequest())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("spent", "limits"), [(7.0, [10, 3, 10, 3]), (11.0, [10])])
def test_the_retry_of_clarabel_gets_only_the_time_that_is_left(monkeypatch, spent, limits):
    clock, given = [0.0], []

    def stalling(*data):
        def solve():
            clock[0] += spent
            return SimpleNamespace(status="InsufficientProgress", x=data[1])

        given.append(data[-1].time_limit)
        return SimpleNamespace(solve=solve, is_data_update_allowed=lambda: True)

    monkeypatch.setattr(clarabel.clarabel, "DefaultSolver", stalling)
    monkeypatch.setattr(clarabel, "time", SimpleNamespace(perf_counter=lambda: clock[0]))
    problem = projection(0)[0]
    instance = clarabel.Clarabel().setup(problem, SolveRequest(seconds=10))
    assert [instance.solve(problem.q, problem.b).status for _ in range(2)] == ["inaccurate"] * 2
    assert given == limits
