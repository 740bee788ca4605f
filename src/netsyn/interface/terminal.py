"""What the command shows: a progress bar, and a summary."""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr

from tqdm import tqdm

from ..progress import Progress
from .design import Design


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


@contextmanager
def progress_bar(most_rounds: int, shown: bool) -> Iterator[Callable[[Progress], None]]:
    """A callback that draws on a terminal, and nowhere else."""
    layout = "{desc}: {bar} {n}/{total} rounds at most [{elapsed}]{postfix}"
    with _Bar(
        total=most_rounds, desc="designing", bar_format=layout, leave=False, disable=None if shown else True
    ) as bar:

        def draw(progress: Progress) -> None:
            bound = f"{progress.bound:.5g}" if math.isfinite(progress.bound) else "none yet"
            bar.set_postfix_str(f"bound {bound}, {progress.awake} awake", refresh=False)
            bar.update(progress.round - bar.n)

        yield draw


def summary(design: Design) -> str:
    stats, seconds = design.stats, design.stats["seconds"]
    counts = [f"{stats[what]} {what}" for what in ("alternations", "rounds") if stats.get(what)]
    lower = f" (lower bound {stats['lower_bound']:.5g})" if stats.get("lower_bound") else ""
    lines = {
        "status": f"{design.status}, certificate checked" + f": {design.message}" * bool(design.message),
        "gamma": f"{design.gamma:.6g}{lower}",
        "largest gain": f"{design.controller.largest_gain:.4g}",
        "method": ", ".join([f"{design.method} with {design.solver}", f"{design.feedback} feedback", *counts]),
        "time": f"{seconds['total']:.2f} s: compile {seconds['compile']:.2f}, "
        f"solve {seconds['setup'] + seconds['solve']:.2f}, check {seconds['check']:.2f}",
    }
    return "\n".join(f"{label:<14}{text}" for label, text in lines.items())
