"""Writing a file so that a crash leaves either the old contents or the new."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import InputError, brief

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"expected a file name, not {brief(path)}")
    return Path(path)


def _is_stream(path: Path) -> bool:
    """Whether the path is a device or a pipe, which must be written to and not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def _scratch(target: Path) -> Path:
    return target.parent / f".netsyn-{uuid.uuid4().hex}.tmp"


@contextmanager
def _explained(path: PathLike) -> Iterator[Path]:
    try:
        if as_path(path).is_dir() or str(path).endswith(("/", os.sep)):
            raise InputError(f"cannot write {path}: it is a folder")
        yield Path(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def require_writable(path: PathLike) -> None:
    """Find out now, and not after a long solve, that a file cannot be written."""
    with _explained(path) as target:
        if not _is_stream(target):
            scratch = _scratch(target.resolve())
            scratch.touch()
            scratch.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of the file once the block ends without an error."""
    with _explained(path) as target:
        if _is_stream(target):
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        scratch = _scratch(target)
        try:
            with scratch.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
