"""The multi-site daily models at the size of the Macquarie study: 100 rain and 45 evaporation series, 129 years."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from harness import Row, measure, peak_mb, seconds
from scipy.signal import lfilter

import jaxhydro as jh

GAUGES, SERIES = 100, 145
EVAPORATION = {"evap_morton": 31, "evap_fao56": 7, "evap_pan": 7}
YEARS = 1000


def synthetic_record():
    """Rain and three kinds of evaporation with regional weather, seasons and wet and dry years."""
    warnings.simplefilter("ignore", jh.Notice)
    random, days = np.random.default_rng(0), np.arange("1890-01-01", "2019-01-01", dtype="datetime64[D]")
    lat, lon = -33.5 + 3 * random.random(GAUGES), 147 + 3 * random.random(GAUGES)
    km = 105 * np.hypot(lat[:, None] - lat, lon[:, None] - lon)
    root = np.linalg.cholesky(0.9 * np.exp(-km / 400) + 0.1 * np.eye(GAUGES)).T.astype("f4")

    def field(phi):
        noise = random.standard_normal((len(days), GAUGES), "f4") @ root
        return lfilter(np.float32([np.sqrt(1 - phi**2)]), np.float32([1, -phi]), noise, axis=0)

    summer = np.cos(2 * np.pi * np.arange(len(days), dtype="f4") / 365.25)[:, None]
    wetness = 0.98 * field(0.5) + 0.15 * field(0.995)
    rain = np.maximum(wetness - 0.75 + 0.1 * summer, 0) ** 1.3 * 11 * np.exp(0.5 * field(0.0))
    variables = {"rain": rain}
    for name, count in EVAPORATION.items():
        variables[name] = (4.5 + 2.8 * summer) * np.exp(0.2 * field(0.6) - 0.08 * wetness)
        variables[name][:, count:] = np.nan
    coords = {"time": days.astype("datetime64[s]"), "site": [f"G{i:03d}" for i in range(GAUGES)]}
    variables = {name: (("time", "site"), each.round(1), {"units": "mm"}) for name, each in variables.items()}
    return xr.Dataset(variables, coords | {"lat": ("site", lat), "lon": ("site", lon)})


def numpy_months(years=YEARS):
    """A correlated AR(1), censored, raised to a power and summed by month. It is spared the seasons and leap days."""
    random = np.random.default_rng(0)
    root = np.linalg.cholesky(np.full((SERIES, SERIES), 0.7) + 0.3 * np.eye(SERIES)).T.astype("f4")
    shift, power = random.uniform(-1, 0, SERIES).astype("f4"), random.uniform(1.3, 1.6, SERIES).astype("f4")
    gain, feedback, state = np.float32([0.87]), np.float32([1, -0.5]), np.zeros((1, SERIES), "f4")
    totals = np.empty((years, 12, SERIES), "f4")
    for year in totals:
        for month, days in enumerate((31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)):
            latent, state = lfilter(gain, feedback, random.standard_normal((days, SERIES), "f4") @ root, 0, state)
            year[month] = (np.maximum(latent + shift, 0) ** power).sum(0)
    return totals


def months_of(fit):
    return lambda: fit.generate(YEARS, step="month")


def latent():
    record = synthetic_record()
    plain, paleo = (months_of(jh.fit(record, "latent", regime=regime)) for regime in ("none", "paleo"))
    workload = "latent: 1,000 years of 145 daily series, as monthly totals"
    return [
        measure(workload, plain, numpy_months, target="12×"),
        measure(f"{workload}, with the paleo regime", paleo, numpy_months),
    ]


def multiscale():
    record, fits = synthetic_record(), []
    fitting = measure(
        "multiscale: fit 129 years of 145 series",
        lambda: fits.append(jh.fit(record, "multiscale")),
        repeats=1,
        against="generating 100,000 years",
        target="no slower; under 2 GB",
    )
    yardstick = months_of(jh.fit(record, "latent"))
    yardstick()
    generating = measure(
        "multiscale: 1,000 years of 145 daily series, as monthly totals",
        months_of(fits[0]),
        yardstick,
        against="latent",
        target="at most 1.5 times its time",
    )
    fitting.baseline = seconds(lambda: fits[0].generate(100_000, step="year"))
    return [generating, fitting]


def whole_job(model):
    """Each stage once, in a new process, as a user meets it. Peak memory is the highest up to the end of the stage."""
    record, done, rows = synthetic_record(), {}, []

    def stage(name, work, **words):
        cold = seconds(lambda: done.update({name: work()}))
        rows.append(Row(f"{model}, whole job: {name}", cold=cold, peak_mb=peak_mb(), **words))
        return done[name]

    with tempfile.TemporaryDirectory() as folder:
        fit = stage("fit 129 years, with the paleo regime", lambda: jh.fit(record, model, regime="paleo"))
        netcdf, csv = Path(folder) / "run.nc", Path(folder) / "csv"
        stage("10,000 years to NetCDF", lambda: jh.export(fit, netcdf, years=10_000))
        rows[-1].note = f"{netcdf.stat().st_size / 1e9:.1f} GB"
        netcdf.unlink()
        stage("grade 100 replicates", lambda: jh.evaluate(fit))
        total = sum(row.cold for row in rows)
        rows.append(Row(f"{model}, whole job: all three", cold=total, peak_mb=peak_mb(), target="under 2 GB"))
        # Dates end at 9999, so the run is cut in two.
        stage("10,000 years to CSV instead", lambda: jh.export(fit, csv, years=10_000, split_years=5000))
        rows[-1].note = f"{sum(path.stat().st_size for path in csv.rglob('*.csv')) / 1e9:.1f} GB"
        rows[-1].baseline, rows[-1].against = total, "the three stages above"
        shutil.rmtree(csv)
    return rows


CASES = {
    "latent": latent,
    "multiscale": multiscale,
    "latent-job": lambda: whole_job("latent"),
    "multiscale-job": lambda: whole_job("multiscale"),
}
