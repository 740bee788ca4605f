"""What a search tells the outside while it runs."""

import logging
from dataclasses import dataclass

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
