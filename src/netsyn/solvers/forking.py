"""Spreading independent solves over forked processes.

Only Clarabel needs them. Threads do less well on its tiny solves: each LAPACK call takes a lock that all
threads of a process share.
"""

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

_CHUNKS = 250  # each is named by one byte, which a process takes from a pipe in one step


def can_fork() -> bool:
    """A child would inherit the locks that other threads hold, and MPI's state, with nobody to release them."""
    return sys.platform == "linux" and threading.active_count() == 1 and "mpi4py.MPI" not in sys.modules


def _share(queue: int, count: int) -> Iterator[int]:
    while chunk := os.read(queue, 1):
        yield from range(chunk[0], count, _CHUNKS)


def _child(task: Callable[[int], Any], count: int, queue: int) -> tuple[int, BinaryIO]:
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about the idle threads of BLAS, which allows fork
        pid = os.fork()
    if not pid:
        try:
            os.close(reading)
            with open(writing, "wb") as stream:
                pickle.dump({j: task(j) for j in _share(queue, count)}, stream)
        finally:
            os._exit(0)
    os.close(writing)
    return pid, open(reading, "rb")


def forked_map(task: Callable[[int], Any], count: int, workers: int) -> list[Any]:
    """task(0), ..., task(count - 1). What a child fails to deliver is done here, so errors surface here too."""
    queue, filling = os.pipe()
    os.write(filling, bytes(range(_CHUNKS)))
    os.close(filling)
    children: list[tuple[int, BinaryIO]] = []
    try:
        with suppress(OSError):  # with fewer processes it only takes longer
            while len(children) < workers - 1:
                children.append(_child(task, count, queue))
        results = {j: task(j) for j in _share(queue, count)}
        for _, stream in children:
            with suppress(EOFError, pickle.UnpicklingError):
                results.update(pickle.load(stream))
    finally:
        os.close(queue)
        for pid, stream in children:
            stream.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)
    return [results[j] if j in results else task(j) for j in range(count)]
