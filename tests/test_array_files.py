"""MATLAB and NumPy files."""

import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import netsyn
from netsyn import InputError

PAIR = {"A": [[-1.0, 1], [0, -1]], "nx": [1, 1]}


@pytest.fixture(params=[".mat", ".npz"])
def loaded(request, tmp_path):
    def load(**arrays):
        path = tmp_path / f"plant{request.param}"
        if request.param == ".mat":
            scipy.io.savemat(path, PAIR | arrays, do_compression=True)
        else:
            np.savez(path, **{key: m.toarray() if sp.issparse(m) else m for key, m in (PAIR | arrays).items()})
        return netsyn.load(path)

    return load


def test_version_2_terms(loaded):
    network = loaded(dt=0.5, nu=1, ny=1, Bu=[[1, 2], [0, 3]], Dyu=np.diag([4, 5]))
    assert network.dt == 0.5 and network.couplings[0].Bu == 2 and network.subsystems[1].Dyu == 5
    assert loaded(dt=0).dt is None
    for dt in (-1, [1, 2], np.nan, "1"):
        with pytest.raises(InputError, match="dt (must be|holds)"):
            loaded(dt=dt)


@pytest.mark.parametrize("empty", [[], np.zeros((0, 0)), np.zeros((2, 0)), sp.csc_array((0, 0)), ""], ids=range(5))
def test_empty_means_none_everywhere(loaded, empty):
    network = loaded(**dict.fromkeys(["Bu", "Dyu", "nu", "names", "dt", "links"], empty))
    assert (network.names, network.dt, network.links, network.sizes["u"].sum()) == (("s1", "s2"), None, (), 0)
    for key in PAIR:
        with pytest.raises(InputError, match=f"{key} is empty"):
            loaded(**{key: empty})


def test_large_sparse_logical_links(tmp_path):
    count = 20_000
    arrays = {"A": -sp.eye_array(count, format="csc"), "nx": np.ones(count)}
    scipy.io.savemat(tmp_path / "a.mat", arrays | {"links": sp.eye_array(count, k=-1, dtype=bool, format="csc")})
    links = netsyn.load(tmp_path / "a.mat").links
    assert len(links) == count - 1 and links[0] == ("s2", "s1")


def test_the_limit_holds_for_what_a_file_unpacks_to(loaded, monkeypatch):
    monkeypatch.setattr("netsyn.interface.json_file.LARGEST_FILE", 500_000)
    with pytest.raises(InputError, match="limit"):
        loaded(links=np.zeros((1000, 1000), bool))


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, *parts):
    return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))


def opaque(name, kind):
    """An object as MATLAB saves one: its name, its class and a reference to its contents."""
    reference = matrix(13, element(5, struct.pack("<ii", 1, 1)), element(1, b""), element(6, bytes(4)))
    return matrix(17, element(1, name), element(1, b"MCOS"), element(1, kind), reference)


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (opaque(b"names", b"string"), r"names holds a MATLAB string object.*cellstr\(names\)"),
        (
            matrix(1, element(5, struct.pack("<ii", 1, 1)), element(1, b"names"), opaque(b"", b"string")),
            r"cellstr\(names\)",
        ),
        (opaque(b"links", b"digraph"), "links holds a MATLAB digraph object.*plain matrices"),
    ],
    ids=["strings", "cell of strings", "graph"],
)
def test_matlab_objects_get_advice(tmp_path, variable, message):
    path = tmp_path / "plant.mat"
    scipy.io.savemat(path, PAIR)
    path.write_bytes(path.read_bytes() + variable)
    with pytest.raises(InputError, match=message):
        netsyn.load(path)
