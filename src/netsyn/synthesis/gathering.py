"""The one place outside `admm` that knows that a design may be spread over processes."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TypeVar

import numpy as np

from ..admm.exchange import Exchange
from ..admm.mpi import MpiExchange
from ..model.data import NetworkData
from .options import Options
from .request import Request

Value = TypeVar("Value")


@contextmanager
def processes(network: NetworkData, options: Options) -> Iterator[Exchange]:
    if options.comm is None:
        yield Exchange(len(network), options.flooding)
        return
    pairs = np.vstack([network.couplings, network.allowed])
    with closing(MpiExchange(options.comm, pairs, len(network), options.flooding)) as exchange:
        yield exchange


def gathered(request: Request, own: Value) -> list[Value]:
    """What each process has found for its own subsystems."""
    return request.exchange.collect(own)
