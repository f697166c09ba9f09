"""The four statistics that `ar1-moments` keeps."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import listed, notify
from jaxhydro.models.annual import inputs
from jaxhydro.models.moments.model import MOST_LAG1
from jaxhydro.records import statistics


def sample_moments(totals: xr.Dataset) -> pd.DataFrame:
    """A row for each site."""
    values = statistics.by_site(totals)
    inputs.note_doubts(totals, values, "skew and lag1 are poorly known, and this model takes them as exact")
    table = pd.DataFrame(statistics.statistics(values), totals["site"].values)
    # A gap takes two terms from lag1's numerator but one from its denominator, which would weaken persistence.
    lost = statistics.ratio(np.isfinite(values).sum(1) - 1, statistics.pairs(values))
    if np.isnan(lost).any():
        notify(f"No two years are consecutive at {listed(table.index[np.isnan(lost)])}, so lag1 is taken as 0.")
    table["lag1"] = (table["lag1"] * lost).fillna(0).clip(-MOST_LAG1, MOST_LAG1)
    return table
