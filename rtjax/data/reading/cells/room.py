"""How much more memory this process could get, so that what cannot fit is refused before it is tried."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> float:
    """The least that the machine, its container and ``ulimit -v`` leave. Infinite where the system does not say."""
    if sys.platform == "win32":
        return math.inf
    import resource

    page, mapped, resident = os.sysconf("SC_PAGE_SIZE"), 0, 0
    with suppress(OSError):
        mapped, resident = (page * int(pages) for pages in Path("/proc/self/statm").read_text().split()[:2])
    bounds = [page * os.sysconf("SC_PHYS_PAGES") - resident]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # "max" stands for no limit
            bounds.append(int(Path(path).read_text()) - resident)
    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    if cap != resource.RLIM_INFINITY:
        bounds.append(cap - mapped)
    return max(min(bounds), 0)
