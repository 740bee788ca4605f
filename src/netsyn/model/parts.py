"""The pieces that a network is described with."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError, brief
from .blocks import COUPLED, PLANT
from .matrices import as_array


def checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"{what} must be a non-empty string, not {brief(name)}")
    return str(name)


def place_of(to: str, source: str) -> str:
    """How messages refer to a subsystem, or to the coupling between two."""
    return f"subsystem {to!r}" if to == source else f"coupling from {source!r} to {to!r}"


@dataclass(frozen=True, eq=False)
class Subsystem:
    """One subsystem's own matrices. Only A is required; an absent matrix is zero.

    With the couplings' terms added, dx/dt = A x + Bw w + Bu u, z = Cz x + Dzw w + Dzu u and
    y = Cy x + Dyw w + Dyu u. In discrete time, x at the next sample takes the place of dx/dt.
    """

    name: str
    A: Any = None
    _: KW_ONLY
    Bu: Any = None
    Bw: Any = None
    Cz: Any = None
    Dzu: Any = None
    Dzw: Any = None
    Cy: Any = None
    Dyw: Any = None
    Dyu: Any = None

    def __post_init__(self) -> None:
        name = checked_name(self.name, "a subsystem's name")
        for key in PLANT:
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, as_array(value, f"subsystem {name!r}: {key}"))
        if self.A is None:
            raise InputError(f"subsystem {name!r}: A is missing; every subsystem needs at least one state")


@dataclass(frozen=True, eq=False)
class Coupling:
    """How the state and the disturbance of `source` enter dx/dt, z and y of `to`, and its control dx/dt and z."""

    to: str
    source: str
    _: KW_ONLY
    A: Any = None
    Bw: Any = None
    Cz: Any = None
    Dzw: Any = None
    Cy: Any = None
    Dyw: Any = None
    Bu: Any = None
    Dzu: Any = None

    def __post_init__(self) -> None:
        to = checked_name(self.to, "a coupling's receiver")
        if to == checked_name(self.source, "a coupling's source"):
            raise InputError(f"subsystem {to!r} is coupled to itself; put those terms in its own matrices")
        for key in COUPLED:
            if (value := getattr(self, key)) is not None:
                object.__setattr__(self, key, as_array(value, f"{place_of(to, self.source)}: {key}"))
