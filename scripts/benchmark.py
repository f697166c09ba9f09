"""Time every workload beside its baseline, on whatever device JAX finds.

    python scripts/benchmark.py              # everything
    python scripts/benchmark.py risk sweep   # some cases; --list names them

Each case runs in a new process with no compilation cache. Close other programs first.
"""

import argparse
import dataclasses
import importlib
import json
import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent / "benchmarks"
sys.path.insert(0, str(FOLDER))
# These would hide compilation, or slow NumPy unfairly.
UNSET = ("JAX_COMPILATION_CACHE_DIR", "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def cases():
    modules = [importlib.import_module(path.stem) for path in sorted(FOLDER.glob("*.py"))]
    return {name: (module, case) for module in modules for name, case in getattr(module, "CASES", {}).items()}


def child(*arguments):
    """What this script prints last when it is run again with other arguments, or None if that fails."""
    environment = {key: value for key, value in os.environ.items() if key not in UNSET}
    done = subprocess.run([sys.executable, __file__, *arguments], env=environment, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else None


def machine():
    import jax

    from jaxhydro.common.machine import cores

    devices = ", ".join(f"{device.platform} ({device.device_kind})" for device in jax.local_devices())
    return (
        f"Devices: {devices}. {cores()} {platform.machine()} cores. JAX {jax.__version__}, Python "
        f"{platform.python_version()}."
    )


def line(row):
    def seconds(value):
        return "" if value is None else f"{value:.3g}"

    ours, baseline = row["warm"] or row["cold"], row["baseline"]
    compared = [f"{seconds(baseline)} ({row['against']})", f"{baseline / ours:.1f}×"] if baseline and ours else ["", ""]
    peak = "" if row["peak_mb"] is None else f"{row['peak_mb']:,.0f}"
    cells = [row["workload"], seconds(row["cold"]), seconds(row["warm"]), *compared, peak, row["target"], row["note"]]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="the cases to run; all by default")
    parser.add_argument("--list", action="store_true", help="name the cases")
    parser.add_argument("--case", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--machine", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.machine:
        return print(json.dumps(machine()))
    if given.case:  # import one module only, so that nothing else adds to its memory or warms it up
        rows = importlib.import_module(given.case[0]).CASES[given.case[1]]()
        return print(json.dumps([dataclasses.asdict(row) for row in rows]))
    known = cases()
    if given.list:
        return print(*known, sep="\n")
    if unknown := set(given.names) - set(known):
        parser.error(f"no case called {', '.join(sorted(unknown))}; choose from {', '.join(known)}")
    print(child("--machine"), end="\n\n")
    print(
        "| workload | cold s | warm s | baseline s | speed | peak MB | target | note |\n" + "|---" * 8 + "|", flush=True
    )
    failed = False
    for name in given.names or known:
        rows = child("--case", known[name][0].__name__, name)
        failed |= rows is None
        print(*([f"| {name} FAILED |"] if rows is None else map(line, rows)), sep="\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
