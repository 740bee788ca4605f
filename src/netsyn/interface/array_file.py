"""MATLAB and NumPy files that hold lumped matrices and a partition."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..atomic import PathLike, as_path
from ..errors import InputError
from ..model.blocks import PLANT
from ..model.lumped import from_lumped
from ..model.matrices import as_array, as_sparse
from ..model.network import Network
from .json_file import read_bytes, record, require_size

_SIZES = {"nx": "x", "nu": "u", "nw": "w", "nz": "z", "ny": "y"}
_HEADER, _COMPRESSED = 128, 15  # of a MATLAB file since version 5: the header's length, and an element's type


def _numpy(data: bytes) -> dict[str, Any]:
    require_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    with np.lib.npyio.NpzFile(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def _require_unpacked_size(data: bytes) -> None:
    """A variable's shape does not tell its size if it is sparse, logical or a cell array."""
    tag = {b"IM": "<II", b"MI": ">II"}.get(data[_HEADER - 2 : _HEADER])
    at, total = _HEADER, 0
    while tag and at + 8 <= len(data):
        kind, length = struct.unpack_from(tag, data, at)
        stream, start, at = zlib.decompressobj(), at + 8, at + 8 + length
        for piece in range(start, min(at, len(data)), 2**16) if kind == _COMPRESSED else ():
            total += len(stream.decompress(data[piece : min(piece + 2**16, at)]))
            require_size(total)


def _require_plain(name: str, value: Any) -> None:
    """Refuse MATLAB's objects, whose contents only MATLAB can read."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        texts = [part.decode("latin-1") if isinstance(part, bytes) else part for part in value.ravel()[0]]
        *called, _, kind = (text for text in texts if isinstance(text, str))
        name = called[0] if called and called[0] else name
        advice = f"save cellstr({name}) in its place" if kind == "string" else "save plain matrices in its place"
        raise InputError(f"{name} holds a MATLAB {kind} object, which only MATLAB can read; {advice}")
    for cell in value.ravel() if isinstance(value, np.ndarray) and value.dtype == object else ():
        _require_plain(name, cell)


def _matlab(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's version 7.3 files are not supported; save it with the -v7 option")
    _require_unpacked_size(data)
    with suppress(TypeError):  # SciPy cannot list a file that holds an object
        listed = whosmat(io.BytesIO(data))
        require_size(
            sum(8 * math.prod(map(int, shape)) for _, shape, kind in listed if kind not in ("sparse", "logical"))
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        arrays = {key: value for key, value in loadmat(io.BytesIO(data)).items() if not key.startswith("__")}
    for name, value in arrays.items():
        _require_plain(name, value)
    return arrays


def _names(array: Any) -> list[Any]:
    """From an array of strings, a blank-padded character matrix or a cell array."""
    cells = [np.ravel(cell).tolist() for cell in np.ravel(array)]
    return [cell[0].rstrip(" ") if len(cell) == 1 and isinstance(cell[0], str) else cell for cell in cells]


def _is_empty(value: Any) -> bool:
    blank = isinstance(value, np.ndarray) and value.dtype.kind == "U" and value.size == 1 and not value.item()
    return blank or 0 in np.shape(value)


def _compact(value: Any) -> Any:
    """A large logical matrix would take eight times the memory as dense real numbers."""
    small = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype in (bool, np.uint8)
    return sp.csr_array(value) if small else value


def _sampling_time(value: Any) -> float | None:
    """MATLAB and python-control write 0 for continuous time."""
    if (dt := as_array(value, "dt")) is not None and dt.size > 1:
        raise InputError(f"dt must be one number, but it holds {dt.size}")
    return None if dt is None else dt.item() or None


def read_arrays(path: PathLike) -> Network:
    """An empty variable always means that there is none: no such matrix or signal, no names, no dt, no links."""
    suffix, data = as_path(path).suffix.lower(), read_bytes(path)
    try:
        arrays = _matlab(data) if suffix == ".mat" else _numpy(data)
    except InputError:
        raise
    except Exception as error:  # the readers raise a dozen kinds on a damaged file
        raise InputError(f"not a readable {suffix} file of plain arrays ({error})") from error
    record(arrays, "the variables", ("A", "nx"), [*list(PLANT)[1:], *list(_SIZES)[1:], "names", "links", "dt"])
    given = {key: value for key, value in arrays.items() if not _is_empty(value)}
    for key in sorted({"A", "nx"} - given.keys()):
        raise InputError(f"{key} is empty; every subsystem needs at least one state")
    network = from_lumped(
        {signal: given[key] for key, signal in _SIZES.items() if key in given},
        names=_names(given["names"]) if "names" in given else None,
        dt=_sampling_time(given.get("dt")),
        **{key: _compact(given.get(key)) for key in PLANT},
    )
    if "links" not in arrays:
        return network
    allowed = as_sparse(_compact(given.get("links")), "links (an adjacency matrix)", (len(network),) * 2)
    return network.with_links([(network.names[i], network.names[k]) for i, k in zip(*allowed.nonzero())])
