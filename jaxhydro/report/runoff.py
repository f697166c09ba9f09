"""Figures and report sections for a runoff model."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtri

from jaxhydro.common.errors import InputError
from jaxhydro.evaluation.evaluate import evaluate
from jaxhydro.evaluation.runoff import SPANS, RunoffChecks
from jaxhydro.report.page import Callout, Item, Picture, Section
from jaxhydro.report.sites import MOST_PANELS, Chosen, choose, site_panels, site_table
from jaxhydro.report.style import OBSERVED, SKY, VERMILION, legend
from jaxhydro.runoff.fit import RUNOFF_MODELS, RunoffFit
from jaxhydro.runoff.inputs import within

_RECORD, _ALONE, _BAND = "Observed", "The model alone", "With its error: 90% of replicates"
_ANNUAL = "Flow in the water year (mm)"
_PERCENTS = np.array([1, 10, 50, 90, 99])
_YEARS_SHOWN = 3


def _chosen(checks: RunoffChecks, sites: Chosen) -> dict[str, xr.Dataset]:
    if not isinstance(checks, RunoffChecks):
        raise InputError("This figure needs the checks of a runoff model, from jh.evaluate(runoff).")
    return {site: checks.statistics.sel(site=site) for site in choose("site", sites, checks.statistics["site"].values)}


def hydrograph(checks: RunoffChecks, sites: Chosen = None, years: tuple[int, int] | None = None) -> Figure:
    """Observed and modelled daily flow, on a square-root scale that shows low flows too.

    Args:
        checks: from `jh.evaluate(runoff)`.
        sites: the catchments to draw. By default, the first six.
        years: the first and last calendar year. By default, three around each catchment's driest.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.hydrograph(runoff_checks, years=(1993, 1995))
    """
    chosen = _chosen(checks, sites)
    figure, grid = site_panels(list(chosen), "", "Flow (mm/d)", columns=1, height=2.2)
    for site, axes in grid:
        daily = chosen[site]["daily"]
        driest = int(chosen[site]["annual"].sel(source="observed").idxmin("year"))
        shown = daily.isel(time=within(daily["time"].values, years or (driest - 1, driest + _YEARS_SHOWN - 2)))
        if shown.isnull().all():
            raise InputError(f"'{site}' has no observed flow in the years {years}, after its warm-up.")
        axes.plot(shown["time"], shown.sel(series="observed"), color=OBSERVED, lw=1.0, label=_RECORD)
        axes.plot(shown["time"], shown.sel(series="modelled"), color=VERMILION, lw=0.8, label=_ALONE)
        axes.set_yscale("function", functions=(lambda flow: np.sqrt(np.maximum(flow, 0)), np.square))
        axes.set_ylim(0, top := 1.05 * float(shown.max()) or 1.0)
        axes.set_yticks([0, *(float(f"{top * share:.1g}") for share in (0.03, 0.2, 0.65))])
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_major_locator(dates := AutoDateLocator())
        axes.xaxis.set_major_formatter(ConciseDateFormatter(dates, show_offset=False))
    legend(figure)
    return figure


def flow_duration(checks: RunoffChecks, sites: Chosen = None) -> Figure:
    """The flow that is exceeded on each share of the observed days.

    Args:
        checks: from `jh.evaluate(runoff)`.
        sites: the catchments to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.flow_duration(runoff_checks)
    """
    chosen = _chosen(checks, sites)
    figure, grid = site_panels(list(chosen), "Days on which it is exceeded (%)", "Flow (mm/d)")
    for site, axes in grid:
        curves = chosen[site]["duration"]
        _against_the_record(axes, ndtri(curves["exceeded"].values / 100), curves)
        observed = curves.sel(source="observed").values
        axes.set_yscale("log")
        if observed.any():  # a river that stops drops off the foot of the scale
            axes.set_ylim(max(observed[observed > 0].min() / 5, observed.max() * 1e-6), 3 * observed.max())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.set_xticks(ndtri(_PERCENTS / 100), map(str, _PERCENTS))
    legend(figure)
    return figure


def annual_flows(checks: RunoffChecks, sites: Chosen = None) -> Figure:
    """Each water year's observed and modelled flow, with the band of the model's error.

    Args:
        checks: from `jh.evaluate(runoff)`.
        sites: the catchments to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.annual_flows(runoff_checks)
    """
    return _by_year(_chosen(checks, sites), "annual")


def held_back_years(checks: RunoffChecks, sites: Chosen = None) -> Figure:
    """The driest third of the record, as a fit to the other years predicts it.

    Args:
        checks: from `jh.evaluate(runoff)`.
        sites: the catchments to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.held_back_years(runoff_checks)
    """
    return _by_year(_chosen(checks, sites), "held_back")


def driest_years(checks: RunoffChecks, sites: Chosen = None) -> Figure:
    """The lowest flow over 1, 2 and 5 water years in a row, as a mean for a year.

    Args:
        checks: from `jh.evaluate(runoff)`.
        sites: the catchments to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.driest_years(runoff_checks)
    """
    chosen, places = _chosen(checks, sites), np.arange(len(SPANS))
    figure, grid = site_panels(list(chosen), "Years in a row", "Lowest flow (mm a year)")
    for site, axes in grid:
        lows = chosen[site]["driest"] / chosen[site]["span"]
        observed, alone, low, _, high = lows.values
        if np.isfinite(low).any():
            axes.bar(places, high - low, 0.35, low, color=SKY, alpha=0.5, label=_BAND)
        axes.plot(places, alone, "_", color=VERMILION, ms=18, mew=2, label=_ALONE)
        axes.plot(places, observed, "o", color=OBSERVED, ms=4, label=_RECORD)
        axes.set_xticks(places, map(str, SPANS))
        axes.set_xlim(-0.5, len(SPANS) - 0.5)
        axes.set_ylim(0, 1.1 * float(lows.max()) or 1.0)
    legend(figure)
    return figure


def _by_year(chosen: dict[str, xr.Dataset], name: str) -> Figure:
    figure, grid = site_panels(list(chosen), "Year in which it starts", _ANNUAL, columns=2)
    for site, axes in grid:
        held = chosen[site][name].dropna("year", how="all")["year"].values
        if not len(held):
            axes.text(0.5, 0.5, "No years were held back", ha="center", transform=axes.transAxes)
            continue
        flows = chosen[site][name].reindex(year=range(held[0], held[-1] + 1))
        _against_the_record(axes, flows["year"].values, flows)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.set_ylim(0)
    legend(figure)
    return figure


def _against_the_record(axes: Axes, x: np.ndarray, flows: xr.DataArray) -> None:
    observed, alone, low, _, high = flows.values
    if np.isfinite(low).any():
        axes.fill_between(x, low, high, color=SKY, alpha=0.5, lw=0, label=_BAND)
    axes.plot(x, alone, ".-", color=VERMILION, lw=1.2, ms=2, label=_ALONE)
    axes.plot(x, observed, "o", color=OBSERVED, ms=3, label=_RECORD)


def _shown(table: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    """Some columns under a reader's names, with biases and shares as percentages."""
    forms = {name: "{:+z.0%}" if "bias" in name else "{:.0%}" if "inside" in name else "{:.2f}" for name in names}
    return pd.DataFrame(
        {title: table[name].map(forms[name].format, na_action="ignore") for name, title in names.items()}
    )


