"""What the command shows while it works, and afterwards."""

import logging
import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from numba.core import event
from tqdm import tqdm

from ...progress import Progress, log
from ..design import Design

_NORMS = {"hinf": "H-infinity", "h2": "H2"}


class _Bar(tqdm):
    monitor_interval = 0  # tqdm's monitor thread would keep the workers from being processes


@contextmanager
def without_native_noise() -> Iterator[None]:
    """Discard what compiled code writes to standard error. Clarabel reports there the panics that we recover from."""
    try:
        own = sys.stderr.fileno() == 2
    except (AttributeError, OSError):
        own = False
    if not own:
        yield
        return
    sys.stderr.flush()
    with open(os.dup(2), "w", buffering=1, errors="backslashreplace") as original, open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)
        try:
            with redirect_stderr(original):
                yield
        finally:
            os.dup2(original.fileno(), 2)


class _CompileNotices(logging.Handler, event.Listener):
    """The log tells of the native solver, and numba of the small kernels."""

    _said = False

    def _say(self, text: str) -> None:
        self._said = True
        _Bar.write(f"netsyn: {text}", file=sys.stderr)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "compiling"):
            self._say(record.getMessage())

    def on_start(self, _: event.Event) -> None:
        if not self._said:
            self._say("compiling kernels, which is needed only once")

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compile_notices(shown: bool) -> Iterator[None]:
    """Say when netsyn is compiling, which would otherwise look like a hang."""
    if not shown:
        yield
        return
    handler, level = _CompileNotices(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with event.install_listener("numba:compile", handler):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def progress_bar(doing: str, most_rounds: int | None, shown: bool = True) -> Iterator[Callable[[Progress], None]]:
    """A callback that draws on a terminal, and nowhere else."""
    shown = shown and sys.stderr is not None and sys.stderr.isatty()
    count = "{bar} {n}/{total} rounds at most" if most_rounds else "round {n}"
    layout = "{desc}: " + count + " [{elapsed}]{postfix}"
    with (
        compile_notices(shown),
        _Bar(total=most_rounds, desc=doing, bar_format=layout, leave=False, miniters=0, disable=not shown) as bar,
    ):

        def draw(progress: Progress) -> None:
            best = f"best gamma {progress.bound:.5g}" if math.isfinite(progress.bound) else "no bound yet"
            bar.set_postfix_str(best, refresh=False)
            bar.update(progress.round - bar.n)

        yield draw


def _method(design: Design) -> str:
    ran = design.method + f" with {design.solver}" * (design.solver != "none")
    counts = [f"{design.stats[what]} {what}" for what in ("alternations", "rounds") if design.stats.get(what)]
    return ", ".join([ran, f"{design.feedback} feedback", f"{_NORMS[design.cost]} cost", *counts])


def _rounded(value: float, digits: int, direction: str) -> str:
    return f"{float(Context(digits, direction).create_decimal(repr(float(value)))):.{digits}g}"


def rounded_up(gamma: float) -> str:
    """A printed bound must be a bound too."""
    return _rounded(gamma, 6, ROUND_CEILING)


def _time(design: Design) -> str:
    seconds = design.stats["seconds"]
    if design.solver == "none":
        return f"{seconds['total']:.2f} s"
    return (
        f"{seconds['total']:.2f} s: compile {seconds['compile']:.2f}, "
        f"solve {seconds['setup'] + seconds['solve']:.2f}, check {seconds['check']:.2f}"
    )


def summary(design: Design) -> str:
    stats = design.stats
    lower = f" (lower bound {_rounded(stats['lower_bound'], 5, ROUND_FLOOR)})" if stats.get("lower_bound") else ""
    lines = {
        "status": f"{design.status}, certificate checked" + f": {design.message}" * bool(design.message),
        "gamma": f"{rounded_up(design.gamma)}{lower}",
        "largest gain": f"{design.controller.largest_gain:.4g}",
        "fastest pole": stats.get("fastest_pole") and f"{stats['fastest_pole']:.4g}",
        "links": stats.get("links"),
        "method": _method(design),
        "time": _time(design),
    }
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items() if text is not None)
