"""The exact route of `tune`: beside SciPy's BFGS on the norm, and by size."""

import numpy as np
import pytest
from scipy.optimize import minimize

import netsyn
from netsyn import examples
from netsyn.tuning import plan

PLANTS = {
    "load_frequency": lambda: examples.load_frequency(5),
    "mass_chain": lambda: examples.mass_chain(12),
    "mass_chain_every4": lambda: examples.mass_chain(12, every=4),
    "dc_microgrid": lambda: examples.dc_microgrid(6),
    "building": lambda: examples.building(20),
}
_RESTARTS = 20


def _allowed(network):
    index = {name: i for i, name in enumerate(network.names)}
    heard = np.eye(len(network), dtype=bool)
    for to, source in network.links:
        heard[index[to], index[source]] = True
    return heard.repeat(network.sizes["u"], axis=0).repeat(network.sizes["x"], axis=1)


def _by_scipy(network, start):
    """The norm and the gain that BFGS reaches, with SLICOT's norm, exact gradients and a restart after each stall."""
    from slycot import ab13dd

    p = {key: matrix.toarray() for key, matrix in network.lumped().items()}
    allowed, K, eye = _allowed(network), start.lumped()["D"].toarray(), np.eye(len(p["A"]))

    def log_norm(values):
        K[allowed] = values
        A, B, C, D = p["A"] + p["Bu"] @ K, p["Bw"], p["Cz"] + p["Dzu"] @ K, p["Dzw"]
        if np.linalg.eigvals(A).real.max() >= 0:
            return 1e3, np.zeros(len(values))  # its line search does not recover from an infinite value
        norm, frequency = ab13dd("C", "I", "S", "D", len(A), B.shape[1], len(C), A, eye, B, C, D, 1e-7)
        resolvent = np.linalg.inv(1j * frequency * eye - A)
        left, _, right = np.linalg.svd(C @ resolvent @ B + D)
        gradient = np.outer(left[:, 0].conj() @ (C @ resolvent @ p["Bu"] + p["Dzu"]), resolvent @ B @ right[0].conj())
        return np.log(norm), gradient.real[allowed] / norm

    values, lowest = K[allowed], np.inf
    for _ in range(_RESTARTS):
        scale = np.diag(values**2 + 1e-2 * np.median(values**2))
        result = minimize(log_norm, values, jac=True, method="BFGS", options={"hess_inv0": scale, "maxiter": 400})
        values, gained, lowest = result.x, lowest - result.fun, result.fun
        if gained < 1e-4:
            break
    K[allowed] = values
    return np.exp(lowest), K


@pytest.mark.parametrize("plant", PLANTS)
def test_beside_scipy(benchmark, timed, fastest, plant):
    """From one start. netsyn's times include its lower bound and its certificate, and SciPy's gain is not limited."""
    network = PLANTS[plant]()
    start, optimum = netsyn.tune(network, max_rounds=1).controller, netsyn.riccati_optimum(network)
    seconds, design = timed(lambda: netsyn.tune(network, start=start), runs=2)
    theirs, (norm, K) = fastest(lambda: _by_scipy(network, start), runs=1)
    benchmark.extra_info.update(
        seconds=seconds,
        scipy_seconds=theirs,
        over_optimum=design.gamma / optimum,
        scipy_over_optimum=norm / optimum,
        largest_entry=abs(design.controller.lumped()["D"]).max(),
        scipy_largest_entry=abs(K).max(),
    )


SIZES = [("mass_chain", cost, states) for cost in ("hinf", "h2") for states in (25, 50, 100, 200, 400)]
SIZES += [("dc_microgrid", "hinf", states) for states in (25, 50, 100)]  # it takes several times as many rounds


@pytest.mark.parametrize(("family", "cost", "states"), SIZES)
def test_size(benchmark, timed, monkeypatch, family, cost, states):
    """Subsystems have two states, so 25 is rounded up. The largest size would otherwise take the sparse route."""
    monkeypatch.setattr(plan, "MOST_STATES", states + 1)
    network = getattr(examples, family)(-(-states // 2))
    seconds, design = timed(lambda: netsyn.tune(network, cost=cost), runs=1)
    assert design.method == "exact"
    over = design.gamma / design.stats["lower_bound"]
    benchmark.extra_info.update(seconds=seconds, over_optimum=over, rounds=design.stats["rounds"])
