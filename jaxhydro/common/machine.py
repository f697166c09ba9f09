"""What this machine lets a process use."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path


def cores() -> int:
    """The cores that this process may use, which under Slurm or taskset are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_memory() -> float:
    """The bytes that this process may still take, which under `ulimit -v` or in a container are fewer than are free."""
    import psutil

    process, free = psutil.Process(), [float(psutil.virtual_memory().available)]
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free.append(limit - process.memory_info().vms)
    with suppress(OSError, ValueError):  # "max" if there is no limit
        free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - process.memory_info().rss)
    return max(min(free), 0)


def share_of_mappings() -> float:
    """How much of Linux's allowance of memory mappings this process holds, or 0 on another system."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_text())
    except (OSError, ValueError):
        return 0.0


def release_freed_memory() -> None:
    """Hand back what earlier work has freed. After a daily fit, glibc's allocator holds hundreds of MB."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
