"""Totals over water years, which start in a catchment's month of lowest flow. Month 0 is January."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxhydro.common.dates import calendar_months, months_of

LEAST_DAYS = 330  # observed, for a water year to count


def water_years(days: np.ndarray, month: int) -> Int[np.ndarray, "day"]:
    """The calendar year in which each day's water year starts."""
    return (months_of(days) - month) // 12


def driest_month(days: np.ndarray, flow: Float[np.ndarray, "day"]) -> int:
    return int(pd.Series(flow).groupby(calendar_months(days)).mean().idxmin())


def paired_totals(
    days: np.ndarray, month: int, modelled: Float[np.ndarray, "day"], observed: Float[np.ndarray, "day"]
) -> pd.DataFrame:
    """`modelled` and `observed` totals over the same days, for each water year that was observed nearly in full."""
    both = pd.DataFrame({"modelled": modelled, "observed": observed}, water_years(days, month), dtype=float)
    years = both.dropna().groupby(level=0)
    return years.sum()[years.size() >= LEAST_DAYS].rename_axis("year")


def filled_totals(days: np.ndarray, month: int, values: Float[np.ndarray, "day"]) -> pd.Series:
    """Each water year's total. One that is covered in part is made up with the mean for the days that it lacks."""
    days, series = days[np.isfinite(values)], pd.Series(values[np.isfinite(values)], dtype=float)
    usual = series.groupby(calendar_months(days)).transform("mean")
    by_year = pd.DataFrame({"total": series, "usual": usual}).groupby(water_years(days, month))
    sums = by_year.sum()
    lacking = (365.25 * series.mean() - sums["usual"]).clip(lower=0)
    return sums["total"] + lacking.where(by_year.size() < 365, 0)
