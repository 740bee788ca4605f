"""ADMM: its rules, its locality, its limits and its checkpoints."""

import dataclasses
import signal
import subprocess
import sys

import numpy as np
import pytest

import netsyn
from netsyn import examples, synthesize
from netsyn.admm.exchange import Exchange
from netsyn.admm.partition import partition
from netsyn.admm.run import Run
from netsyn.admm.schedule import Schedule
from netsyn.conic.compiler import Compiler
from netsyn.model.network import data_of
from netsyn.solvers.clarabel import Clarabel
from netsyn.synthesis.design import request_of
from netsyn.synthesis.options import Options
from netsyn.synthesis.state.program import program_for
from networks import assorted, swing_grid

GRID = swing_grid(1)


@pytest.mark.parametrize("solver", ["scs", "clarabel"])
@pytest.mark.parametrize("rule", ["level", "neighbour", "global"])
def test_every_rule_gets_near_the_infimum(paper, rule, solver, proven, infimum):
    design = synthesize(paper, method="admm", rule=rule, solver=solver)
    assert design.status == "solved" and proven(paper, design) <= 1.03 * infimum(paper)
    history = design.stats["history"]
    assert history["round"] == list(range(1, design.stats["rounds"] + 1))
    assert (min(history["awake"]) < 8) == (rule == "level")
    assert history["primal_residual"][-1] < history["primal_residual"][0]


@pytest.mark.parametrize("passive_every", [0, 3])
def test_stiff_grids(passive_every, proven, infimum):
    network = swing_grid(2, passive_every=passive_every)
    assert proven(network, synthesize(network, method="admm")) <= 1.05 * infimum(network)


def test_most_agents_of_a_long_ring_solve_once():
    design = synthesize(examples.mass_spring_damper(examples.ring(400)), method="admm")
    assert design.status == "solved" and sum(design.stats["history"]["awake"]) < 600


def test_an_agent_knows_only_its_subsystem_and_its_neighbours_messages():
    """A change at one end of a line travels one edge per round, until a network-wide maximum is used."""
    line = swing_grid(0, 8)
    line = netsyn.Network(line.subsystems, [c for c in line.couplings if abs(int(c.to[1:]) - int(c.source[1:])) == 1])
    other = line.replace(dataclasses.replace(line.subsystems[0], A=line.subsystems[0].A * [[1], [1.05]]))
    runs = []
    for network in (line, other):
        request = request_of(data_of(network), Options(method="admm"), Compiler())
        program = program_for(request)
        runs.append(
            Run(
                program.layout.structure,
                program.conditions,
                request.runner,
                request.exchange,
                Schedule(1, 0.005, 1, 1),
                "neighbour",
            )
        )
    for rounds in range(1, 6):
        differing = set()
        for run in runs:
            run.round()
        for ours, theirs in zip(*(run.agents for run in runs)):
            differing |= set(ours.conditions.nodes.index[(ours.x != theirs.x).any(axis=1)].tolist())
        assert differing == set(range(rounds))


@pytest.mark.parametrize("graph", [examples.ring(9), [(0, 1), (1, 0), (2, 3), (5, 4)]])
def test_flooding_finds_the_same_maxima(graph, monkeypatch):
    network = examples.mass_spring_damper(graph)
    plain = synthesize(network, method="admm")
    flooded = synthesize(network, method="admm", flooding=True)
    assert flooded.gamma == plain.gamma and flooded.stats["history"] == plain.stats["history"]
    # With the messages cut, the agents can no longer learn the maximum.
    monkeypatch.setattr("netsyn.admm.exchange.flood", lambda *_: None)
    assert synthesize(network, method="admm", flooding=True).stats["history"] != plain.stats["history"]
    assert Exchange(2).maximum(np.array([[1.0, 3.0]])) == 3


def stop_at_first_bound(progress):
    return progress.bound < np.inf


def interrupt_at_first_bound(progress):
    if stop_at_first_bound(progress):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_rounds": 50}, "round limit"),
        ({"callback": stop_at_first_bound}, "callback"),
        ({"callback": interrupt_at_first_bound}, "interrupt"),
    ],
)
def test_a_stopped_run_keeps_its_best_design(options, cause, proven):
    design = synthesize(GRID, method="admm", **options)
    assert design.status == "feasible" and cause in design.message
    assert proven(GRID, design) <= 1.011 * design.stats["history"]["bound"][-1]


