"""The cores and the memory that this process may use, within any container's limits."""

import math
import os
from pathlib import Path

CGROUPS, OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _read_numbers(*names: str) -> list[list[int]]:
    """From those files, in each cgroup from our own up. One that says "max" is left out."""
    try:
        own = Path(OWN_CGROUP.read_text().strip().rpartition(":/")[2])
    except OSError:
        return []
    found = []
    for folder in (own, *own.parents):
        try:
            words = [
                word for name in names for word in (CGROUPS / folder / name).read_text().split()
            ]
            found.append([*map(int, words)])
        except (OSError, ValueError):
            continue
    return found


def count_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _read_numbers("cpu.max") + _read_numbers(
        "cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"
    )
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def count_enhancing_cores() -> int:
    """Half of them. The codecs fill the others, and each thread added to a frame costs CPU time."""
    return max(count_cores() // 2, 1)


def find_memory_limit() -> float:
    """In bytes."""
    limits = _read_numbers("memory.max") + _read_numbers("memory/memory.limit_in_bytes")
    return min((limit for [limit] in limits), default=math.inf)
