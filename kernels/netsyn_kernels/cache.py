"""Keeping compiled kernels on disk. Whatever goes wrong here, the kernel is simply compiled again.

numba's own cache notices a change only in the file of the cached function, runs whatever a damaged file holds,
raises on a full disk, and ignores a filled folder that it cannot write to.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

_PACKAGE = Path(__file__).resolve().parent
_CHECKSUM = hashlib.sha256().digest_size


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


@cache
def _sources(folder: Path) -> str | None:
    """A digest of all the code that a kernel in this folder can contain."""
    try:
        return _digest(*(path.read_bytes() for path in [*sorted(folder.glob("*.py")), _PACKAGE / "jit.py"]))
    except OSError:
        return None


def folders() -> list[Path]:
    """Where compiled kernels are looked for. The first that takes a file gets the new ones."""
    own = f"netsyn_{_digest(str(_PACKAGE))}"
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return [Path(chosen, own), _PACKAGE / "__pycache__"]
    return [_PACKAGE / "__pycache__", Path(AppDirs("numba", False).user_cache_dir, own)]


def _write(path: Path, content: bytes) -> bool:
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        os.replace(draft, path)
    except OSError:
        return False
    finally:
        with suppress(OSError):
            draft.unlink()
    return True


class KernelCache:
    """Stands in for the cache of one numba dispatcher. `variant` is whatever else decides the machine code."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], variant: Any = None) -> None:
        self._name = f"{function.__module__.removeprefix('netsyn_kernels.')}.{function.__name__}"
        self._sources, self._variant = _sources(Path(function.__code__.co_filename).parent), variant

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        checked = bool(numba.config.BOUNDSCHECK)  # type: ignore[attr-defined]
        build = _digest(str(signature), codegen.magic_tuple(), tools, checked, self._variant)
        return f"{self._name}-{self._sources}-{build}.kernel"

    def stored(self, signature: Any, codegen: Any) -> bytes | None:
        """The saved kernel, if an undamaged one was built from today's sources for this processor."""
        for folder in folders() if self._sources else []:
            with suppress(OSError):
                content = (folder / self._file_name(signature, codegen)).read_bytes()
                if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                    return content[_CHECKSUM:]
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (payload := self.stored(signature, context.codegen())) is None:
            return None
        context.refresh()
        return CompileResult._rebuild(context, *pickle.loads(payload))  # noqa: SLF001

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._sources or result.library.has_dynamic_globals:
            return
        payload, name = dumps(result._reduce()), self._file_name(signature, result.codegen)  # noqa: SLF001
        for folder in folders():
            if _write(folder / name, hashlib.sha256(payload).digest() + payload):
                with suppress(OSError):
                    for old in folder.glob(f"{self._name}-*.kernel"):
                        if f"-{self._sources}-" not in old.name:
                            old.unlink()
                return
