"""Work that is spread over threads."""

import threading

import numpy as np
import pytest

import netsyn
from netsyn import arrays, examples
from netsyn.solvers import runner
from netsyn.solvers.crew import Crew


def test_nested_work_gets_a_worker_that_falls_idle():
    crew, meeting, met = Crew(), threading.Barrier(2), threading.Event()

    def inner(_):
        if not met.is_set():
            try:
                meeting.wait(0.01)
                met.set()
            except threading.BrokenBarrierError:
                meeting.reset()
        return threading.get_ident()

    threads, _ = crew.map(lambda count: crew.map(inner, range(count), 2), [1000, 0], 2)
    assert met.is_set() and len(set(threads)) == 2


def test_results_keep_their_order_and_errors_surface():
    crew = Crew()
    assert (
        crew.map(lambda j: crew.map(lambda k: j * k, range(9), 3), range(50), 3)
        == np.outer(range(50), range(9)).tolist()
    )
    with pytest.raises(ZeroDivisionError):
        crew.map(lambda j: 1 / (j - 77), range(100), 3)
    assert crew._busy == 1


@pytest.mark.parametrize("method", ["decomposed", "admm"])
def test_the_design_does_not_depend_on_the_workers(proven, monkeypatch, method):
    network = examples.mass_chain(60)
    whole = netsyn.synthesize(network, method=method, solver="native")
    monkeypatch.setattr(arrays, "PORTION", 20)
    monkeypatch.setattr(runner, "_PORTION", 100)
    one, three = (netsyn.synthesize(network, method=method, solver="native", workers=count) for count in (1, 3))
    assert proven(network, three) == one.gamma == pytest.approx(whole.gamma, rel=5e-3)
    assert (one.controller.lumped()["D"] != three.controller.lumped()["D"]).nnz == 0
