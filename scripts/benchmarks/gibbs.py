"""The hidden state Markov model by Gibbs sampling, through `jh.fit`."""

import numpy as np
import pandas as pd
from harness import DATA, Row, measure, peak_mb, seconds

import jaxhydro as jh

YEARS, CHAINS, SWEEPS = 137, 100, 3600


def record():
    return np.random.default_rng(0).gamma(14, 1 / 14, YEARS)


def numpy_gibbs(y, chains=CHAINS, sweeps=SWEEPS):
    """The same sweep in NumPy, with the chains on the last axis. It keeps no draws and checks nothing."""
    rng = np.random.default_rng(0)
    centre, spread, kappa = y.mean(), y.var(ddof=1), 0.05
    powers = np.stack([np.ones_like(y), y - centre, (y - centre) ** 2])
    mean = centre + np.sqrt(spread) * np.array([[-0.5], [0.5]]).repeat(chains, 1)
    variance, leave = np.full((2, chains), spread), np.full((2, chains), 0.3)
    odds, wet = np.empty((len(y), chains)), np.empty((len(y), chains), bool)
    for _ in range(sweeps):
        to_wet, to_dry = leave
        stay_dry, stay_wet = 1 - leave
        misfit = (y[:, None, None] - mean) ** 2 / variance + np.log(variance)
        evidence = np.exp(np.clip((misfit[:, 0] - misfit[:, 1]) / 2, -40, 40))
        now = to_wet / to_dry
        for year in range(len(y)):
            now = odds[year] = evidence[year] * (to_wet + now * stay_wet) / (stay_dry + now * to_dry)
        chance = rng.random(odds.shape)
        lean = odds * (1 - chance) / chance
        before_wet, before_dry = lean * stay_wet > to_wet, lean * to_dry > stay_dry
        wet[-1] = lean[-1] > 1
        for year in range(len(y) - 2, -1, -1):
            wet[year] = np.where(wet[year + 1], before_wet[year], before_dry[year])
        member = np.stack([~wet, wet])
        stays = (member[:, :-1] & member[:, 1:]).sum(1)
        leave = rng.beta(1 + member[:, :-1].sum(1) - stays, 1 + stays)
        count, total, squares = (powers @ member).swapaxes(0, 1)
        variance = (2 * spread + squares - total**2 / (count + kappa)) / rng.chisquare(count + 2)
        mean = centre + total / (count + kappa) + np.sqrt(variance / (count + kappa)) * rng.standard_normal(mean.shape)
    return mean


def one_site():
    y = record()
    frame = pd.DataFrame({"gauge": y}, index=range(1859, 1859 + YEARS))
    workload = f"hsm: {CHAINS} Gibbs chains × {SWEEPS:,} sweeps, {YEARS} years"
    return [measure(workload, lambda: jh.fit(frame, "hsm", thin=1), lambda: numpy_gibbs(y), target="7× to 20×")]


def many_sites():
    workload, path = "hsm: 78 gauges × 12 water years, default sampling", DATA / "monthly" / "murray-darling-rain.csv"
    if not path.exists():
        return [Row(workload, note="skipped: set JAXHYDRO_TEST_DATA")]
    gauges = jh.read(path, variable="rain")
    with jh.show_progress():
        cold = seconds(lambda: jh.fit(gauges, "hsm", start_month="best"))
    return [Row(workload, cold=cold, peak_mb=peak_mb(), target="under 2 GB")]


CASES = {"gibbs": one_site, "gibbs-basin": many_sites}
