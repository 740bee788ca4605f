"""The options of a design, checked once."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

import numpy as np

from ..admm.rules import RULES
from ..atomic import PathLike, as_path
from ..errors import InputError, brief, suggestion
from ..model.criterion import COSTS, FEEDBACKS
from ..progress import Progress
from ..solvers.choice import SOLVERS
from ..solvers.protocol import Solver

CHOICES = {
    "method": ("auto", "decomposed", "admm", "centralized", "grouped"),
    "solver": SOLVERS,
    "cost": COSTS,
    "feedback": FEEDBACKS,
    "multipliers": ("full", "diagonal"),
    "rule": tuple(RULES),
}
_RANGES = {"tol": (1e-6, 1.0), "max_gain": (1e-50, 1e50), "gamma": (1e-50, 1e50), "time_limit": (1e-9, 1e50)}
_COUNTS = {"max_rounds": 10**9, "workers": 1024}


@dataclass(frozen=True)
class Options:
    """See `netsyn.synthesize`."""

    method: str = "auto"
    solver: str | Solver = "auto"
    feedback: str = "state"
    cost: str = "hinf"
    tol: float = 0.01
    max_gain: float | None = None
    gamma: float | None = None
    multipliers: str = "full"
    rule: str = "level"
    flooding: bool = False
    max_rounds: int = 500
    time_limit: float | None = None
    workers: int = 1
    comm: Any = None
    checkpoint: PathLike | None = None
    callback: Callable[[Progress], Any] | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        for name in given.keys() & {"order", "max_links", "start", "reach"}:
            raise InputError(f"{name} is an option of tune, not of synthesize")
        for name in given.keys() - known:
            raise InputError(f"unknown option {name!r}{suggestion(name, known)}")
        return cls(**given)

    def __post_init__(self) -> None:
        self._check_values()
        self._check_combinations()

    def _check_values(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if name == "solver" and isinstance(value, Solver) and not isinstance(value, type):
                continue
            if not isinstance(value, str) or value not in choices:
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {brief(value)}")
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is None and name != "tol":
                continue
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float | np.integer | np.floating)
                or not low <= value <= high
            ):
                raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {brief(value)}")
            object.__setattr__(self, name, float(value))
        for name, most in _COUNTS.items():
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {brief(value)}")
        if not isinstance(self.flooding, bool):
            raise InputError(f"flooding must be True or False, not {brief(self.flooding)}")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be callable, not {brief(self.callback)}")
        if self.checkpoint is not None:
            as_path(self.checkpoint)

    def _check_combinations(self) -> None:
        for name in ("max_gain", "comm", "checkpoint"):
            if self.output and getattr(self, name) is not None:
                raise InputError(f"{name} applies only to state feedback")
        if self.admm_options and self.method not in ("auto", "admm"):
            raise InputError(f"{self.admm_options[0]} applies only to method 'admm', not {self.method!r}")
        if self.cost == "h2" and (self.flooding or self.rule != "level"):
            raise InputError(
                f"{'flooding' if self.flooding else 'rule'} does not apply to cost 'h2', which is a sum over the "
                "subsystems: there is no common gamma to agree on, and no maximum to find"
            )
        if self.flooding and self.rule == "global":
            raise InputError(
                "rule 'global' needs a mean over the whole network, so it cannot be combined with flooding"
            )
        if self.diagonal and self.method == "centralized" and not self.output:
            raise InputError("multipliers does not apply: centralized state feedback has none")

    @property
    def admm_options(self) -> list[str]:
        """Those of the options given that only ADMM can honour."""
        used = {"comm": self.comm is not None, "checkpoint": self.checkpoint is not None}
        return [name for name, on in (used | {"rule": self.rule != "level", "flooding": self.flooding}).items() if on]

    @property
    def output(self) -> bool:
        return self.feedback == "output"

    @property
    def diagonal(self) -> bool:
        return self.multipliers == "diagonal"
