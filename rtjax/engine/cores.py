"""How many cores this process may keep busy."""

import math
import os
from contextlib import suppress
from pathlib import Path

CONTROL_GROUPS, OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _quota_in(folder: Path) -> float:
    """In cores, under either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


def _quota() -> float:
    """The tightest on the way from this process's group to the root, which in a container is the container's."""
    groups = [Path("/")]
    with suppress(OSError):
        entries = (line.split(":", 2) for line in OWN_GROUPS.read_text().splitlines())
        groups += [Path(entry[2]) for entry in entries if len(entry) == 3 and {"", "cpu"} & set(entry[1].split(","))]
    places = {str(place).lstrip("/") for group in groups for place in (group, *group.parents)}
    return min(_quota_in(CONTROL_GROUPS / version / place) for version in ("", "cpu") for place in places)


def cores() -> int:
    """Those that it may run on, within any quota of its container."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _quota()))
