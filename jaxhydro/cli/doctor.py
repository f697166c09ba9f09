"""`jaxhydro doctor`: is this installation sound, and does it use the hardware?"""

import shutil
import subprocess
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhydro.cli import options
from jaxhydro.cli.console import running
from jaxhydro.cli.speed import compared
from jaxhydro.common.errors import listed, notify
from jaxhydro.common.progress import show_progress


def nvidia_gpu_present() -> bool:
    if any(Path("/proc/driver/nvidia/gpus").glob("*")):
        return True
    if (program := shutil.which("nvidia-smi")) is None:
        return False
    try:
        return "GPU" in subprocess.run([program, "-L"], capture_output=True, text=True, timeout=10, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return False


def self_checks() -> dict[str, bool]:
    """Run the engine on this machine's first device, against answers that are known exactly."""
    import jax
    import jax.numpy as jnp
    import numpy as np

    from jaxhydro.core.noise import threefry
    from jaxhydro.engine.kernel import Keep
    from jaxhydro.engine.runner import Run, collect
    from jaxhydro.models.bayesian.model import Draws, box_cox

    zero: Any = jnp.zeros(1, jnp.uint32)
    words = [int(word[0]) for word in jax.jit(threefry)((zero, zero), (zero, zero))]
    mean, sd, phi = 1000.0, 100.0, 0.5
    one = np.ones((1, 1, 1))
    model = box_cox([Draws(mean * one, sd * one, one[0], phi * one[0], one)], [1.0], np.array([10 * mean]))
    values = collect(model, Keep(), Run(160, 1024)).output[0][:, :, 0, 0]
    scores = (values.astype(float) - mean) / sd
    moments = np.array([scores.mean(), (scores**2).mean() - 1, (scores[:, 1:] * scores[:, :-1]).mean() - phi])
    matrix = np.random.default_rng(0).standard_normal((64, 64), np.float32)
    product = np.asarray(jnp.matmul(matrix, matrix, precision="highest"))
    return {
        "random numbers match Threefry's published test vector": words == [0x6B200159, 0x99BA4EFE],
        # Each of the three has a standard error below 2/√n.
        "an AR(1) has its mean, variance and persistence": bool((np.abs(moments) < 10 / np.sqrt(values.size)).all()),
        "a replicate is the same in a smaller run": np.allclose(
            collect(model, Keep(), Run(30, 3)).output[0][:, :, 0, 0], values[:3, :30], rtol=1e-5, atol=0
        ),
        "matrix products keep float32 precision": np.allclose(
            product, matrix.astype(float) @ matrix, rtol=0, atol=1e-4
        ),
    }


def outdated() -> list[str]:
    """The dependencies that are installed at a version which jaxhydro does not accept."""
    from importlib import metadata

    from packaging.requirements import Requirement

    try:
        needed = [Requirement(each) for each in metadata.requires("jaxhydro") or ()]
    except metadata.PackageNotFoundError:  # run from a clone
        return []
    held = {each: metadata.version(each.name) for each in needed if each.marker is None}
    return [f"{each} (this is {number})" for each, number in held.items() if not each.specifier.contains(number, True)]


def doctor(
    speed: Annotated[bool, typer.Option("--speed", help="Instead, time three jobs on the CPU and on any GPU.")] = False,
    json: options.Json = False,
) -> None:
    """Show versions and devices, and run a quick numerical self-check."""
    if speed:
        # This process must leave the GPU's memory to the one that is timed.
        with running(json, computes=False) as console, show_progress():
            table = compared()
            alone = "JAX finds no GPU, so only the CPU was timed. " * (table.shape[1] == 1)
            return console.show(f"{alone}The times leave out compilation.", table=table)
    with running(json) as console:
        import jax
        import pandas as pd

        from jaxhydro.common.machine import cores
        from jaxhydro.common.version import versions

        devices = [
            {"device": str(each), "platform": each.platform, "kind": each.device_kind} for each in jax.local_devices()
        ]
        if nvidia_gpu_present() and all(each["platform"] == "cpu" for each in devices):
            notify(
                "This machine has an NVIDIA GPU, but JAX has no CUDA support and will use the CPU. Install "
                "jaxhydro's [cuda] extra."
            )
        if old := outdated():
            notify(f"jaxhydro needs {listed(old)}. Install it again with pip, which upgrades them.")
        checks = self_checks() | {"the dependencies' versions are ones that jaxhydro accepts": not old}
        passed = all(checks.values())
        verdict = "Every self-check passed" if passed else "A SELF-CHECK FAILED: do not trust this installation"
        console.show(
            f"{verdict}. Cores: {cores()}.",
            ok=passed,
            cores=cores(),
            versions=pd.Series(versions(), name="version").rename_axis("package").to_frame(),
            devices=pd.DataFrame(devices),
            checks=pd.Series(checks, name="passed").rename_axis("check").to_frame(),
        )
    raise typer.Exit(0 if passed else 1)
