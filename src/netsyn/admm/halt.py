"""Why a search may end before its stopping rule is met."""

from enum import StrEnum


class Halt(StrEnum):
    """Each reads as the end of "stopped by ...". When several apply, the last one is reported."""

    NONE = ""
    NUMERICS = "the solver's numerical trouble"
    ROUNDS = "the round limit"
    TIME = "the time limit"
    CALLBACK = "the callback"
    INTERRUPT = "an interrupt"
    ERROR = "an error"

    @property
    def is_external(self) -> bool:
        """Whether it must end the whole design, and not just one run within it."""
        return self not in (Halt.NONE, Halt.NUMERICS, Halt.ROUNDS)
