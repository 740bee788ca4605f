"""Building networks, and refusing bad ones."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

import netsyn
from netsyn import Coupling, InputError, Network, Subsystem
from networks import CELL, SPRING, assorted, identical

A, B = Subsystem("a", np.eye(2), Bu=[[0], [1]]), Subsystem("b", -1, Cz=1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: Network([Subsystem("pump3", np.eye(2), Bu=np.ones((3, 1)))]),
            "subsystem 'pump3': Bu has 3 rows, but A is 2 x 2",
        ),
        (lambda: Network([Subsystem("p", np.ones((2, 3)))]), "'p': A has 3 columns, but it must be square"),
        (lambda: Network([Subsystem("p", [1, 2, 3, 4])]), "'p': A is a flat list"),
        (lambda: Network([Subsystem("p", 1, Dzw=[1, 2])]), "'p': Dzw is ambiguous"),
        (
            lambda: Network([A, B], [Coupling("a", "b", A=np.eye(2))]),
            "from 'b' to 'a': A has 2 columns, but A of subsystem 'b'",
        ),
        (lambda: Subsystem("p", [[1, 2], [3]]), "'p': A is ragged"),
        (lambda: Subsystem("p", [[1, np.nan], [0, 1]]), r"'p': A holds nan at position \(1, 2\)"),
        (lambda: Subsystem("p", 1, Cz=1j), "'p': Cz has complex"),
        (lambda: Subsystem("p", [["1"]]), "'p': A holds '1'"),
        (lambda: Subsystem("p"), "'p': A is missing"),
        (lambda: Subsystem(3, 1), "name must be"),
        (lambda: Coupling("a", "a", A=1), "'a' is coupled to itself"),
        (lambda: Network([]), "at least one"),
        (lambda: Network([A, A]), "two subsystems are named 'a'"),
        (lambda: Network([A], [Coupling("a", "A")]), "named 'A'; did you mean 'a'"),
        (lambda: Network([A, B], [Coupling("a", "b")] * 2), "from 'b' to 'a' is given twice"),
        (lambda: Network([A, B], links=["ab"]), "pair of names"),
        (lambda: Network([A, B]).replace(Subsystem("a", 1)), "'a': A has 1 row, but x there has size 2"),
        (lambda: netsyn.from_lumped({"x": [1, 1], "u": [1, 0], "y": 1}, A=np.eye(2), Dyu=[1, 1]), "Dyu.*'s1'.*'s2'"),
        (lambda: netsyn.from_lumped({"x": [1, 2]}, A=np.eye(2)), "A .* is 2 x 2, but must be 3 x 3"),
        (lambda: netsyn.from_lumped({"x": [1]}, A=sp.csr_array([[np.inf]])), "A .* holds inf"),
        (lambda: netsyn.from_lumped({"x": [1]}, A=1, Dzv=1), "unknown matrix 'Dzv'"),
        (lambda: netsyn.from_groups([A], 3, [(np.eye(3), {"A": np.eye(3)})]), "coupling type 1: A has 3 rows"),
        (lambda: netsyn.from_groups([A, B], [0, 2]), "members must"),
        (lambda: netsyn.synthesize(Network([A, B])), "no disturbance: Bw"),
        (lambda: netsyn.synthesize(Network([Subsystem("p", -1, Bw=1)])), "no performance output: Cz"),
        (
            lambda: netsyn.synthesize(Network([Subsystem("p", -np.eye(80), Bw=np.eye(80), Cz=np.eye(80))])),
            "'p' needs a cone",
        ),
    ],
)
def test_errors_name_the_place(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"tol": np.nan},
        {"tol": "0.1"},
        {"max_gain": -1},
        {"gamma": np.inf},
        {"workers": 0},
        {"workers": 1.5},
        {"method": "magic"},
        {"solver": 3},
        {"max_round": 3},
        {"callback": 1},
        {"time_limit": 0},
        {"max_gain": 3, "feedback": "output"},
        {"rule": "global", "flooding": True},
        {"checkpoint": "a.npz", "method": "decomposed"},
        {"multipliers": "diagonal", "method": "centralized"},
    ],
)
def test_senseless_options_are_named(paper, options):
    with pytest.raises(InputError, match=next(iter(options))):
        netsyn.synthesize(paper, **options)


def assert_same_plant(first, second):
    for key, matrix in first.lumped().items():
        np.testing.assert_allclose(second.lumped()[key].toarray(), matrix.toarray(), atol=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_all_descriptions_give_the_same_plant(seed):
    network = assorted(seed, sensors=True)
    dense = {key: matrix.toarray() for key, matrix in network.lumped().items()}
    assert_same_plant(network, Network(network.subsystems, network.couplings))
    assert_same_plant(network, netsyn.from_lumped(network.sizes, **network.lumped()))
    assert_same_plant(network, netsyn.from_lumped(network.sizes, **dense))
    assert_same_plant(network, netsyn.from_ports(*netsyn.to_ports(network)))
    assert_same_plant(network, pickle.loads(pickle.dumps(network)))


def test_a_non_ideal_interconnection_folds_into_the_coupling():
    a = netsyn.PortSubsystem(Subsystem("a", -1, Cz=1, Cy=1), Bp=[[1, 2]], Dzp=[[0, 1]], Dyp=[[1, 0]])
    b = netsyn.PortSubsystem(Subsystem("b", -1, Bw=1), Cq=3, Dqw=5)
    (coupling,) = netsyn.from_ports([a, b], {("a", "b"): [[0.5], [2]]}).couplings
    found = [getattr(coupling, key).item() for key in ("A", "Bw", "Cz", "Dzw", "Cy", "Dyw")]
    assert found == [13.5, 22.5, 6, 10, 1.5, 2.5]


def test_groups_are_kronecker_products():
    P = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    network = netsyn.from_groups([Subsystem("cell", **CELL)], 3, [(P, {"A": SPRING})])
    np.testing.assert_allclose(network.lumped()["A"].toarray(), np.kron(np.eye(3), CELL["A"]) + np.kron(P, SPRING))


def test_replace_leaves_the_original_alone():
    network = identical([(1, 0)], 2)
    changed = network.replace(Subsystem("s2", -np.eye(2)), Coupling("s1", "s2", A=np.eye(2)))
    expected = np.block([[np.array(CELL["A"]), np.eye(2)], [SPRING, -np.eye(2)]])
    np.testing.assert_array_equal(changed.lumped()["A"].toarray(), expected)
    assert not changed.subsystems[1].Bu.any() and len(changed.links) == 2
    assert_same_plant(network, identical([(1, 0)], 2))


def test_the_callers_arrays_are_copied():
    matrix = -np.eye(2)
    subsystem = Subsystem("a", matrix)
    matrix[0, 0] = 7
    assert subsystem.A[0, 0] == -1


@pytest.mark.parametrize("owners", [None, [[0, 1, 2], [2]]])
def test_augmentation_keeps_both_norms(owners):
    import control

    random = np.random.default_rng(0)
    A, Bw = -2 * np.eye(3) + 0.3 * np.eye(3, k=1), random.normal(size=(3, 2))
    Cz, Dzu = np.vstack([[1, -1, 0], [1, 1, 1], np.zeros((3, 3))]), np.eye(5, 3, -2)
    network = netsyn.augment({"x": [1, 1, 1], "u": 1}, A=A, Bu=np.eye(3), Bw=Bw, Cz=Cz, Dzu=Dzu, w_owners=owners)
    design = netsyn.synthesize(network)
    K = design.controller.lumped()["D"].toarray()
    original = control.ss(A + K, Bw, Cz + Dzu @ K, 0)
    assert network.sizes["z"].tolist() == [3, 3, 2]
    assert netsyn.hinf_norm(network, design.controller) == pytest.approx(control.linfnorm(original)[0], rel=1e-6)
    assert netsyn.h2_norm(network, design.controller) == pytest.approx(control.norm(original, 2), rel=1e-8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Subsystem("a", A=np.ma.array([[1.0, 2]], mask=[[0, 1]])), "'a': A has masked"),
        (lambda: netsyn.examples.paper_example().with_links([np.array(1)]), "pair of names"),
        (lambda: netsyn.sample(netsyn.examples.paper_example(), 0.1, exact="no"), "True or False"),
        (lambda: netsyn.from_groups([Subsystem("a", A=1)], 10**12), "above the limit"),
        (lambda: netsyn.from_groups([Subsystem("a", A=1)], 2, [(np.full((2, 2), 1e40), {"A": 1e40})]), "lumped A"),
        (
            lambda: netsyn.from_groups(
                [Subsystem("a", A=1)], 2, [(nx.DiGraph([(0, 1, {"weight": [1, 2]})]), {"A": 1})]
            ),
            "one number",
        ),
        (lambda: netsyn.from_ports([netsyn.PortSubsystem(Subsystem("a", A=1), Bp=1e40, Cq=1e40)], [[1]]), "lumped A"),
    ],
)
def test_what_could_be_misread_is_refused(build, message):
    with pytest.raises(netsyn.InputError, match=message):
        build()


def test_repeated_sparse_entries_do_not_overflow():
    twice = sp.coo_array((np.full(2, 100, np.int8), ([0, 0], [0, 0])), shape=(1, 1))
    assert Subsystem("a", A=twice).A == 200 and twice.dtype == np.int8
    assert netsyn.from_groups([Subsystem("a", A=0)], 1, [(twice, {"A": 1})]).lumped()["A"][0, 0] == 200
