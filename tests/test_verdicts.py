"""What a design says besides its controller is true: `infeasible`, the lower bound, and its advice."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import netsyn
from netsyn import ConicProblem, Coupling, Network, Subsystem, examples, synthesize
from netsyn.conic.duals import least_objective, no_interior
from netsyn.solvers.clarabel import Clarabel
from netsyn.solvers.protocol import Solution, SolverStatus
from networks import assorted, in_other_units, swing_grid


def weighted(pole, height):
    """A double integrator whose control is weighed by 1 at low frequencies and by `height` at high ones."""
    A, Cz = [[0, 1, 0], [0, 0, 0], [0, 0, -pole]], [[1, 0, 0], [0, 0, 1 - height]]
    return Network([Subsystem("p", A, Bu=[[0], [1], [pole]], Bw=[[0], [1], [0]], Cz=Cz, Dzu=[[0], [height]])])


def pendula(spread):
    """Three inverted pendula of nearly one length on one cart. A push of w can be cancelled, at a cost of 1."""
    stiffness = 1 + spread * np.arange(3)
    A, B = sp.block_diag([[[0, 1], [k, 0]] for k in stiffness]).toarray(), np.kron(stiffness, [0, 1])[:, None]
    return Network([Subsystem("p", A, Bu=B, Bw=B, Cz=np.eye(7, 6), Dzu=np.eye(7, 1, -6))])


def stiff(seed):
    """Controllable, with poles over five decades."""
    random = np.random.default_rng(seed)
    n = random.integers(3, 6)
    T, poles = random.normal(size=(n, n)), random.choice([-1, -1, 1], n) * 10 ** random.uniform(-2, 3, n)
    inputs = {key: random.normal(size=(n, 1)) for key in ("Bu", "Bw")}
    return Network(
        [Subsystem("p", T * poles @ np.linalg.inv(T), Cz=np.eye(n + 1, n), Dzu=np.eye(n + 1, 1, -n), **inputs)]
    )


def ring_of_lags(strength):
    """Stable, and with a block-diagonal certificate, exactly if the strength is below 1."""
    parts = [Subsystem(name, A=-1, Bw=1, Cz=1) for name in "abc"]
    return Network(parts, [Coupling(to, source, A=strength) for to, source in ("ab", "bc", "ca")])


@pytest.mark.parametrize("pole", [1e3, 1e5, 1e6])
@pytest.mark.parametrize("steep", [False, True])
def test_fast_weights_reach_the_optimum(pole, steep, proven):
    network = weighted(pole, pole if steep else 10)
    optimum = netsyn.riccati_optimum(network)
    assert optimum <= proven(network, synthesize(network)) <= 1.02 * optimum


def test_a_slow_second_order_weight_under_output_feedback(proven):
    """Mixed sensitivity for 1 / (s + 1), with the weight (s / 1.5 + 1)^2 / (s + 0.002)^2 on the error."""
    A = [[-1, 0, 0], [0, 0, 1], [1, -4e-6, -4e-3]]
    Cz, Dzw = [[4 / 9, 1, 4 / 3], [0, 0, 0]], [[4 / 9], [0]]
    part = Subsystem(
        "p", A, Bu=[[1], [0], [0]], Bw=[[0], [0], [1]], Cz=Cz, Dzw=Dzw, Dzu=[[0], [1]], Cy=[[1, 0, 0]], Dyw=1
    )
    network = Network([part])
    assert proven(network, synthesize(network, feedback="output")) <= 1.05 * netsyn.riccati_optimum(network, "output")


@pytest.mark.filterwarnings("ignore:.*rounding")
@pytest.mark.parametrize("network", [*map(stiff, range(12)), *map(pendula, (0.1, 0.01, 0.001))])
def test_controllable_plants_are_never_infeasible(network):
    designs = [synthesize(network, tol=tol) for tol in (0.1, 0.003)]
    assert all(design.status != "infeasible" for design in designs)
    reached = min((design.gamma for design in designs if design.certified), default=np.inf)
    assert max(design.stats["lower_bound"] for design in designs) <= reached


@pytest.mark.parametrize("seed", range(12))
def test_stiff_plants_reach_the_optimum(seed, proven):
    assert proven(stiff(seed), synthesize(stiff(seed))) <= 1.02 * netsyn.riccati_optimum(stiff(seed))


def test_the_gain_limit_does_not_raise_the_bound():
    network = Network(
        [Subsystem("p", [[2, -2], [1, 20]], Bu=[[0], [1]], Bw=[[0], [1]], Cz=np.eye(3, 2), Dzu=[[0], [0], [1]])]
    )
    known = netsyn.analyze(network, netsyn.Controller(network, {("p", "p"): {"D": [[44.07, -44.03]]}}, "state"))
    assert known.controller.largest_gain < 63
    assert 0.9 < synthesize(network, max_gain=63).stats["lower_bound"] <= known.gamma < 2.05
    assert synthesize(network, max_gain=63, gamma=2.1).gamma <= 2.1


def test_a_patch_bound_is_checked_and_sharp(infimum, monkeypatch):
    monkeypatch.setattr("netsyn.synthesis.bounds.lone.LARGE", 2)
    network = swing_grid(0)
    assert 0.99 * infimum(network) < synthesize(network).stats["lower_bound"] <= infimum(network) * (1 + 1e-6)


@pytest.mark.parametrize("method", ["decomposed", "admm", "centralized", "grouped"])
def test_couplings_are_blamed_only_beyond_the_boundary(method):
    design = synthesize(ring_of_lags(1.001), method)
    assert design.status == "infeasible" and "coupled network" in design.message
    assert synthesize(ring_of_lags(1 - 1e-9), method, max_rounds=101).status != "infeasible"


@pytest.mark.parametrize(("cost", "least"), [("hinf", 2.0), ("h2", np.sqrt(3))])
def test_an_unreachable_gamma_is_proved_to_be(cost, least):
    design = synthesize(ring_of_lags(0.5), cost=cost, gamma=0.98 * least)
    assert design.status == "infeasible" and 0.98 * least <= design.stats["lower_bound"] <= least


def test_a_solver_that_cries_infeasible_is_not_believed():
    class Liar(Clarabel):
        name = "liar"

        def setup(self, problem, request):
            return self

        def solve(self, q, b):
            return Solution(SolverStatus.INFEASIBLE, None, np.ones(len(b)))

    assert synthesize(ring_of_lags(0.5), solver=Liar()).gamma == pytest.approx(2.02, rel=0.005)


def test_dual_points_are_corrected_or_rejected():
    def problem(A, b, q, cones):
        return ConicProblem(sp.csc_array((len(q),) * 2), np.array(q, float), sp.csc_array(A), np.array(b), cones)

    # Minimise x subject to [[x, 1], [1, x]] >= 0. The raw point would claim 1.1.
    assert (
        0.99
        < least_objective(problem([[-1.0], [0], [-1]], [0, 2**0.5, 0], [1], (2,)), np.array([0.6, -0.78, 0.51]))
        <= 1
    )
    # x >= 1 and x <= 0 conflict. With a tiny y in the second they do not, however well (1, 1) fits.
    assert no_interior(problem([[-1.0], [1]], [-1.0, 0], [0], (1, 1)), np.array([1, 1.01])) is not None
    assert no_interior(problem([[-1.0, 0], [1, 1e-30]], [-1.0, 0], [0, 0], (1, 1)), np.ones(2)) is None


def test_output_feedback_does_not_depend_on_units():
    network = assorted(2, sensors=True)
    plain, mixed = (synthesize(one, feedback="output").gamma for one in (network, in_other_units(network, 2)))
    assert plain == pytest.approx(mixed, rel=0.02)


def test_the_start_of_output_feedback_obeys_the_limits():
    cell = Subsystem("cell", A=1, Bu=1, Bw=[[1, 0]], Cz=[[1], [0]], Dzu=[[0], [1]], Cy=1, Dyw=[[0, 1]])
    idle = Subsystem("idle", A=-0.01, Bw=1, Cz=1)
    network = Network([cell, idle], [Coupling("idle", "cell", A=300), Coupling("cell", "idle", A=300)])
    seen = []
    stopped = synthesize(network, feedback="output", callback=lambda progress: seen.append(progress) or True)
    assert stopped.status == "unresolved" and "callback" in stopped.message and len(seen) == 1
    limited = synthesize(network, feedback="output", max_rounds=2)
    assert "round limit" in limited.message and limited.stats["alternations"] == 2


def test_an_interrupt_passes_through_unless_there_is_a_design(proven):
    def interrupting(when):
        def callback(progress):
            if when(progress):
                raise KeyboardInterrupt

        return callback

    grid = swing_grid(0, passive_every=2)
    with pytest.raises(KeyboardInterrupt):
        synthesize(grid, "admm", callback=interrupting(lambda progress: True))
    design = synthesize(grid, "admm", callback=interrupting(lambda progress: progress.bound < np.inf))
    assert design.status == "feasible" and design.stats["interrupted"] and proven(grid, design)


def test_advice_names_tune_where_the_certificate_is_the_obstacle(paper_design, paper):
    assert paper_design.message == "" and paper_design.stats["largest_gain"] == paper_design.controller.largest_gain
    poles = np.linalg.eigvals(netsyn.closed_loop(paper, paper_design.controller).lumped()["A"].toarray())
    assert paper_design.stats["fastest_pole"] == pytest.approx(abs(poles).max())
    message = synthesize(examples.mass_chain(8)).message
    assert "gains are very high" in message and "tune" in message
    assert "true norm" in synthesize(examples.dc_microgrid()).message


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_what_would_not_fit_into_memory_is_refused():
    script = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
import numpy as np, netsyn
from netsyn import Coupling, Network, Subsystem
n = 70
large = Subsystem("large", np.random.default_rng(0).normal(size=(n, n)) - 20 * np.eye(n), Bu=np.ones((n, 1)),
                  Bw=np.eye(n, 8), Cz=np.eye(n))
cell = dict(A=-1, Bu=1, Bw=[[1, 0]], Cz=1, Cy=1, Dyw=[[0, 1]])
spokes = [pair for i in range(150) for pair in (("hub", f"n{i}"), (f"n{i}", "hub"))]
star = Network([Subsystem(name, **cell) for name in ["hub", *(f"n{i}" for i in range(150))]],
               [Coupling(*pair, A=0.01) for pair in spokes])
for network, feedback in ((Network([large]), "state"), (star, "output")):
    try:
        netsyn.synthesize(network, feedback=feedback, solver="clarabel")
    except netsyn.InputError as error:
        print(error)
"""
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300, env=env)
    large, hub = run.stdout.splitlines()
    assert "'large'" in large and "GB" in large and "smaller subsystems" in large
    assert "'hub'" in hub and "fewer neighbours" in hub
