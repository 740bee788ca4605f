"""The level, the margin and the decision to stop. They depend on network-wide maxima alone."""

from dataclasses import dataclass

PERIOD = 5  # rounds between changes of the level and of the metrics
MARGIN = 0.1

@dataclass
class Schedule:
    floor: float  # no level need be lower: a bound this low is good enough
    resolution: float  # the relative step in gamma that is no longer worth taking
    level: float
    top: float  # the largest gamma of any agent at the end of the last period
    step: float = 0.16
    best: float = float("inf")  # the lowest bound so far
    rounds: int = 0
    agreed: bool = False  # all edges have agreed at some time in this period
    done: bool = False

    @property
    def margin(self) -> float:
        return MARGIN * self.step

    def advance(self, top: float, spread: float, agreed: bool) -> None:
        """Take in a round: the largest gamma, the largest disagreement on it, and whether all edges agree."""
        self.rounds += 1
        if agreed:
            self.best, self.agreed = min(self.best, top), True
        if self.best <= self.floor * (1 + self.resolution / 4):
            self.done = True
        elif self.rounds % PERIOD == 0:
            stalled = abs(top - self.top) < self.top * self.step / 16 and spread < top * self.step / 16
            if self.agreed and stalled:
                self.done = self.step <= self.resolution
                self.step /= 2
            self.top, self.agreed = max(top, self.floor), False
            self.level = max((1 - self.step) * min(top, self.best), self.floor)