def sections(runoff: RunoffFit, checks: RunoffChecks | None = None) -> list[Section]:
    """The fitted model and its checks. Without `checks`, they are made from the fit's own record if it has one."""
    fitted: list[Item] = [Callout(doubt, "warning") for doubt in runoff.cautions()]
    table = runoff.summary()
    fitted.append(site_table(table[list(RUNOFF_MODELS[runoff.model].ranges)], f"Parameters of {runoff.model}"))
    if "objective" in runoff.settings:
        first, last = runoff.settings["period"]
        fitted += [
            f"{runoff.model} was calibrated on the objective {runoff.settings['objective']}, with the flow observed "
            f"from {first} to {last}, after two years that warm up its stores. Its error is a regression, on a "
            "square-root scale, of a water year's observed flow on that year's modelled flow (slope) and the year "
            "before's (carry). What is left over (sd) persists from year to year (phi).",
            site_table(
                table.loc[:, "start_month":].rename(columns=lambda name: name.removeprefix("error_")),
                f"The error of {runoff.model}",
            ),  # type: ignore[misc]
        ]
    found = [Section("The runoff model", fitted)]
    if checks is None and "flow" not in runoff.record:
        return found
    checks = checks or evaluate(runoff)
    table = checks.summary()
    # The worst fits are those that a reader must see.
    sites = table.nsmallest(MOST_PANELS, "kge").index.tolist() if len(table) > MOST_PANELS else table.index.tolist()
    which = f" These are the {MOST_PANELS} catchments with the lowest KGE." * (len(table) > MOST_PANELS)
    daily = {"kge": "KGE", "kge_sqrt": "KGE of roots", "nse": "NSE", "bias": "mean flow", "inside": "years in the band"}
    lows = {f"driest_{span}_bias": f"driest {span} year{'s' * (span > 1)}" for span in SPANS}
    words = "KGE and NSE are 1 at best. Flows are the model's alone, as a departure from the record's."
    items: list[Item] = [
        site_table(_shown(table, daily | lows), "Modelled against observed flow", words),
        Picture(hydrograph(checks, sites), f"Daily flow around the driest year, on a square-root scale.{which}"),
        Picture(flow_duration(checks, sites), "The flow duration curve. A yield turns on its middle and its low end."),
        Picture(annual_flows(checks, sites), "Annual flow. About nine years in ten should lie in the band."),
        Picture(driest_years(checks, sites), "The worst droughts. Each series has its own driest years."),
    ]
    found.append(Section("Modelled flow against the record", items))
    if table["held_back_kge"].notna().any():
        names = {"held_back_kge": "KGE", "held_back_bias": "mean flow", "held_back_inside": "years in the band"}
        items = [
            "The model and its error were fitted again without a third of the years: the driest run that includes the "
            "driest year. Too much flow in those years warns that the yield is too high for a drought worse than the "
            "record's.",
            site_table(_shown(table, names), "In the years held back"),
            Picture(held_back_years(checks, sites), "Annual flow in the years held back, from the fit to the others."),
        ]
        found.append(Section("Years held back", items))
    return found