def test_the_time_limit_keeps_the_best_design(monkeypatch, proven):
    def run_down_the_clock(progress):
        if stop_at_first_bound(progress):
            monkeypatch.setattr("netsyn.solvers.runner.time.perf_counter", lambda: 1e12)

    design = synthesize(GRID, method="admm", time_limit=1e6, callback=run_down_the_clock)
    assert design.status == "feasible" and "time limit" in design.message and proven(GRID, design)


@pytest.mark.parametrize("options", [{"method": "admm", "max_rounds": 2}, {"time_limit": 1e-9}])
def test_stopping_before_any_agreement_is_unresolved(options):
    design = synthesize(GRID, **options)
    assert design.status == "unresolved" and "limit" in design.message


def test_an_error_in_the_callback_reaches_the_caller(paper):
    with pytest.raises(ZeroDivisionError):
        synthesize(paper, method="admm", callback=lambda progress: 1 / 0)


def test_instances_stay_alive_between_rounds(paper):
    class Counting(Clarabel):
        setups = 0

        def setup(self, problem, request):
            self.setups += request.repeated
            return super().setup(problem, request)

    solver = Counting()
    design = synthesize(paper, method="admm", rule="neighbour", solver=solver, max_rounds=5)
    assert design.stats["history"]["awake"] == [8] * 5 and solver.setups == 16


@pytest.mark.parametrize("forking", [False, True])
def test_workers_do_not_change_the_result(monkeypatch, forking):
    monkeypatch.setattr("netsyn.solvers.runner.can_fork", lambda: forking and sys.platform == "linux")
    network = examples.mass_spring_damper(examples.ring(250))
    one, two = (synthesize(network, method="admm", workers=workers) for workers in (1, 2))
    assert one.gamma == two.gamma and (one.controller.lumped()["D"] != two.controller.lumped()["D"]).nnz == 0


def test_resuming_after_being_killed(tmp_path, proven):
    netsyn.save(GRID, tmp_path / "grid.json")
    script = (
        "import os, netsyn, netsyn.admm.checkpoint as c; c._REST = 0;"
        "netsyn.synthesize(netsyn.load('grid.json'), checkpoint='state.npz',"
        "callback=lambda progress: progress.round == 30 and os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode != 0
    seen = []
    design = synthesize(GRID, checkpoint=tmp_path / "state.npz", callback=seen.append)
    assert seen[0].round == 31 and design.stats["history"]["round"][0] == 1
    assert proven(GRID, design) == pytest.approx(synthesize(GRID, method="admm").gamma, rel=3e-3)
    assert synthesize(GRID, checkpoint=tmp_path / "state.npz").gamma == design.gamma


def test_a_foreign_file_is_not_taken_for_a_checkpoint(paper, tmp_path):
    synthesize(paper, checkpoint=tmp_path / "state.npz")
    with pytest.raises(netsyn.InputError, match="another network"):
        synthesize(assorted(0), checkpoint=tmp_path / "state.npz")
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(netsyn.InputError, match="not a readable checkpoint"):
        synthesize(paper, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"


@pytest.mark.parametrize(("graph", "most_cut"), [(examples.ring(900), 6), (examples.mesh(30, 30), 130)])
def test_partition_is_even_and_cuts_few_edges(graph, most_cut):
    pairs = np.random.default_rng(0).permutation(900)[np.array(graph)]
    part = partition(pairs, 900, 3)
    assert np.bincount(part).tolist() == [300] * 3
    assert (part[pairs[:, 0]] != part[pairs[:, 1]]).sum() / 2 <= most_cut


def test_a_checkpoint_that_lacks_an_array_is_refused(paper, tmp_path):
    synthesize(paper, checkpoint=(path := tmp_path / "state.npz"), max_rounds=1)
    with np.load(path) as saved:
        kept = {name: saved[name] for name in saved.files if name != "0.dual"}
    np.savez(path, **kept)
    with pytest.raises(netsyn.InputError, match="not a readable checkpoint"):
        synthesize(paper, checkpoint=path)
