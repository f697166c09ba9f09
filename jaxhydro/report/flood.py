"""Figures and report sections for `tpm`: totals, the frequency of annual maxima, spells and sensitivity."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.special import ndtr, ndtri

from jaxhydro.common.errors import InputError
from jaxhydro.common.words import number, quantity
from jaxhydro.evaluation.tpm_checks import ADJUSTED, RECORD, UNADJUSTED, YEARS, GaugeChecks
from jaxhydro.models.tpm.fit import RARE_YEARS, TpmFit
from jaxhydro.models.tpm.record import recorded_maxima
from jaxhydro.records.record import unit
from jaxhydro.report.page import Callout, Folded, Item, Picture, Section, Table
from jaxhydro.report.sites import MOST_PANELS, Chosen, choose, site_panels, site_table
from jaxhydro.report.style import BLUE, OBSERVED, VERMILION, legend, with_unit

Checks = Mapping[str, GaugeChecks]
DEPTHS = ("rain", "low", "high", "run_low", "run_high")
_PERCENTS = np.array([99, 90, 50, 10, 1])
_LINES = {ADJUSTED: ("-", BLUE), UNADJUSTED: ("--", VERMILION)}


def gauge_checks(fit: TpmFit, sites: Chosen, seed: int = 1) -> dict[str, GaugeChecks]:
    """The checks of the chosen gauges. Each is worked out when it is first used."""
    if not isinstance(fit, TpmFit) or not fit.record.sizes["time"]:
        raise InputError("This figure needs a tpm model that was fitted to a record.")
    chosen = choose("site", sites, fit.gauges)
    unmarked = bool(fit.settings.get("unmarked_totals"))
    return {site: GaugeChecks(fit.gauges[site], fit.record.sel(site=[site]), seed, unmarked) for site in chosen}


def _unit(checks: Checks) -> str:
    return unit(next(iter(checks.values())).record, "rain")


def _cunnane(count: int) -> np.ndarray:
    """The chance of exceeding each of some values, from the least to the greatest."""
    return (np.arange(count, 0, -1) - 0.4) / (count + 0.2)


def _totals_figure(checks: Checks) -> Figure:
    figure, grid = site_panels(list(checks), "Probability of exceedance (%)", with_unit("Annual rain", _unit(checks)))
    scores = np.linspace(-2.8, 2.8, 57)
    for site, axes in grid:
        totals = checks[site].totals
        for name, (line, colour) in _LINES.items():
            axes.plot(scores, np.quantile(totals[name], ndtr(scores)), line, color=colour, label=name)
        axes.plot(
            -ndtri(_cunnane(len(totals[RECORD]))), np.sort(totals[RECORD]), "o", color=OBSERVED, ms=2.4, label=RECORD
        )
        axes.set_xticks(-ndtri(_PERCENTS / 100), map(str, _PERCENTS))
    legend(figure)
    return figure


def _means_figure(checks: Checks) -> Figure:
    figure, grid = site_panels(list(checks), "Month", with_unit("Mean rain", _unit(checks)))
    for site, axes in grid:
        means = checks[site].means[:12]
        for name, (line, colour) in _LINES.items():
            axes.plot(means[name].to_numpy(), line, color=colour, label=name)
        axes.plot(means[RECORD].to_numpy(), "o", color=OBSERVED, ms=3.5, label=RECORD)
        axes.set_xticks(range(12), "JFMAMJJASOND")
        axes.set_ylim(0, 1.1 * means.max(axis=None))
    legend(figure)
    return figure


def _spells_figure(checks: Checks) -> Figure:
    figure, grid = site_panels(list(checks), "Length (days)", "Share at least this long")
    for site, axes in grid:
        spells = checks[site].spells
        for kind, colour, line, marker in (("wet", BLUE, "-", "o"), ("dry", VERMILION, "--", "^")):
            for source, style in ((ADJUSTED, line), (RECORD, marker)):
                days, count = np.unique(spells[source][kind], return_counts=True)
                share = count[::-1].cumsum()[::-1] / max(count.sum(), 1)
                shown = share >= 2e-4
                axes.plot(days[shown], share[shown], style, color=colour, ms=2.6, label=f"{kind} spells, {source}")
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    legend(figure)
    return figure


def adjusted_totals(fit: TpmFit, *, sites: Chosen = None) -> Figure:
    """Annual totals by exceedance probability, with and without the adjustment, against the record.

    Args:
        fit: a fit of "tpm".
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.adjusted_totals(tpm)
    """
    return _totals_figure(gauge_checks(fit, sites))


def monthly_means(fit: TpmFit, *, sites: Chosen = None) -> Figure:
    """Each month's mean rain, with and without the adjustment, against the record.

    Args:
        fit: a fit of "tpm".
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.monthly_means(tpm)
    """
    return _means_figure(gauge_checks(fit, sites))


def wet_and_dry_spells(fit: TpmFit, *, sites: Chosen = None) -> Figure:
    """How often spells reach each length, against the record.

    Args:
        fit: a fit of "tpm".
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.wet_and_dry_spells(tpm)
    """
    return _spells_figure(gauge_checks(fit, sites))


def frequency_curve(fit: TpmFit, curve: xr.Dataset, *, sites: Chosen = None) -> Figure:
    """Generated annual maxima, with the record's and the design rainfall.

    Args:
        fit: a fit of "tpm".
        curve: from `tpm.frequency_curve`.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.frequency_curve(tpm, tpm.frequency_curve(years=20_000, replicates=4))
    """
    curve = curve if "site" in curve.dims else curve.expand_dims("site")
    label = with_unit("Wettest day of the year", unit(fit.record, "rain"))
    figure, grid = site_panels(
        choose("site", sites, curve["site"].values), "Recurrence interval (years)", label, 2, 3.0
    )
    for site, axes in grid:
        own = curve.sel(site=site)
        interval = own["interval"].values
        axes.plot(interval, own["by_replicate"].values[:30].T, color=BLUE, lw=0.4, alpha=0.35)
        limits = f"90% limits, for {curve.attrs.get('limits', 'the runs')}"
        axes.fill_between(interval, own["low"], own["high"], color=BLUE, alpha=0.22, lw=0, label=limits)
        axes.plot(interval, own["rain"], color=BLUE, label="generated (thin: each run)")
        if fit.record.sizes["time"]:
            maxima = np.sort(recorded_maxima(fit.record["rain"].sel(site=site)))
            axes.plot(1 / _cunnane(len(maxima)), maxima, "o", color=OBSERVED, ms=2.6, label=RECORD)
        if site in fit.design_rainfalls:
            depths, intervals = np.transpose(fit.design_rainfalls[site])
            axes.plot(
                intervals, depths, "*", color=VERMILION, ms=12 if len(depths) == 1 else 8, label="design rainfall"
            )
        elif interval[-1] > RARE_YEARS:
            words = f"A = {fit.gauges[site].shape:.3g} is not calibrated.\nThe limits leave out the doubt in A."
            axes.text(0.03, 0.96, words, transform=axes.transAxes, va="top", color=VERMILION, fontsize=9)
        axes.set(xscale="log", ylim=(0, None))
        axes.xaxis.set(
            major_locator=LogLocator(100 if interval[-1] > 1e4 else 10), major_formatter=StrMethodFormatter("{x:,.0f}")
        )
        axes.xaxis.set_minor_formatter(NullFormatter())
    legend(figure, 2)
    return figure


def headline_table(fit: TpmFit, curve: xr.Dataset) -> pd.DataFrame:
    """Each gauge's A and F, and its rain at the rarest design interval or else at the longest."""
    rows = {}
    for site, gauge in fit.gauges.items():
        design, interval = fit.design_rainfalls.get(site, [(np.nan, np.inf)])[-1]
        own = curve.sel(site=site).sel(interval=min(interval, curve["interval"].values[-1]), method="nearest")
        rows[site] = {"A": gauge.shape, "F": gauge.factor, "interval": round(own["interval"].item())}
        rows[site] |= {name: own[name].item() for name in ("rain", "low", "high")}
        rows[site]["design"] = design if interval == own["interval"] else np.nan
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("site").dropna(axis=1, how="all")


