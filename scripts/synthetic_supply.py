"""Write configs/data/synthetic-inflows.csv: the monthly flow of three invented rivers, from 1951 to 2025, in ML."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# Each river's median month, the sd of its logarithm, and the size of its winter peak.
RIVERS = {"Snowgum": (3600, 0.62, 0.75), "Wattle": (900, 0.8, 0.5), "Ironbark": (2300, 0.9, 0.35)}


def persistent(noise, phi):
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)


def synthetic_inflows():
    months, random = pd.period_range("1951-01", "2025-12", freq="M", name="date"), np.random.default_rng(0)
    climate, weather = (persistent(random.standard_normal((len(months), 1)), phi) for phi in (0.93, 0.5))
    scores = 0.45 * climate + 0.75 * weather + 0.48 * persistent(random.standard_normal((len(months), 3)), 0.5)
    median, spread, peak = np.array(list(RIVERS.values())).T
    season = np.cos(2 * np.pi * (months.month.to_numpy() - 8) / 12)[:, None]
    flows = median * np.exp(peak * season + spread * scores)
    return pd.DataFrame(flows.round().astype(int), months, [f"{name} flow (ML)" for name in RIVERS])


if __name__ == "__main__":
    path = Path(__file__).parents[1] / "configs" / "data" / "synthetic-inflows.csv"
    synthetic_inflows().to_csv(path, lineterminator="\n")
