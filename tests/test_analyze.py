"""Certified bounds for given controllers, against closed forms and against python-control with Slycot."""

import control
import numpy as np
import pytest
import scipy.linalg as la

import netsyn
from netsyn import Controller, Coupling, Network, Subsystem, analyze
from test_certificate import stable_loop

pytestmark = pytest.mark.filterwarnings("error")


def lone(A, B, C, dt=None):
    A, B = (A, B) if dt is None else (la.expm(dt * A), dt * np.asarray(B))
    return Network([Subsystem("a", A, Bw=B, Cz=C)], dt=dt)


def oscillator(stiffness, damping):
    return np.array([[0, 1], [-stiffness, -damping]])


@pytest.mark.parametrize("dt", [None, 1e-3])
def test_lightly_damped_modes(dt):
    network = lone(la.block_diag(oscillator(1, 1e-3), oscillator(2, 1e-6)), [1, 0, 1, 0], [1, 0, 1, 0], dt)
    # s / (s^2 + d s + k) peaks at 1 / d, and has the squared H2 norm 1 / (2 d).
    for cost, norm in (("hinf", 1e6), ("h2", np.sqrt((500 + 5e5) * (dt or 1)))):
        bound = analyze(network, cost=cost)
        assert bound.status == "solved" and bound.cost == cost
        assert bound.stats["lower_bound"] < netsyn.verify(network, bound) < 1.01 * norm and bound.gamma > norm


@pytest.mark.parametrize("dt", [None, 0.3])
@pytest.mark.parametrize("cost", ["hinf", "h2"])
@pytest.mark.parametrize("seed", range(3))
def test_the_difference_of_two_equal_systems(seed, cost, dt):
    random = np.random.default_rng(seed)
    A, B, C = oscillator(*random.uniform([1, 0.01], [9, 1])), random.normal(size=(2, 2)), random.normal(size=(1, 2))
    network = lone(la.block_diag(A, A), np.vstack([B, B]), np.hstack([C, -C]), dt)
    bound = analyze(network, cost=cost)
    assert netsyn.verify(network, bound) < 1e-3 * analyze(lone(A, B, C, dt), cost=cost).gamma
    assert "rounding" in bound.message and bound.stats["lower_bound"] == 0


def test_a_wanted_gamma_and_a_named_solver_are_honoured():
    lag = lone(np.array([[-2.0]]), 1, 1)
    assert 0.5 < analyze(lag, gamma=0.50001).gamma <= 0.50001
    assert not analyze(lag, gamma=0.49).certified
    assert analyze(lag, solver="scs").solver == "scs" and analyze(lag, method="admm").method == "admm"


def their_norm(network, controller, cost):
    p, k = ({key: m.toarray() for key, m in part.lumped().items()} for part in (network, controller))
    D, dt = np.block([[p["Dzw"], p["Dzu"]], [p["Dyw"], p["Dyu"]]]), network.dt or 0
    plant = control.ss(p["A"], np.hstack([p["Bw"], p["Bu"]]), np.vstack([p["Cz"], p["Cy"]]), D, dt)
    loop = plant.lft(control.ss(*(k[key] for key in "ABCD"), dt), *k["D"].shape)
    return control.norm(loop, 2 if cost == "h2" else "inf", tol=1e-10)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("cost", ["hinf", "h2"])
def test_a_network_with_direct_terms_and_controls_that_act_on_neighbours(cost, dt):
    network, controller = stable_loop(1, dt, direct=cost == "hinf" or dt is not None)
    norm, bound = their_norm(network, controller, cost), analyze(network, controller, cost=cost)
    assert (netsyn.h2_norm if cost == "h2" else netsyn.hinf_norm)(network, controller) == pytest.approx(norm, 1e-7)
    assert norm < netsyn.verify(network, bound) < 1.15 * norm
    assert bound.lyapunov_matrix.nnz <= 3 * 4 * 4


@pytest.mark.parametrize("count", [1, 2])
def test_gains_that_cancel_do_not_hide_an_unstable_loop(count):
    parts = [Subsystem(name, -1, Bu=[[1, 1, 1]], Bw=1, Cz=1) for name in "ab"[:count]]
    network = Network(parts, [Coupling("b", "a", A=0.1)][: count - 1])
    controller = Controller(network, {("a", "a"): {"D": [[1e17], [3], [-1e17]]}})
    assert netsyn.hinf_norm(network, controller) == netsyn.h2_norm(network, controller) == np.inf
    assert analyze(network, controller).status == "infeasible"


def test_a_bound_that_verify_would_refuse_is_not_returned():
    network = Network([Subsystem(name, 1, Bu=[[1, 1, 1]], Bw=1, Cz=1) for name in "ab"])
    controller = Controller(network, {(name, name): {"D": [[1e17], [-3], [-1e17]]} for name in "ab"})
    assert netsyn.hinf_norm(network, controller) == pytest.approx(0.5)
    bound = analyze(network, controller)
    assert bound.status == "unresolved" and "rounding in forming the loop" in bound.message


def test_an_unstable_loop_is_not_blamed_on_the_plant():
    bound = analyze(netsyn.examples.platoon(3))
    assert bound.status == "infeasible" and bound.message.startswith("the loop is not stable: subsystem 'car")
    parts = [Subsystem("a", 1, Bw=1, Cz=1), Subsystem("b", -3)]
    held = Network(parts, [Coupling("a", "b", A=2), Coupling("b", "a", A=-2)])
    assert "subsystem 'a' has a mode at 1, so the loop has no block-diagonal" in analyze(held).message
    assert analyze(held, reach=1).gamma == pytest.approx(3, rel=0.03)