def design_table(fit: TpmFit, curve: xr.Dataset) -> pd.DataFrame:
    """Each design rainfall that the runs reach, beside what they give."""
    rows = {}
    for site, pairs in fit.design_rainfalls.items():
        for design, interval in pairs:
            if interval in curve["interval"].values:
                own = curve.sel(site=site, interval=interval)
                found = {name: own[name].item() for name in ("rain", "run_low", "run_high")}
                rows[site, round(interval)] = {"design": design} | found | {"ratio": found["rain"] / design}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["site", "interval"]))


def verdict(fit: TpmFit, curve: xr.Dataset) -> str:
    """The rarest rainfall, in words."""
    table, units = headline_table(fit, curve), unit(fit.record, "rain")
    sentences = [
        f"At {row.Index}, the wettest day of 1 year in {row.interval:,} brings {quantity(row.rain, units)} "
        f"(90% limits, {number(row.low)} to {number(row.high)})"
        + (
            ", if A is right: it was not calibrated."
            if row.Index not in fit.design_rainfalls and row.interval > RARE_YEARS
            else "."
        )
        for row in table[:3].itertuples()
    ]
    return " ".join(sentences + [f"The table has all {len(table)} gauges."] * (len(table) > 3))


def doubt_about_a(curve: xr.Dataset) -> list[Item]:
    """The warning that goes beside rare depths, if A was not calibrated."""
    return [Callout(curve.attrs["notice"], "warning")] if "notice" in curve.attrs else []


