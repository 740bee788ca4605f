"""Running many solves: which solver, on how many workers, until when, and how long it took."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from ..conic.problem import ConicProblem
from .clarabel import Clarabel
from .forking import can_fork, forked_map
from .protocol import Solution, Solver, SolveRequest, SolverInstance

Result = TypeVar("Result")
_WORTH_A_PROCESS = 100  # solves


class OutOfTime(Exception):
    """The time limit has passed."""


@dataclass
class Tally:
    """Solves, and seconds per phase. Set-up and solve times add up over workers."""

    solves: int = 0
    seconds: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("compile", "setup", "solve", "check"), 0.0)
    )
    lock: Any = field(default_factory=threading.Lock)

    def add(self, phase: str, seconds: float, solves: int = 0) -> None:
        with self.lock:
            self.seconds[phase] += seconds
            self.solves += solves

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.add(phase, time.perf_counter() - began)


@dataclass(frozen=True)
class Runner:
    solver: Solver
    workers: int = 1
    deadline: float = float("inf")  # on the clock of time.perf_counter
    tally: Tally = field(default_factory=Tally)

    @property
    def interior(self) -> bool:
        """Whether the solver returns a point well inside the cones when the objective leaves room."""
        return getattr(self.solver, "interior", False)

    def remaining(self) -> float:
        if (seconds := self.deadline - time.perf_counter()) <= 0:
            raise OutOfTime
        return seconds

    def unhurried(self) -> "Runner":
        return replace(self, deadline=float("inf"))

    def setup(self, problem: ConicProblem, request: SolveRequest) -> SolverInstance:
        began = time.perf_counter()
        instance = self.solver.setup(problem, request)
        self.tally.add("setup", time.perf_counter() - began)
        return instance

    def record(self, seconds: Sequence[float]) -> None:
        self.tally.add("solve", sum(seconds), len(seconds))

    def _timed(self, problem: ConicProblem, request: SolveRequest) -> tuple[Solution, float, float]:
        began = time.perf_counter()
        instance = self.solver.setup(problem, request)
        self.remaining()
        ready = time.perf_counter()
        return instance.solve(problem.q, problem.b), ready - began, time.perf_counter() - ready

    def solve(self, problem: ConicProblem, request: SolveRequest) -> Solution:
        """Solve one problem, which may be large, within the time that is left."""
        return self.solve_each(lambda _: problem, 1, replace(request, seconds=self.remaining()))[0]

    def solve_each(self, problem: Callable[[int], ConicProblem], count: int, request: SolveRequest) -> list[Solution]:
        """Solve problem(0), ..., problem(count - 1), each on an instance that is not kept."""

        def task(j: int) -> tuple[Solution, float, float]:
            self.remaining()
            return self._timed(problem(j), request)

        workers = min(self.workers, count // _WORTH_A_PROCESS)
        if workers > 1 and isinstance(self.solver, Clarabel) and can_fork():
            results = forked_map(task, count, workers)
        else:
            results = self.map(task, count)
        self.tally.add("setup", sum(setup for _, setup, _ in results))
        self.record([seconds for _, _, seconds in results])
        return [solution for solution, _, _ in results]

    def map(self, task: Callable[[int], Result], count: int) -> list[Result]:
        """task(0), ..., task(count - 1), spread over the workers. Both solvers release the GIL."""
        results: list[Any] = [None] * count
        queue = iter(range(count))  # shared, so that the threads finish together

        def work() -> None:
            try:
                for j in queue:
                    self.remaining()
                    results[j] = task(j)
            finally:
                for _ in queue:  # after an error or Ctrl-C, leave nothing for the other threads
                    pass

        helpers = min(self.workers, count // 4) - 1
        if helpers < 1:
            work()
            return results
        with ThreadPoolExecutor(helpers) as pool:
            futures = [pool.submit(work) for _ in range(helpers)]
            work()
            for future in futures:
                future.result()
        return results
