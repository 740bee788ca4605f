"""Network files."""

from typing import Any

from ..atomic import PathLike, as_path
from ..errors import InputError, brief
from ..model.blocks import COUPLED, PLANT
from ..model.network import Network, data_of
from ..model.parts import Coupling, Subsystem
from .array_file import read_arrays
from .json_file import about, read_document, record, records, write_document

_FORMAT = "netsyn-network"


def _subsystem(number: int, entry: Any) -> Subsystem:
    named = isinstance(entry, dict) and isinstance(entry.get("name"), str)
    return Subsystem(**record(entry, f"subsystem {brief(entry['name']) if named else number}", ["name"], PLANT))


def _coupling(number: int, entry: Any) -> Coupling:
    place = f"coupling {number}"
    if isinstance(entry, dict) and {"to", "from"} <= entry.keys():
        place = f"coupling from {brief(entry['from'])} to {brief(entry['to'])}"
        for key in ("Bu", "Dzu"):
            if entry.pop(key, None) not in (None, []):
                raise InputError(f"{place}: {key} is not supported; a control input acts on its own subsystem only")
    entry = record(entry, place, ("to", "from"), COUPLED)
    return Coupling(entry.pop("to"), entry.pop("from"), **entry)


def load(path: PathLike) -> Network:
    """Read a network from a JSON file, or from lumped matrices in a .mat or .npz file. No code is ever run."""
    with about(path):
        if as_path(path).suffix.lower() in (".mat", ".npz"):
            return read_arrays(path)
        document = read_document(path, _FORMAT, ["subsystems"], ("couplings", "links"))
        subsystems, couplings, links = (
            enumerate(records(document.get(key), key), 1) for key in ("subsystems", "couplings", "links")
        )
        pairs = [(record(link, f"link {j}", ("to", "from"))["to"], link["from"]) for j, link in links]
        return Network(
            [_subsystem(*entry) for entry in subsystems],
            [_coupling(*entry) for entry in couplings],
            None if document.get("links") is None else pairs,
        )


def save(network: Network, path: PathLike) -> None:
    """Write a network as a JSON file, atomically."""
    if as_path(path).suffix.lower() in (".mat", ".npz"):
        raise InputError(f"cannot write {path}: networks are saved as JSON, so name the file .json")

    def matrices(part: Any) -> dict[str, Any]:
        return {key: matrix for key in PLANT if (matrix := getattr(part, key, None)) is not None}

    data = data_of(network)
    content: dict[str, Any] = {
        "subsystems": [{"name": part.name, **matrices(part)} for part in network.subsystems],
        "couplings": [{"to": part.to, "from": part.source, **matrices(part)} for part in network.couplings],
    }
    if data.links is not None:
        content["links"] = [{"to": to, "from": source} for to, source in network.links]
    write_document(path, _FORMAT, content)
