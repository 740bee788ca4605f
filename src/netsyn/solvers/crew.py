"""Spreading independent tasks over threads. The solvers, the kernels and most of NumPy release the GIL."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any


class Crew:
    """Counts its busy threads, so that tasks which spread their own work never exceed the workers together."""

    def __init__(self) -> None:
        self._lock, self._helpers = threading.Lock(), 0

    def _hire(self, wanted: int, workers: int) -> int:
        with self._lock:
            hired = max(min(wanted, workers - 1 - self._helpers), 0)
            self._helpers += hired
        return hired

    def _dismiss(self, _: Any) -> None:
        with self._lock:
            self._helpers -= 1

    def map(self, task: Callable[[Any], Any], items: Sequence[Any], workers: int, least: int = 1) -> list[Any]:
        """The task's result for each item, with up to one thread for every `least` items."""
        if workers == 1 or not (helpers := self._hire(len(items) // least - 1, workers)):
            return [task(item) for item in items]
        results: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))  # shared, so that the threads finish together

        def work() -> None:
            try:
                for j in queue:
                    results[j] = task(items[j])
            finally:
                for _ in queue:  # after an error or Ctrl-C, leave nothing for the other threads
                    pass

        with ThreadPoolExecutor(helpers) as pool:
            futures = [pool.submit(work) for _ in range(helpers)]
            for future in futures:
                future.add_done_callback(self._dismiss)
            work()
            for future in futures:
                future.result()
        return results
