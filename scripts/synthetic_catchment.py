"""Write configs/data/synthetic-catchment.csv: an invented river of 150 km², from 1975 to 2012.

The weather is the daily demo's. The flow comes from a bucket and an aquifer, which is neither `gr4j` nor `awbm`, with
errors that last for years and a gap, so that a runoff model fits it well but not perfectly.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from jaxhydro.study.demo_daily import synthetic_days

AREA_KM2, BUCKET_MM = 150, 260


def synthetic_catchment():
    weather, random = synthetic_days().loc["1975":], np.random.default_rng(1)
    rain, evap = weather["Upland rain (mm)"], (0.6 * weather["Midland evap (mm)"]).round(1)
    # One gauge misses some of what falls on a catchment, in a day and for years at a time.
    lasting = lfilter([0.04], [1, -0.5], random.standard_normal(38))[rain.index.year - 1975]
    fallen = rain * np.exp(lasting) * random.gamma(30, 1 / 30, len(rain))
    wetness, shed = 0.4, []
    for water, demand in zip(fallen, evap, strict=True):
        shed.append(water * wetness**3)
        wetness = min(max(wetness + (water - shed[-1] - demand * min(1.3 * wetness, 1)) / BUCKET_MM, 0), 1)
    paths = ((0.55, 0.55), (0.3, 0.96), (0.15, 0.998))  # each one's share, and what it keeps from day to day
    flow = sum(lfilter([share * (1 - kept)], [1, -kept], shed) for share, kept in paths)
    record = pd.DataFrame({"rain (mm)": rain, "evap (mm)": evap, "flow (ML/d)": (AREA_KM2 * flow).round(1)})
    record.loc["1979-05-03":"1979-07-20", "flow (ML/d)"] = np.nan
    return record


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "configs" / "data" / "synthetic-catchment.csv"
    synthetic_catchment().to_csv(path, float_format="%g", lineterminator="\n")
