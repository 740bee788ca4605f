"""Which norm is bounded, and in which kind of time."""

from dataclasses import dataclass

COSTS = ("hinf", "h2")
FEEDBACKS = ("state", "output")


@dataclass(frozen=True)
class Criterion:
    """The one value that tells the conditions, the bounds and the check what gamma means."""

    cost: str = "hinf"
    dt: float | None = None  # the sampling time; None is continuous time

    @property
    def h2(self) -> bool:
        return self.cost == "h2"

    @property
    def discrete(self) -> bool:
        return self.dt is not None
