"""Observed and generated weather through one runoff model. Rain that grades well can still give the wrong droughts."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxhydro.common.errors import InputError
from jaxhydro.common.tables import row_index
from jaxhydro.records import statistics
from jaxhydro.runoff.inputs import WARM_UP_DAYS

SPANS = (1, 2, 5)
LEAST_YEARS = 10


def whole_years(days: np.ndarray, flow: Float[np.ndarray, "day site"]) -> Float[np.ndarray, "site year"]:
    """Calendar years' totals, with NaN for those that have a gap or lie in the warm-up."""
    known = np.isfinite(flow)
    table = pd.DataFrame(np.where(known.cumsum(0) > WARM_UP_DAYS, flow, np.nan), pd.DatetimeIndex(days))
    totals = table.groupby(table.index.year).sum(min_count=365).dropna(how="all")  # type: ignore[attr-defined]
    if totals.count().min() < LEAST_YEARS:
        raise InputError(f"Checking the weather by its flow takes {LEAST_YEARS} years of it after the warm-up.")
    return totals.reindex(range(totals.index[0], totals.index[-1] + 1)).to_numpy().T


def compared(
    sites: list[str], observed: Float[np.ndarray, "site year"], generated: Float[np.ndarray, "replicate site year"]
) -> pd.DataFrame:
    """A row for each catchment and statistic. The replicates take the record's gaps."""
    years = np.concatenate([observed[None], np.where(np.isnan(observed), np.nan, generated)])
    found = {"mean": statistics.mean(years), "sd": np.nanstd(years, axis=-1, ddof=1)}
    for span in SPANS:
        lowest = np.fmin.reduce(statistics.running_totals(years, span), -1, initial=np.nan)
        found[f"driest {span} year{'s' * (span > 1)}"] = lowest / span
    values = np.stack(list(found.values()), -1).reshape(len(years), -1)
    low, median, high = np.percentile(values[1:], [5, 50, 95], axis=0)
    columns = {"observed": values[0], "5%": low, "50%": median, "95%": high}
    columns |= {"change": statistics.ratio(median, values[0]) - 1, "inside": (low <= values[0]) & (values[0] <= high)}
    return pd.DataFrame(columns, row_index({"site": sites, "statistic": list(found)}))
