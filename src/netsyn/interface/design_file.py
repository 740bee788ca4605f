"""Design files."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Ints, joined, offsets
from ..atomic import PathLike
from ..errors import InputError, brief
from ..model.blocks import CONTROLLER, BlockSystem, canonical, own_pairs, unique_pairs
from ..model.certificate import Certificate, Certified, Shares
from ..model.controller import read_blocks
from ..model.criterion import COSTS, FEEDBACKS
from ..model.data import ControllerData, Names, name_index, sampling_time
from ..model.matrices import as_array, fit
from ..model.network import locate
from ..status import Status
from .json_file import about, read_document, record, records, require_version_2, write_document

_FORMAT = "netsyn-design"
_NEWER = ("cost", "dt", "lyapunov_pairs")  # the keys of version 2
_LARGEST = 1e300  # a certificate can hold far larger numbers than the plant


def _controller_entries(controller: ControllerData) -> list[dict[str, Any]]:
    system, names = controller.system, controller.names
    pairs = unique_pairs(np.vstack([system.pairs(), own_pairs(np.arange(len(system)))]), len(system))
    entries: list[dict[str, Any]] = [{"to": names[i], "from": names[k]} for i, k in pairs.tolist()]
    for key in CONTROLLER:
        for entry, block in zip(entries, system.blocks(key, pairs)):
            # A subsystem's own blocks are written even if zero, since they fix its sizes.
            if block.size and (entry["to"] == entry["from"] or block.any()):
                entry[key] = block
    return [entry for entry in entries if len(entry) > 2]


def write_design(path: PathLike, head: dict[str, Any], network: str | None, result: Certified | None) -> None:
    content = {key: value for key, value in head.items() if key != "stats"} | {"network": network}
    if content["cost"] == "hinf":
        del content["cost"]
    if result is not None:
        names, certificate = result.controller.names.all, result.certificate
        if result.controller.dt is not None:
            content["dt"] = result.controller.dt
        content["gamma"] = certificate.gamma
        content["controller"] = _controller_entries(result.controller)
        content["lyapunov"] = dict(zip(names, certificate.blocks()))
        if len(pairs := certificate.pairs()):
            blocks = zip(pairs.tolist(), certificate.blocks(pairs))
            content["lyapunov_pairs"] = [{"to": names[i], "from": names[k], "X": X} for (i, k), X in blocks]
        if (shares := certificate.shares) is not None:
            at = offsets(shares.size).tolist()
            ends = zip(shares.node.tolist(), shares.neighbour.tolist(), at, at[1:])
            content["shares"] = [{"at": names[i], "towards": names[k], "F": shares.factors[a:b]} for i, k, a, b in ends]
    write_document(path, _FORMAT, 2 if content.keys() & set(_NEWER) else 1, content | {"stats": head["stats"]})


def _shares(entries: Any, index: dict[str, int]) -> Shares:
    ends, factors = [], []
    for j, entry in enumerate(records(entries, "shares"), 1):
        record(entry, f"share {j}", ("at", "towards", "F"))
        ends.append([locate(index, entry[key], f"share {j}") for key in ("at", "towards")])
        factor = as_array(entry["F"], f"share {j}: F", _LARGEST)
        factors.append(np.zeros(0) if factor is None else factor)
    node, neighbour = np.array(ends, np.int64).reshape(-1, 2).T
    return Shares(node, neighbour, np.array([factor.size for factor in factors], np.int64), joined(factors))


def _diagonal(blocks: dict[str, Any]) -> tuple[sp.csr_array, Ints]:
    names, entries, layout = tuple(blocks), [], {"lyapunov": "xx"}
    for i, (name, value) in enumerate(blocks.items()):
        if (X := as_array(value, f"subsystem {name!r}: lyapunov", _LARGEST)) is None:
            raise InputError(f"subsystem {name!r}: lyapunov is empty")
        entries.append(("lyapunov", i, i, X))
    system = BlockSystem.from_blocks(layout, *fit(layout, entries, len(names), lambda i, _: f"subsystem {names[i]!r}"))
    return system["lyapunov"], system.sizes["x"]


def _between(pairs: Any, index: dict[str, int], sizes: Ints) -> sp.csr_array:
    """The Lyapunov matrix without its diagonal blocks."""
    names, entries, layout, seen = tuple(index), [], {"X": "xx"}, set()

    def place(i: int, k: int) -> str:
        return f"subsystem {names[i]!r}" if i == k else f"Lyapunov pair from {names[k]!r} to {names[i]!r}"

    for j, entry in enumerate(records(pairs, "lyapunov_pairs"), 1):
        record(entry, f"Lyapunov pair {j}", ("to", "from", "X"))
        i, k = (locate(index, entry[key], f"Lyapunov pair {j}") for key in ("to", "from"))
        if i == k:
            raise InputError(f"Lyapunov pair {j} joins {names[i]!r} to itself; that block belongs in lyapunov")
        if (i, k) in seen or (k, i) in seen:
            raise InputError(f"the {place(i, k)} is given twice; one direction stands for both")
        seen.add((i, k))
        if (X := as_array(entry["X"], f"{place(i, k)}: X", _LARGEST)) is not None:
            entries.append(("X", i, k, X))
    half = BlockSystem.from_blocks(layout, *fit(layout, entries, len(names), place, {"x": sizes}))["X"]
    return half + half.T


def _result(document: dict[str, Any], cost: str) -> Certified:
    for key in ("gamma", "controller", "lyapunov"):
        if key not in document:
            raise InputError(f"the status is {document['status']}, but the key {key!r} is missing")
    gamma = as_array(document["gamma"], "gamma", _LARGEST)
    if gamma is None or gamma.ndim or gamma <= 0:
        raise InputError(f"gamma must be a positive number, not {brief(document['gamma'])}")
    if not isinstance(document["lyapunov"], dict) or not document["lyapunov"]:
        raise InputError("lyapunov must map each subsystem's name to a matrix")
    index = name_index(document["lyapunov"])
    names = tuple(index)
    lyapunov, sizes = _diagonal(document["lyapunov"])
    lyapunov = canonical(lyapunov + _between(document.get("lyapunov_pairs"), index, sizes))
    blocks: dict[tuple[str, str], dict[str, Any]] = {}
    for j, entry in enumerate(records(document["controller"], "controller"), 1):
        place = f"controller block {j}"
        record(entry, place, ("to", "from"), CONTROLLER)
        pair = names[locate(index, entry.pop("to"), place)], names[locate(index, entry.pop("from"), place)]
        if blocks.setdefault(pair, entry) is not entry:
            raise InputError(f"the controller block from {pair[1]!r} to {pair[0]!r} is given twice")
    static = document["feedback"] == "state" and not any("A" in entry for entry in blocks.values())
    known = {"y": sizes} if static else {}
    dt = None if document.get("dt") == [] else sampling_time(document.get("dt"))
    controller = ControllerData(read_blocks(names, blocks, known), Names(len(names), names), document["feedback"], dt)
    shares = _shares(document["shares"], index) if "shares" in document else None
    return Certified(controller, Certificate(float(gamma), lyapunov, sizes, shares, cost))


def read_design(path: PathLike) -> tuple[dict[str, Any], str | None, Certified | None]:
    """A file's descriptive fields, the digest of its network if it has one, and its controller if it has one."""
    texts = ("message", "method", "solver")
    with about(path):
        optional = (*texts, "network", "gamma", "controller", "lyapunov", "shares", "stats", *_NEWER)
        document = read_document(path, _FORMAT, ("status", "feedback"), optional)
        if document.get("cost") in (None, [], "hinf"):
            document.pop("cost", None)
        require_version_2(document, document, _NEWER, "the top level")
        document.setdefault("cost", "hinf")
        for key, choices in (("status", list(map(str, Status))), ("feedback", FEEDBACKS), ("cost", COSTS)):
            if document[key] not in choices:
                raise InputError(f"{key} must be one of {', '.join(choices)}, not {brief(document[key])}")
        for key, kind in (*((key, str) for key in (*texts, "network")), ("stats", dict)):
            if document.get(key) is not None and not isinstance(document[key], kind):
                raise InputError(f"{key} must be {'text' if kind is str else 'an object'}, not {brief(document[key])}")
        status = Status(document["status"])
        head = {key: document.get(key) or "" for key in (*texts, "feedback", "cost")}
        result = _result(document, head["cost"]) if status in (Status.SOLVED, Status.FEASIBLE) else None
        return ({**head, "status": status, "stats": document.get("stats") or {}}, document.get("network"), result)
