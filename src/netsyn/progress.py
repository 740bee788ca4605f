"""What a search tells the outside while it runs."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from .status import Halt, Halted

log = logging.getLogger("netsyn")
log.addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Progress:
    """One ADMM round, or one alternation of an output-feedback design, as a callback sees it."""

    round: int
    gamma: float  # the largest gamma of any subsystem; no bound unless the edges agree
    bound: float  # the lowest valid bound so far, or infinity
    primal_residual: float
    dual_residual: float
    awake: int  # how many subsystems solved a problem


def columns(history: Sequence[Progress]) -> dict[str, list[Any]]:
    """A history as plain data, with None for infinity."""
    table = {field.name: [getattr(entry, field.name) for entry in history] for field in fields(Progress)}
    return {name: [value if math.isfinite(value) else None for value in values] for name, values in table.items()}


@dataclass
class Report:
    """The running account of a search that takes several descents."""

    callback: Callable[[Progress], Any] | None
    history: list[Progress] = field(default_factory=list)
    rounds: int = 0  # of ADMM, within its steps

    def tell(self, gamma: float, bound: float, awake: int) -> None:
        self.history.append(Progress(len(self.history) + 1, gamma, bound, 0.0, 0.0, awake))
        if self.callback is not None and self.callback(self.history[-1]):
            raise Halted(Halt.CALLBACK)