def _pictures(draw: Callable[[list[str]], Figure], sites: Sequence[str], caption: str) -> list[Item]:
    """A figure for the first few gauges, and the rest folded away."""
    groups = [list(sites[first : first + MOST_PANELS]) for first in range(0, len(sites), MOST_PANELS)]
    rest = [Folded(f"{group[0]} to {group[-1]}", [Picture(draw(group), caption)]) for group in groups[1:]]
    return [Picture(draw(groups[0]), caption), *rest]


def _tables(title: str, tables: Mapping[str, pd.DataFrame], caption: str) -> list[Item]:
    if len(tables) == 1:
        return [Table(table, f"{title}. {caption}") for table in tables.values()]
    return [Folded(f"{title}: {site}", [Table(table, caption)]) for site, table in tables.items()]


def sections(fit: TpmFit, curve: xr.Dataset, checks: Checks) -> list[Section]:
    sites, units = list(checks), _unit(checks) or "the record's unit"

    def pictures(draw: Callable[[Checks], Figure], caption: str) -> list[Item]:
        return _pictures(lambda group: draw({site: checks[site] for site in group}), sites, caption)

    def tables(title: str, table: Callable[[GaugeChecks], Any], caption: str) -> list[Item]:
        return _tables(title, {site: table(each) for site, each in checks.items()}, caption)

    depths = curve[list(DEPTHS)].to_dataframe(["site", "interval"])[list(DEPTHS)]
    depths = depths.rename(index="{:,.10g}".format, level="interval")
    maxima = [
        f"From {curve.sizes['replicate']} runs of {curve.attrs['years']:,} years. The limits are for "
        f"{curve.attrs['limits']}. They take the model's form, and A or the design rainfalls, as right. Beyond the "
        "record the curve rests on A, which the record cannot tell: set it by a design rainfall.",
        *_pictures(lambda group: frequency_curve(fit, curve, sites=group), sites, "The frequency of annual maxima."),
        *doubt_about_a(curve),
        *_tables(
            "Depths",
            {site: depths.loc[site] for site in sites},
            f"In {units}, with 90% limits; run_low and run_high are those of the runs alone. Intervals are in years.",
        ),
    ]
    if len(designs := design_table(fit, curve)):
        words = (
            f"In {units}, on other random numbers than the calibration's. With several at a gauge, A is a compromise."
        )
        maxima.append(site_table(designs, "The design rainfalls against the runs", words))
    totals = [
        "A chain of daily states usually makes years too much alike. Each generated year's departure from the mean is "
        f"therefore multiplied by F. The curves come from {YEARS:,} generated years.",
        *pictures(_totals_figure, "Annual totals."),
        *pictures(_means_figure, "Monthly means."),
        *tables("Means", lambda each: each.means, f"In {units}."),
    ]
    sensitivity = [
        "One parameter changes at a time, on the same random numbers. A sets the far tail, and F the driest years. "
        "The top state keeps its mean and sd as A changes.",
        *tables("Sensitivity to A", lambda each: _headed(each.sensitivity["A"]), f"In {units}."),
        *tables("Sensitivity to F", lambda each: _headed(each.sensitivity["F"]), f"In {units}."),
    ]
    spells = [
        *pictures(_spells_figure, "Wet and dry spells. A wet day has any rain above zero."),
        *tables("Spells", GaugeChecks.spell_table, "In days. One spell in a hundred is longer than the last column."),
    ]
    parameters = site_table(fit.summary(), "Parameters", "The matrices are in a CSV file beside this report.")
    return [
        Section("Annual maxima", maxima),
        Section("Annual and monthly totals", totals),
        Section("Sensitivity to A and F", sensitivity),
        Section("Wet and dry spells", spells),
        Section("The fitted model", [parameters]),
    ]


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda value: f"{table.columns.name} = {value:.3g}").rename_axis(columns=None)
