"""Sampling networks and controllers."""

import control
import numpy as np
import pytest

import netsyn
from netsyn import Controller, InputError, Network, Subsystem, examples, sample, to_statespace
from networks import assorted


def dense(model):
    return {key: matrix.toarray() for key, matrix in model.lumped().items()}


def assert_same_system(ours, theirs):
    assert ours.dt == theirs.dt
    for key in "ABCD":
        np.testing.assert_allclose(getattr(ours, key), getattr(theirs, key), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_exact_sampling_is_the_zero_order_hold(seed):
    network = assorted(seed, 6, sensors=True)
    exact = sample(network, 0.3, exact=True)
    assert_same_system(to_statespace(exact), control.c2d(to_statespace(network), 0.3))
    assert exact.links == network.links and len(exact.couplings) > len(network.couplings)
    alone = Network(network.subsystems)
    assert_same_system(to_statespace(sample(alone, 0.3)), control.c2d(to_statespace(alone), 0.3))


def test_holding_the_neighbours_keeps_the_graph_and_the_steady_state():
    network = examples.building(6, every=2, braces=True, sensors=True)
    sampled = sample(network, 0.002)
    assert sampled.links == network.links and len(sampled.couplings) == len(network.couplings)
    np.testing.assert_allclose(to_statespace(sampled).dcgain(), to_statespace(network).dcgain(), atol=1e-9)


def test_the_error_shrinks_with_the_sampling_time():
    network = examples.load_frequency()

    def error(dt):
        held, exact = (to_statespace(sample(network, dt, exact=exact))(np.exp(1j * dt)) for exact in (False, True))
        return np.linalg.norm(held - exact) / np.linalg.norm(exact)

    assert error(0.001) < 0.002 and error(0.01) / error(0.001) == pytest.approx(10, rel=0.05)


def test_a_controller_keeps_its_links():
    network = Network([Subsystem(name, -1, Bu=1, Cy=1) for name in "abc"], links=[("b", "a")])
    blocks = {("a", "a"): {"A": -2, "B": 4, "C": 1}, ("b", "b"): {"A": 0, "C": 1}, ("b", "a"): {"A": 3, "D": 5}}
    controller = Controller(network, blocks, "output")
    sampled, decay = sample(controller, 0.5), np.exp(-1)
    np.testing.assert_allclose(dense(sampled)["A"], [[decay, 0], [1.5, 1]])
    np.testing.assert_allclose(dense(sampled)["B"][:, 0], [2 * (1 - decay), 0])
    assert sampled.dt == 0.5 and sampled.links == controller.links and sampled.block("b", "a")["D"] == 5
    with pytest.raises(InputError, match="controller is in continuous time, but the network is in discrete"):
        netsyn.closed_loop(sample(network, 0.5), controller)
    with pytest.raises(InputError, match=r"dt = 0\.5, but .* dt = 0\.25"):
        netsyn.closed_loop(sample(network, 0.25), sampled)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        *((lambda n, dt=dt: sample(n, dt), "dt must be") for dt in (0, -1, None, True, "1", np.nan, np.inf, 10**400)),
        (lambda n: sample(sample(n, 1), 1), "already in discrete time"),
        (lambda n: sample(n, 1e4), "subsystem 'up': A grows beyond"),
        (lambda n: sample(n, 1e4, exact=True), "subsystem 'up': A grows beyond"),
        (lambda n: sample(n.subsystems, 1), "expected a Network or a Controller"),
        (lambda n: sample(Controller(n, {}), 1, exact=True), "does not apply to a controller"),
        (lambda n: sample(examples.platoon(700), 1, exact=True), "at most 2000 states"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build(Network([Subsystem("up", 1, Bu=1), Subsystem("down", -1)]))
