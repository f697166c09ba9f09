"""GR4J's kernel and its calibration, against a Numba loop on one core, which is faster than airGR's Fortran."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from harness import DATA, Row, measure, peak_mb, seconds

import jaxhydro as jh
from jaxhydro.engine.devices import cpu_options, spread
from jaxhydro.numerics.fusion import own_pass
from jaxhydro.runoff.gr4j import GR4J

PARAMETERS = {"x1": 350.0, "x2": -0.5, "x3": 90.0, "x4": 1.7}
LANES, CHUNK, CHUNKS, TASKS = 128, 256, 128, 16
YARDSTICK_DAYS = 10_000_000


CONFIGS = Path(__file__).parents[2] / "configs"


def net_rain(*shape):
    return np.maximum(np.random.default_rng(0).normal(-5, 12, shape), 0) - 3


def numba_loop():
    """A function that runs YARDSTICK_DAYS days, already compiled. It needs `pip install numba`."""
    from numba import njit

    @njit
    def total_flow(nets, x1, x2, x3, slow_weights, quick_weights):
        soil, routing, total = 0.3, 0.5 * x3, 0.0
        slow, quick = np.zeros(len(quick_weights) + 1), np.zeros(len(quick_weights) + 1)
        for net in nets:
            h = np.tanh(abs(net) / x1)
            gain = (1 - soil * soil) * h / (1 + soil * h) if net > 0 else -soil * (2 - soil) * h / (1 + (1 - soil) * h)
            soil += gain
            seepage = soil * (1 - 1 / np.sqrt(np.sqrt(1 + (4 * soil / 9) ** 4)))
            soil -= seepage
            runoff = x1 * seepage + (net - x1 * gain if net > 0 else 0.0)
            for lag in range(len(quick_weights)):
                slow[lag] = slow[lag + 1] + slow_weights[lag] * runoff
                quick[lag] = quick[lag + 1] + quick_weights[lag] * runoff
            exchange = x2 * (routing / x3) ** 3 * np.sqrt(routing / x3)
            routing = max(routing + 0.9 * slow[0] + exchange, 0.0)
            release = routing * (1 - 1 / np.sqrt(np.sqrt(1 + (routing / x3) ** 4)))
            routing -= release
            total += release + max(0.1 * quick[0] + exchange, 0.0)
        return total

    nets = net_rain(YARDSTICK_DAYS)
    given = 350.0, -0.5, 90.0, np.array([0.27, 0.73, 0, 0]), np.array([0.13, 0.56, 0.29, 0.02])
    total_flow(nets[:9], *given)
    return lambda: total_flow(nets, *given)


def kernel():
    """Each lane has its own weather, and only the total flow is kept, as in the yardstick."""
    model = GR4J.of(PARAMETERS, fixed=True)
    nets = jnp.asarray(net_rain(CHUNKS, CHUNK, LANES), jnp.float32)

    def total_flow(model, nets, running):
        def chunk(carry, net):
            stores, fluxes = model.run(carry[0], net)
            return (stores, carry[1] + own_pass(lambda: fluxes.flow, running)), None

        return jax.lax.scan(chunk, (model.start(nets[0, 0]), jnp.zeros_like(nets[0])), nets)[0][1].sum(0)

    options = cpu_options(jax.default_backend(), xla_cpu_prefer_vector_width=512, xla_cpu_enable_fast_min_max=True)
    compiled, days, yardstick = jax.jit(total_flow, compiler_options=options), TASKS * nets.size, numba_loop()
    row = measure(
        f"gr4j: {days / 1e6:.0f} million days, {LANES} series at a time",
        lambda: spread(lambda _: np.asarray(compiled(model, nets, True)), range(TASKS)),
        yardstick,
        against="Numba",
        target="5 times Numba",
    )
    row.baseline *= days / YARDSTICK_DAYS
    row.note = f"{days / row.warm / 1e6:.0f} million days a second, against {days / row.baseline / 1e6:.0f}"
    return [row]


def calibration(model):
    if not (files := sorted((DATA / "catchments").glob("??-*.csv"))):
        return [Row(f"{model}: fit real catchments", note="needs the real records")]
    warnings.simplefilter("ignore", jh.Notice)
    record = jh.read(files)
    row = Row(f"{model}: fit {len(files)} catchments", against="3,000 Numba runs of gr4j at each", target="1 times")
    row.cold, row.peak_mb = seconds(lambda: jh.fit_runoff(record, model, objective="kge")), peak_mb()
    row.baseline = seconds(numba_loop(), 5) * 3000 * int(record["evap"].count()) / YARDSTICK_DAYS
    return [row]


def river():
    """A saved fit of one catchment, made in another process so that fitting adds nothing to this one's memory."""
    warnings.simplefilter("ignore", jh.Notice)
    record, command = CONFIGS / "data" / "synthetic-catchment.csv", [sys.executable, "-m", "jaxhydro"]
    with tempfile.TemporaryDirectory() as folder:
        for words in (
            ["runoff", record, "--option", "area=150"],
            ["fit", record, "--model", "multiscale", "--runoff", "runoff.nc"],
        ):
            subprocess.run([*command, *words], cwd=folder, check=True, capture_output=True)
        fit = jh.load(Path(folder) / "fit.nc")
    rule = {"name": "security", "below": 0.05, "at_most": 0.0005}
    return fit, jh.System(reservoir={"capacity": 30_000, "unit": "ML", "step": "month"}, criteria=[rule])


def chain():
    (fit, system), size = river(), {"years": 1000, "replicates": 256}
    days = 365.25 * size["years"] * size["replicates"]
    row = measure(
        "multiscale, gr4j with its error, and a monthly reservoir: 256 × 1,000 years",
        lambda: jh.drought_risk(fit, system, [5000], **size),
        numba_loop(),
        repeats=1,
        against="Numba, gr4j alone",
        target="1 times, toward 3",
    )
    row.baseline *= days / YARDSTICK_DAYS
    row.note = f"{days / row.warm / 1e6:.0f} million days a second, against {days / row.baseline / 1e6:.0f}"
    return [row]


def chain_yield():
    fit, system = river()
    cold = seconds(lambda: jh.reservoir_yield(fit, system))
    return [Row("A yield from that chain: 1,000 × 10,000 years", cold=cold, peak_mb=peak_mb(), target="under 1.5 GB")]


CASES = {
    "chain": chain,
    "chain-yield": chain_yield,
    "runoff": kernel,
    "runoff-fit": lambda: calibration("gr4j"),
    "runoff-fit-awbm": lambda: calibration("awbm"),
}
