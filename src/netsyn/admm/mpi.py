"""How agents talk when they are spread over MPI ranks."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import distributions
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, Ints, spans
from ..conditions.structure import Ends
from ..errors import InputError, brief, optional
from .exchange import Exchange, connected_graph
from .partition import partition

Result = TypeVar("Result")

# How many ranks were started: by Open MPI, by MPICH and its kin, by MVAPICH, and by Slurm, within which those may run.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def _mismatch(mpi: Any, variable: str) -> InputError:
    return InputError(
        f"the launcher started {os.environ[variable]} ranks ({variable}), but mpi4py's library, {mpi.get_vendor()[0]}, "
        "is of another MPI and cannot connect them. Use that library's own mpiexec; or, for a cluster's MPI, "
        "uninstall the 'mpich' package, which hides it"
    )


def _started() -> Any:
    """mpi4py's module. Under Open MPI's launcher the `mpich` package would abort, so it is caught before it starts."""
    if _LAUNCHED[0] not in os.environ or "mpi4py.MPI" in sys.modules or not any(distributions(name="mpich")):
        return optional("mpi4py.MPI", "mpi")
    optional("mpi4py", "mpi").rc(initialize=False, finalize=True)
    mpi = optional("mpi4py.MPI", "mpi")
    if mpi.get_vendor()[0] == "MPICH":
        raise _mismatch(mpi, _LAUNCHED[0])
    mpi.Init_thread()
    return mpi


def world() -> Any:
    """All ranks. Under another MPI's launcher each would be alone in its world, and repeat the whole design."""
    mpi, variable = _started(), next((name for name in _LAUNCHED if name in os.environ), None)
    if mpi.COMM_WORLD.size == 1 and variable and os.environ[variable] != "1":
        raise _mismatch(mpi, variable)
    return mpi.COMM_WORLD


def _collected(comm: Any, value: Any, failure: BaseException | None = None) -> list[Any]:
    """Every rank's value, unless one brings a failure. Then all raise the first, so that none hangs."""
    values, failures = zip(*comm.allgather((value, failure and _sendable(failure))))
    for rank, theirs in enumerate(failures):
        if theirs is not None:
            raised = failure if failure is not None and rank == comm.rank else theirs
            raised.add_note(f"on MPI rank {rank}")
            raise raised
    return list(values)


def together(comm: Any, task: Callable[[], Result]) -> Result:
    """Run a task on every rank. If it raises on any, raise on all."""
    try:
        result = task()
    except BaseException as error:
        _collected(comm, None, error)
    _collected(comm, None)
    return result


def _sendable(error: BaseException) -> BaseException:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


class MpiExchange(Exchange):
    """Ranks send only the copies on cut edges, and only to the ranks across them."""

    def __init__(self, comm: Any, pairs: Ints, count: int, flooding: bool) -> None:
        self._mpi = optional("mpi4py.MPI", "mpi")
        if not isinstance(comm, self._mpi.Intracomm):
            raise InputError(f"comm must be an mpi4py communicator, not {brief(comm)}")
        if comm == self._mpi.COMM_WORLD:
            world()
        if comm.size > count:
            raise InputError(f"there are {comm.size} MPI ranks, but only {count} subsystems")
        self._told = False  # the error that is on its way up has reached every rank
        self._comm = comm.Dup()  # keeps our messages apart from the caller's
        self._flooding, self.rank, self.ranks = flooding, comm.rank, comm.size
        self._part = partition(pairs, count, self.ranks)
        self.mine = self._part == self.rank
        between = self._part[pairs]
        between = between[between[:, 0] != between[:, 1]]
        self._neighbours = connected_graph(between, self.ranks)[[self.rank]].indices.tolist()
        # A KeyboardInterrupt between two collectives would leave the other ranks waiting.
        self._handler = None
        if threading.current_thread() is threading.main_thread():
            self._handler = signal.signal(signal.SIGINT, self._note_interrupt)

    def connect(self, ends: Ends) -> None:
        # Both ranks list the edges between them in the same order.
        owner = self._part[ends.node]
        facing = owner[np.arange(len(ends)) ^ 1]
        cut = {rank: np.flatnonzero((owner == self.rank) & (facing == rank)) for rank in self._neighbours}
        self._cut = {rank: here for rank, here in cut.items() if len(here)}

    def _swap(self, messages: dict[int, Floats]) -> dict[int, Floats]:
        replies = {rank: np.empty_like(message) for rank, message in messages.items()}
        requests = [self._comm.Irecv(reply, rank) for rank, reply in replies.items()]
        requests += [self._comm.Isend(message, rank) for rank, message in messages.items()]
        self._mpi.Request.Waitall(requests)
        self.bytes_sent += sum(message.nbytes for message in messages.values())
        return replies

    def fill(self, flat: Floats, start: Ints) -> None:
        def entries(ends: Ints) -> Ints:
            return spans(start[ends], start[ends + 1] - start[ends])

        for rank, reply in self._swap({rank: flat[entries(here)] for rank, here in self._cut.items()}).items():
            flat[entries(self._cut[rank] ^ 1)] = reply

    def maximum(self, reports: Floats) -> Floats:
        known = reports.max(axis=1)
        if not self._flooding:
            self._comm.Allreduce(self._mpi.IN_PLACE, known, self._mpi.MAX)
            return known
        for _ in range(self.ranks - 1):
            known = np.max([known, *self._swap(dict.fromkeys(self._neighbours, known)).values()], axis=0)
        return known

    def collect(self, value: Any) -> list[Any]:
        self._told = True
        values = _collected(self._comm, value)
        self._told = False
        return values

    @contextmanager
    def in_step(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self._told:
                raise
            _collected(self._comm, None, error)
        self.collect(None)

    def _note_interrupt(self, *_: object) -> None:
        self.interrupted = True

    def close(self) -> None:
        self._comm.Free()
        if self._handler is not None:
            signal.signal(signal.SIGINT, self._handler)
