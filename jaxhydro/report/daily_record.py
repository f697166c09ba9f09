"""The report section on a daily record: where its values came from, and whether each fit keeps its mean."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from jaxhydro.models.fit import Fit
from jaxhydro.records.inventory import SHARES, inventory
from jaxhydro.report.page import Item, Section
from jaxhydro.report.sites import site_table


def source_table(held: pd.DataFrame) -> pd.DataFrame:
    """Each series' period, and the percentage of it that is complete, observed, spread and interpolated."""
    shares = (100 * held[["complete", *SHARES]]).map("{:.1f}".format, na_action="ignore")
    return pd.concat([held[["start", "end"]], shares], axis=1)


def mean_table(fit: Fit) -> pd.DataFrame:
    """Each series' mean annual total in the record and in the long run of a fit."""
    means = fit.parts["means"].to_dataframe()
    difference = 100 * (means["model"] / means["record"] - 1)
    return means[["record", "model"]].assign(
        **{
            "difference, %": (difference.round(1) + 0).map("{:+.1f}".format),
            "standard error, %": (100 * means["standard_error"] / means["record"]).map("{:.1f}".format),
        }
    )


def section(record: xr.Dataset, fits: Mapping[str, Fit]) -> Section:
    words = (
        "In percent. Spread values are parts of multi-day totals. Interpolated ones come from other gauges, which adds "
        "days of light rain and lowers the maxima. A dash means that the file does not say."
    )
    held = inventory(record).set_index(["variable", "site"]).sort_index(ascending=[False, True])
    items: list[Item] = [site_table(source_table(held), "Where the values came from", words)]
    if len(findings := held.loc[held["findings"] != "", ["findings"]]):
        items.append(site_table(findings, "What reading the record found"))
    words = "For the years that were fitted. The standard error is that of the record's mean."
    items += [site_table(mean_table(fit), f"Mean annual totals: {name}", words) for name, fit in fits.items()]
    return Section("The record", items)
