"""Timing for the benchmarks.

Each module here has `CASES`, a dictionary from a name to a function that returns a list of `Row`.
scripts/benchmark.py runs each case in a new process with no compilation cache, so that its cold time and peak memory
are its own. Time a baseline inside the case, after the workload, so that the ratio comes from one run.
"""

import os
import resource
import statistics
import sys
import time
from dataclasses import dataclass
from pathlib import Path

DATA = Path(os.environ.get("JAXHYDRO_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))


@dataclass
class Row:
    workload: str
    warm: float | None = None  # seconds
    cold: float | None = None  # seconds for the first call, with compilation
    peak_mb: float | None = None
    baseline: float | None = None  # seconds; the table shows baseline / warm, or baseline / cold if there is no warm
    against: str = "NumPy"
    target: str = ""
    note: str = ""


def seconds(work, repeats=1):
    """The median time that `work()` takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def peak_mb():
    """The most memory that this process has held so far."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return (
            next(int(line.split()[1]) for line in status.read_text().splitlines() if line.startswith("VmHWM")) * 1024e-6
        )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)


def measure(workload, work, baseline=None, repeats=5, **words):
    """The usual row: a cold call, warm calls, peak memory, and then the baseline.

    The two then take turns, so that a spell in which the machine is slow falls on both.
    """
    row = Row(workload, cold=seconds(work), warm=seconds(work, repeats), peak_mb=peak_mb(), **words)
    if baseline:
        turns = [(seconds(baseline), seconds(work, repeats)) for _ in range(repeats)]
        row.baseline, row.warm = map(statistics.median, zip(*turns, strict=True))
    return row
