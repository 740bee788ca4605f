"""How much memory a solve needs, and how much this process may still take."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_PER_ENTRY = 52  # bytes for each entry of a cone's dense block, over Clarabel's copies and its factor
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def needed(cones: Iterable[int]) -> float:
    """Clarabel's bytes for cones of these orders. It ends the process where an allocation fails."""
    return _PER_ENTRY * sum((order * (order + 1) / 2) ** 2 for order in cones)


def available() -> float:
    """The least of the machine's memory, a container's limit, and what is left of a limit on the address space."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # not every system has each of these
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        taken = 0
        with suppress(ValueError, OSError):
            taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - taken, 0))
    return min(limits)
