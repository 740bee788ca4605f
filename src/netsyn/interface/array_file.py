"""MATLAB and NumPy files that hold lumped matrices and a partition."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np

from ..atomic import PathLike, as_path
from ..errors import InputError
from ..model.blocks import PLANT
from ..model.lumped import from_lumped
from ..model.matrices import as_sparse
from ..model.network import Network
from .json_file import read_bytes, record, require_size

_SIZES = {"nx": "x", "nu": "u", "nw": "w", "nz": "z", "ny": "y"}


def _numpy(stream: io.BytesIO) -> dict[str, Any]:
    require_size(sum(member.file_size for member in zipfile.ZipFile(stream).infolist()))
    with np.lib.npyio.NpzFile(stream, allow_pickle=False) as arrays:
        return dict(arrays)


def _matlab(stream: io.BytesIO) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if stream.getvalue().startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's version 7.3 files are not supported; save it with the -v7 option")
    require_size(sum(8 * int(np.prod(shape, dtype=float)) for _, shape, kind in whosmat(stream) if kind != "sparse"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {key: value for key, value in loadmat(stream).items() if not key.startswith("__")}


def _names(array: Any) -> list[Any]:
    """From an array of strings, a blank-padded character matrix or a cell array."""
    cells = [np.ravel(cell).tolist() for cell in np.ravel(array)]
    return [cell[0].rstrip(" ") if len(cell) == 1 and isinstance(cell[0], str) else cell for cell in cells]


def read_arrays(path: PathLike) -> Network:
    suffix, stream = as_path(path).suffix.lower(), io.BytesIO(read_bytes(path))
    try:
        arrays = _matlab(stream) if suffix == ".mat" else _numpy(stream)
    except InputError:
        raise
    except Exception as error:  # the readers raise a dozen kinds on a damaged file
        raise InputError(f"not a readable {suffix} file of plain arrays ({error})") from error
    record(arrays, "the variables", ("A", "nx"), [*list(PLANT)[1:], *list(_SIZES)[1:], "names", "links", "dt"])
    partition = {signal: arrays[key] for key, signal in _SIZES.items() if key in arrays}
    names = _names(arrays["names"]) if "names" in arrays else None
    dt = arrays["dt"].item() if "dt" in arrays else None
    network = from_lumped(partition, names=names, dt=dt, **{key: arrays.get(key) for key in PLANT})
    if "links" not in arrays:
        return network
    allowed = as_sparse(arrays["links"], "links (an adjacency matrix)", (len(network),) * 2)
    return network.with_links([(network.names[i], network.names[k]) for i, k in zip(*allowed.nonzero())])
