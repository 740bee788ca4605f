"""Weights, sensors and integrators, against products of frequency responses."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import netsyn
from netsyn import InputError, Network, Subsystem, add_integrators, add_sensors, add_weights, examples
from plants import full_plant

s = control.tf("s")
LAG, LEAD = 2 / (s**2 + s + 3), (s + 1) / (0.1 * s + 2)
both_times = pytest.mark.parametrize("dt", [None, 0.2])


def point(dt):
    return 0.7j if dt is None else np.exp(0.7j * dt)


def response(network):
    """The blocks zw, zu, yw and yu at one frequency."""
    G = netsyn.to_statespace(network)(point(network.dt), squeeze=False)
    nz, nw = network.sizes["z"].sum(), network.sizes["w"].sum()
    return G[:nz, :nw], G[:nz, nw:], G[nz:, :nw], G[nz:, nw:]


def gain(weight, dt):
    return (weight if dt is None else control.c2d(weight, dt, "tustin"))(point(dt))


def added(old, new, signal):
    """Which components of a signal are new: the last ones of each subsystem."""
    return np.concatenate([np.arange(n) >= m for m, n in zip(old.sizes[signal], new.sizes[signal])])


@both_times
@pytest.mark.parametrize("seed", range(3))
def test_weights_multiply_the_plant(seed, dt):
    network = full_plant(seed, dt)
    nw, nz = network.sizes["w"], network.sizes["z"]
    mix = np.arange(3.0 * nz[1]).reshape(3, -1)
    weighted = add_weights(network, w=LAG, z={"n0": [control.ss(LEAD), *range(2, nz[0] + 1)], "n1": mix}, u=LEAD)
    Ww = gain(LAG, dt) * np.eye(nw.sum())
    Wz = block_diag(np.diag([gain(LEAD, dt), *range(2, nz[0] + 1)]), mix, np.eye(nz[2:].sum()))
    (zw, zu, yw, yu), new = response(network), response(weighted)
    price = added(add_weights(network, z={"n1": mix}), weighted, "z")
    for ours, theirs in zip((new[0][~price], new[1][~price], *new[2:]), (Wz @ zw @ Ww, Wz @ zu, yw @ Ww, yu)):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    np.testing.assert_allclose(new[1][price], gain(LEAD, dt) * np.eye(zu.shape[1]), atol=1e-10)
    np.testing.assert_allclose(new[0][price], 0, atol=1e-10)
    assert weighted.dt == dt and weighted.links == network.links


def test_a_transfer_matrix_and_a_discrete_weight():
    W = control.tf([[[1], [2, 0]], [[0], [3]]], [[[1, -0.5], [1, 0.2]], [[1], [2]]], 0.2)
    network = Network([Subsystem("a", np.diag([0.1, 0.4]), Bw=np.eye(2), Cz=np.eye(2))], dt=0.2)
    np.testing.assert_allclose(response(add_weights(network, z=W))[0], W(point(0.2)) @ response(network)[0])


@pytest.mark.filterwarnings("ignore:connect")
def test_mixed_sensitivity_is_that_of_python_control():
    loop = Subsystem("loop", -1, Bu=1, Cz=-1, Dzw=1, Cy=-1, Dyw=1)  # z and y are the error r - G u
    weighted = netsyn.to_statespace(add_weights(Network([loop]), z=LAG, u=LEAD))
    np.testing.assert_allclose(weighted(0.7j), control.augw(control.ss(-1, 1, 1, 0), LAG, LEAD)(0.7j), atol=1e-12)


@both_times
def test_sensors_bring_their_own_noise(dt):
    network = full_plant(1, dt)
    nx = network.sizes["x"]
    sensed = add_sensors(network, {"n0": np.ones((2, nx[0])), "n2": np.ones(nx[2])}, {"n0": [0.1, 0.2], "n2": LEAD})
    y, w, new = added(network, sensed, "y"), added(network, sensed, "w"), response(sensed)
    for ours, theirs in zip((new[0][:, ~w], new[1], new[2][~y][:, ~w], new[3][~y]), response(network)):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
    np.testing.assert_allclose(new[2][y][:, w], np.diag([0.1, 0.2, gain(LEAD, dt)]), atol=1e-10)
    m = {key: matrix.toarray() for key, matrix in network.lumped().items()}
    states = np.linalg.solve(point(dt) * np.eye(nx.sum()) - m["A"], m["Bu"])
    np.testing.assert_allclose(new[3][y], np.add.reduceat(states, np.cumsum(nx) - nx)[[0, 0, 2]], atol=1e-10)


@both_times
def test_integrating_a_measurement(dt):
    network = full_plant(2, dt)
    extended = add_integrators(network, y={"n0": np.eye(1, network.sizes["y"][0])}, weight=3)
    old, new = response(network), response(extended)
    integral = np.hstack(old[2:])[:1] * (1 / point(dt) if dt is None else dt / (point(dt) - 1))
    np.testing.assert_allclose(np.hstack(new[:2])[added(network, extended, "z")], 3 * integral, atol=1e-10)
    np.testing.assert_allclose(np.hstack(new[2:])[added(network, extended, "y")], integral, atol=1e-10)


def test_integral_action_removes_the_offset():
    def voltages(network):
        loop = netsyn.closed_loop(network, netsyn.synthesize(network).controller)
        return abs(netsyn.to_statespace(loop).dcgain()[:: network.sizes["z"][0]]).max()

    grid = examples.dc_microgrid(3)
    assert voltages(add_integrators(grid, x=[-1, 0], weight=200)) < 1e-9 < 1e-3 < voltages(grid)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda n: add_weights(n, z=[1, 2]), "'car1': the weight on z has 2 inputs, but must have 3"),
        (lambda n: add_weights(n, w=np.eye(2)), "'car2': the weight on w has 2 outputs, but must have 1"),
        (lambda n: add_weights(n, w=1 / s), "'car1': the weight on w has a pole at 0, which no control"),
        (lambda n: add_weights(n, u=s + 1), "more zeros than poles"),
        (lambda n: add_weights(n, u=control.tf(1, [1, 0], 0.1)), "dt = 0.1, but the network is in continuous time"),
        (lambda n: add_weights(n, u=control.tf(1, [1, 1], None)), "dt=None"),
        (lambda n: add_weights(n, u=control.frd([1, 1], [1, 2])), "must be a StateSpace or a TransferFunction"),
        (lambda n: add_weights(n, u={"cat1": 1}), "did you mean 'car1'"),
        (lambda n: add_weights(n, u=[]), "must be a number, a matrix"),
        (lambda n: add_weights(n, u=np.nan), "holds nan"),
        (lambda n: add_weights(Network([Subsystem("a", 1)]), u=1), "'a': the weight on u has nothing to act on"),
        (lambda n: add_sensors(n, [1, 0], 0.1), "'car1': Cy is 1 x 2, but x there has size 3"),
        (lambda n: add_sensors(n, [1, 0, 0], {"car1": 0.1}), "'car2': the noise is missing"),
        (lambda n: add_sensors(n, None, 0.1), "Cy is empty"),
        (lambda n: add_integrators(n), "either x or y"),
        (lambda n: add_integrators(n, y=1), "'car1': the matrix on y is 1 x 1, but y there has size 0"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build(examples.platoon(2))
