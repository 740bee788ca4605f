"""The whole of `synthesize`, certificate included, beside the tools that people use today."""

import dataclasses

import control
import cvxpy as cp
import pytest

import netsyn
from netsyn import examples
from networks import assorted, identical, spelt_out
from reference import Model


def split(design):
    return {phase: seconds for phase, seconds in design.stats["seconds"].items() if phase != "total"}


def peer_infimum(network):
    """One uncertified solve of the link-free problem, at the accuracy that netsyn asks of its own."""
    problem = Model(network.with_links([])).problem()
    settings = {"tol_gap_abs": 1e-4, "tol_gap_rel": 1e-4, "tol_feas": 1e-4, "iterative_refinement_enable": False}
    return problem.solve(solver=cp.CLARABEL, canon_backend="CPP", **settings), problem.solver_stats.solve_time


@pytest.mark.parametrize("work", ["ring1000", "complete20", "grid"])
def test_against_cvxpy(benchmark, timed, fastest, request, work):
    if work != "grid":
        network = examples.mass_spring_damper(examples.ring(1000) if work == "ring1000" else examples.complete(20))
    elif path := request.config.getoption("--grid"):
        network = netsyn.load(path)
    else:
        pytest.skip("no --grid was given")
    runs = 7 if work == "complete20" else 2
    ours, design = timed(lambda: netsyn.synthesize(network), runs)
    peer, (infimum, in_solver) = fastest(lambda: peer_infimum(network), runs)
    assert design.gamma <= 1.02 * infimum
    benchmark.extra_info.update(netsyn=ours, method=design.method, **split(design), gamma_ratio=design.gamma / infimum)
    benchmark.extra_info.update(peer=peer, peer_in_solver=in_solver, speedup=peer / ours)


def test_against_hinfsyn(benchmark, timed, fastest):
    network = examples.mass_spring_damper(examples.ring(50), sensor_noise=0.1)
    ours, design = timed(lambda: netsyn.synthesize(network, feedback="output"))
    plant = netsyn.to_statespace(network)
    peer, (_, _, optimum, _) = fastest(lambda: control.hinfsyn(plant, 50, 50), runs=1)
    assert design.gamma <= 1.03 * optimum
    benchmark.extra_info.update(netsyn=ours, **split(design), gamma_ratio=design.gamma / optimum)
    benchmark.extra_info.update(peer=peer, speedup=peer / ours)


def test_grouped_against_decomposed(benchmark, timed, fastest):
    network = spelt_out(identical(examples.ring(10_000), 10_000))
    ours, design = timed(lambda: netsyn.synthesize(network, method="grouped"))
    slow, other = fastest(lambda: netsyn.synthesize(network, method="decomposed"), runs=1)
    assert design.gamma <= 1.01 * other.gamma
    benchmark.extra_info.update(grouped=ours, **split(design), decomposed=slow, speedup=slow / ours)


def test_a_million_identical(benchmark, timed, fastest):
    pairs = examples.ring(1_000_000)
    building, network = fastest(lambda: identical(pairs, 1_000_000), runs=1)
    ours, design = timed(lambda: netsyn.synthesize(network), runs=1)
    assert design.status == "solved"
    benchmark.extra_info.update(building=building, netsyn=ours, method=design.method, **split(design))


def test_two_workers(benchmark, timed, fastest):
    network = examples.mass_spring_damper(examples.ring(2000))
    one, serial = fastest(lambda: netsyn.synthesize(network, method="admm"), runs=7)
    two, design = timed(lambda: netsyn.synthesize(network, method="admm", workers=2), runs=7)
    assert design.gamma == serial.gamma
    benchmark.extra_info.update(one=one, two=two, speedup=one / two)


@pytest.mark.parametrize("which", ["ordinary", "limiting"])
def test_design_again(benchmark, timed, fastest, which):
    compiled = netsyn.CompiledNetwork(examples.mass_spring_damper(examples.ring(1000)))
    name = {"limiting": compiled.design().stats["limiting"][0], "ordinary": "s500"}[which]
    changed = [compiled.network.subsystems[compiled.network.names.index(name)]]

    def again():
        part = changed[-1]
        changed.append(dataclasses.replace(part, A=part.A * [[1], [1.2]], Bw=part.Bw * 1.02))
        compiled.update(changed[-1])
        return compiled.design()

    timed(again, runs=5)
    ours, design = benchmark.stats.stats.mean, compiled.design()
    scratch, fresh = fastest(lambda: netsyn.synthesize(compiled.network))
    assert design.gamma <= 1.01 * fresh.gamma
    benchmark.extra_info.update(
        again=ours, scratch=scratch, speedup=scratch / ours, gamma_ratio=design.gamma / fresh.gamma
    )


@pytest.mark.parametrize("work", ["masses", "assorted"])
def test_diagonal_multipliers(benchmark, timed, work):
    network = (
        examples.mass_spring_damper(examples.complete(10)) if work == "masses" else assorted(1, count=3, strength=0.25)
    )
    _, diagonal = timed(lambda: netsyn.synthesize(network, method="admm", multipliers="diagonal"), runs=1)
    full = netsyn.synthesize(network, method="admm")
    benchmark.extra_info.update(gamma_ratio=diagonal.gamma / full.gamma if diagonal.certified else None)
    benchmark.extra_info.update(
        full_message=full.stats["message_size"], diagonal_message=diagonal.stats["message_size"]
    )
