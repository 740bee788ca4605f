"""The level, the margin and the decision to stop. They depend on network-wide maxima alone."""

import math
from dataclasses import dataclass

PERIOD = 5  # rounds between changes of the level and of the metrics
FIRST_STEP = 0.16
_PATIENCE = 4  # periods without agreement, after which the level is lifted


@dataclass
class Schedule:
    """Aims the level `step` below the worst gamma, and halves the step whenever progress stalls."""

    floor: float  # no level need be lower: a bound this low is good enough
    resolution: float  # the relative step that is no longer worth halving
    level: float
    top: float  # the largest gamma at the end of the last period
    step: float = FIRST_STEP
    weight: float = 8.0  # of gamma / top against the edges' penalties
    enough: float = 0.0  # a bound that ends the run although it is above the floor
    cautious: bool = False  # the step began small, and grows while the level is met
    best: float = math.inf  # the lowest bound so far
    earlier_best: float = math.inf  # the same, after the last period with agreement
    rounds: int = 0
    waited: int = 0  # periods since then
    agreed: bool = False  # all edges have agreed at some time in this period
    done: bool = False

    @property
    def margin(self) -> float:
        return 0.04 * math.sqrt(self.step)

    def advance(self, top: float, spread: float, agreed: bool) -> None:
        """Take in a round: the largest gamma, the largest disagreement on it, and whether all edges agree."""
        self.rounds += 1
        if agreed:
            self.best, self.agreed = min(self.best, top), True
        if self.best <= max(self.floor * (1 + self.resolution / 4), self.enough):
            self.done = True
        elif self.rounds % PERIOD == 0:
            self._end_period(max(top, self.floor), spread)

    def _refine(self) -> None:
        self.done = self.step <= self.resolution
        self.step, self.cautious = self.step / 2, False

    def _end_period(self, top: float, spread: float) -> None:
        gained = 1 - self.best / self.earlier_best if self.best < math.inf else 0.0
        if self.waited < _PATIENCE:
            stalled = max(abs(top - self.top), spread) < top * self.step / 16
        else:
            stalled = gained < self.step / 2
        if self.agreed and stalled:
            self._refine()
            self.weight *= 2
        if self.agreed and (stalled or gained > self.step / 16):
            self.waited, self.earlier_best = 0, self.best
        else:
            self.waited += 1
        if self.cautious and top <= self.level * (1 + self.step / 4):
            self.step = min(2 * self.step, FIRST_STEP)
        self.top, self.agreed = top, False
        if self.waited < _PATIENCE:
            self.level = max((1 - self.step) * min(top, self.best), self.floor)
        elif self.waited % _PATIENCE == 0:
            # A level above every gamma leaves a feasibility problem with room, which ADMM settles quickly.
            self.level = min(max(self.level, top) * (1 + self.step / 4), self.best * (1 - self.step / 8))
            self.weight = max(self.weight / 2, 1.0)
            if self.waited >= 4 * _PATIENCE and self.best < math.inf:
                self._refine()
                self.waited = _PATIENCE
