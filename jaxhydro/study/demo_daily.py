"""The daily demo's inputs: a synthetic record from a weather-type generator, which is none of the models it tests."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxhydro.models.daily.regimes import ipo_phases

RECORD, SITES = "synthetic-daily.csv", "synthetic-daily-sites.csv"
_PLACES = pd.DataFrame(
    [("Upland", -27.6, 151.9, 1.25), ("Midland", -27.3, 151.2, 1.0), ("Lowland", -27.9, 150.6, 0.85)],
    columns=["site", "lat", "lon", "wetness"],
).set_index("site")
# Clear days, showers and storms: how each follows another, how likely a gauge is to catch rain, and its mean in mm.
_FOLLOWS = np.array([[0.84, 0.13, 0.03], [0.45, 0.40, 0.15], [0.25, 0.40, 0.35]])
_CATCHES, _DEPTHS, _SUNSHINE = np.array([[0.02, 0.55, 0.93], [1.0, 3.5, 13.0], [1.06, 0.9, 0.68]])

_STUDY = f'''\
kind = "daily"
title = "Daily rain and evaporation at three sites (synthetic demonstration)"
note = """This is a demonstration. The record is synthetic and its sites are invented: it comes from a small \\
weather-type generator, which is neither of the models graded here. It has wet and dry years by design."""
seed = 0

[record]
files = "{RECORD}"
sites = "{SITES}"

[model]
names = ["multiscale", "latent"]

[simulation]
years = 1000
'''


def synthetic_days(seed: int = 0) -> pd.DataFrame:
    """Rain at three sites and evaporation at two, 1968 to 2012, with a late start and a gap as real records have."""
    random = np.random.default_rng(seed)
    days = pd.date_range("1968-01-01", "2012-12-31", name="date")
    year, shape = days.year.to_numpy() - days.year[0], (len(days), len(_PLACES))
    summer = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365.25)
    wet_phase = (ipo_phases()[days.year] == "negative").to_numpy()
    wetness = 0.11 * random.standard_normal(year[-1] + 1)[year] + 0.12 * (wet_phase - 0.5)

    chances = _FOLLOWS * np.exp(np.outer(wetness + 0.22 * summer, [0, 0.7, 1]))[:, None]
    following = (random.random(len(days))[:, None, None] * chances.sum(2, keepdims=True) > chances.cumsum(2)).sum(2)
    weather = np.zeros(len(days), int)
    for day in range(1, len(days)):
        weather[day] = following[day, weather[day - 1]]

    regional = _DEPTHS[weather] * (1 + 0.25 * summer) * random.gamma(3, 1 / 3, len(days))
    amounts = np.outer(regional, _PLACES["wetness"]) * random.gamma(4, 1 / 4, shape)
    rain = np.where(random.random(shape) < _CATCHES[weather][:, None], amounts, 0)
    demand = (5 + 2.3 * summer) * _SUNSHINE[weather] * (1 - 0.12 * wetness) * random.gamma(60, 1 / 60, len(days))
    evap = np.outer(demand, _PLACES["wetness"] ** -0.4) * random.gamma(70, 1 / 70, shape)

    columns = {f"{site} rain (mm)": each for site, each in zip(_PLACES.index, rain.T, strict=True)}
    columns |= {f"{site} evap (mm)": each for site, each in zip(_PLACES.index[1:], evap.T[1:], strict=True)}
    record = pd.DataFrame(columns, days).round(1)
    record.loc[:"1974", ["Midland evap (mm)", "Lowland evap (mm)"]] = np.nan
    record.loc["1971-03-10":"1971-05-20", "Lowland rain (mm)"] = np.nan
    return record


def write_record(folder: Path) -> None:
    """Write the record and its sites. configs/data holds a copy."""
    synthetic_days().to_csv(folder / RECORD, float_format="%g", lineterminator="\n")
    _PLACES[["lat", "lon"]].to_csv(folder / SITES, lineterminator="\n")


def write_inputs(folder: Path) -> Path:
    """Write the record and the study, and return the study's path."""
    write_record(folder)
    (folder / "study.toml").write_text(_STUDY, encoding="utf-8")
    return folder / "study.toml"
