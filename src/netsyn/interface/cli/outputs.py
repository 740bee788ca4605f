"""The files that a command writes."""

import argparse
import os
from pathlib import Path

from ... import plot
from ...atomic import replacing, require_writable
from ...errors import InputError, optional
from ...model.network import Network
from ..design import Design

_READ, _WRITTEN = ("network", "start"), ("output", "plot", "checkpoint")


def require_outputs(arguments: argparse.Namespace) -> None:
    """Refuse, before any solving, what could not be written or would overwrite something else of this run."""
    paths = {role: getattr(arguments, role, None) for role in _READ + _WRITTEN}
    seen: dict[Path, str] = {}
    for role, path in paths.items():
        if path is not None and (other := seen.setdefault(Path(os.path.realpath(path)), role)) != role:
            raise InputError(f"{path} is named both as the {other} and as the {role} file")
        if path is not None and role in _WRITTEN:
            require_writable(path)
    if paths["plot"] is not None:
        optional("matplotlib.figure", "plot")
        if Path(paths["plot"]).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"cannot draw {paths['plot']}: the name must end in .png, .svg or .pdf")


def draw(network: Network, design: Design, path: str) -> None:
    with replacing(path) as stream:
        plot.overview(network, design).savefig(stream, format=Path(path).suffix[1:].lower(), dpi=110)
