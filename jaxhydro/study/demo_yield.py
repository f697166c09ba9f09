"""The yield demo's inputs: a synthetic record with the statistics of five gauges near Sydney's Warragamba Dam."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr

from jaxhydro.common.geo import distances_km

# The statistics are those of Frost et al. (2007), Table 2, in mm. The names and positions are invented.
_GAUGES = pd.DataFrame(
    [
        ("Gauge A", 1070.0, 318.8, 0.61, 0.18, -33.60, 150.25),
        ("Gauge B", 1210.2, 334.1, 0.68, 0.06, -33.90, 151.10),
        ("Gauge C", 992.6, 275.3, 0.67, 0.22, -34.55, 150.45),
        ("Gauge D", 815.9, 217.9, 0.29, 0.14, -34.25, 149.80),
        ("Gauge E", 670.6, 186.9, 0.50, 0.31, -34.80, 149.60),
    ],
    columns=["site", "mean", "sd", "skew", "lag1", "lat", "lon"],
).set_index("site")
_CORRELATION_KM = 400
_YEARS = 111

_STUDY = '''\
title = "Yield of a Warragamba-sized reservoir (synthetic demonstration)"
note = """This is a demonstration, and says nothing about Sydney's real supply. The record is synthetic: 111 years \\
drawn from the annual statistics in Table 2 of Frost et al. (2007). The record, the gauges' positions and weights, \\
the runoff line and the restriction cuts are all stand-ins."""
seed = 0

[record]
files = "synthetic-warragamba.csv"
sites = "synthetic-warragamba-sites.csv"
variable = "rain"
unit = "mm"

[model]
names = ["ar1", "ar1-onebcphi", "hmm-meanonebc"]

[catchment]
weights = { "Gauge A" = 0.25, "Gauge B" = 0.05, "Gauge C" = 0.2, "Gauge D" = 0.3, "Gauge E" = 0.2 }
intercept = -1700.0
slope = 3.0

[reservoir]
capacity = 2031.0
unit = "GL"
restrictions = [{ below = 0.55, cut = 0.07 }, { below = 0.40, cut = 0.20 }, { below = 0.25, cut = 0.50 }]

[[criteria]]
name = "robustness"
below = 0.55
at_most = 0.10

[[criteria]]
name = "security"
below = 0.05
at_most = 0.0001
'''


def synthetic_rain(years: int = _YEARS, seed: int = 0) -> pd.DataFrame:
    """Annual rain: a Gaussian AR(1), mapped to each gauge's mean, sd and skew by the Pearson III distribution."""
    lag1 = _GAUGES["lag1"].to_numpy()
    correlation = np.exp(-distances_km(_GAUGES["lat"].to_numpy(), _GAUGES["lon"].to_numpy()) / _CORRELATION_KM)
    scores = np.random.default_rng(seed).standard_normal((years, len(lag1)))
    scores[0] = np.linalg.cholesky(correlation) @ scores[0]
    root = np.linalg.cholesky(correlation * (1 - np.outer(lag1, lag1)))
    for year in range(1, years):
        scores[year] = lag1 * scores[year - 1] + root @ scores[year]
    mean, sd, skew = (_GAUGES[name].to_numpy() for name in ("mean", "sd", "skew"))
    rain = mean + sd * (gammaincinv(4 / skew**2, ndtr(scores)) * skew / 2 - 2 / skew)
    return pd.DataFrame(rain.round(1), pd.RangeIndex(1883, 1883 + years, name="year"), _GAUGES.index)


def write_inputs(folder: Path) -> Path:
    """Write the record and the study, and return the study's path."""
    synthetic_rain().to_csv(folder / "synthetic-warragamba.csv")
    _GAUGES[["lat", "lon"]].to_csv(folder / "synthetic-warragamba-sites.csv")
    (folder / "study.toml").write_text(_STUDY, encoding="utf-8")
    return folder / "study.toml"
