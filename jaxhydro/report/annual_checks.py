"""Figures and report sections that set annual models beside their record."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.words import number, short_volume
from jaxhydro.evaluation.annual import LONG_SPAN, AnnualChecks
from jaxhydro.records.statistics import STATISTICS, residual_mass
from jaxhydro.report.page import Item, Picture, Section, Table
from jaxhydro.report.sites import (
    MOST_PANELS,
    Chosen,
    amount_label,
    choose,
    fix_layout,
    heading,
    site_panels,
    site_table,
    year_label,
)
from jaxhydro.report.state_checks import draw_pairs, state_items
from jaxhydro.report.style import COLOURS, GREY, LINES, OBSERVED, legend, literal, panels, with_unit

_SHOWN = [name for name in STATISTICS if name != "cv"]  # twelve fit the page, and cv is sd over mean
MOST_MODELS = 3  # more bands than this cannot be told apart
_TICKS = np.array([1, 10, 50, 90, 99])
_CHECK_NAMES = {
    "statistics": "Statistics",
    "distribution": "Annual distribution",
    "autocorrelation": "Autocorrelation",
    "totals30": f"{LONG_SPAN}-year totals",
    "correlation": "Correlation between sites",
}


def _worst_first(checks: AnnualChecks) -> list[str]:
    """The sites in their own order if all can be drawn, and otherwise those with most misses first."""
    sites = checks.statistics["site"].values
    if len(sites) > MOST_PANELS:
        held = checks.summary()["inside"].groupby("site", sort=False).mean().reindex(sites)
        sites = held.sort_values(kind="stable").index
    return [str(site) for site in sites]


def _models(checks: AnnualChecks, models: Chosen) -> list[tuple[str, str, str]]:
    """Each chosen model, with its colour and line."""
    chosen = choose("model", models, checks.statistics["model"].values, MOST_MODELS)
    return [(model, COLOURS[i % len(COLOURS)], LINES[i % len(LINES)]) for i, model in enumerate(chosen)]


def _banded(checks: AnnualChecks, name: str, y: str, sites: Chosen, models: Chosen) -> Figure:
    """One curve at each site: the record as points, and each model's median and 90% band."""
    found = checks.statistics
    if name not in found:
        raise InputError(f"The record has too few consecutive years to check its {_CHECK_NAMES[name].lower()}.")
    ranked = name != "autocorrelation"
    x_label = "Probability of less (%)" if ranked else "Lag (years)"
    figure, grid = site_panels(choose("site", sites, _worst_first(checks)), x_label, y)
    for site, axes in grid:
        observed = found[name].sel(site=site).values
        known = np.isfinite(observed)
        # Blom's plotting positions, on which a Gaussian sample is a straight line.
        x = ndtri((np.arange(known.sum()) + 5 / 8) / (known.sum() + 1 / 4)) if ranked else found["lag"].values[known]
        for model, colour, line in _models(checks, models):
            low, median, high = found[f"{name}_band"].sel(site=site, model=model).values[:, known]
            # A record of just 30 years has one total, whose band has no width to fill.
            axes.fill_between(x, low, high, color=colour, alpha=0.2, lw=8 if len(x) == 1 else 0)
            axes.plot(x, median, line, color=colour, lw=1.3, label=f"{literal(model)}: median and 90% band")
        axes.plot(x, observed[known], "o", color=OBSERVED, ms=2.2, label="Record")
        if ranked:
            axes.set_xticks(ndtri(_TICKS / 100), map(str, _TICKS))
    legend(figure, 3)
    return figure


def annual_distribution(checks: AnnualChecks, *, sites: Chosen = None, models: Chosen = None) -> Figure:
    """The annual totals on normal-probability axes, against the replicates.

    Args:
        checks: from `jh.evaluate`, for annual models.
        sites: those to draw. By default, the six that are fitted worst.
        models: those to draw. By default, the first three.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.annual_distribution(checks)
    """
    return _banded(checks, "distribution", amount_label(checks.statistics.attrs), sites, models)


def annual_autocorrelation(checks: AnnualChecks, *, sites: Chosen = None, models: Chosen = None) -> Figure:
    """Autocorrelation to lag 30, against the replicates.

    Args:
        checks: from `jh.evaluate`, for annual models.
        sites: those to draw. By default, the six that are fitted worst.
        models: those to draw. By default, the first three.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.annual_autocorrelation(checks)
    """
    return _banded(checks, "autocorrelation", "Autocorrelation", sites, models)


def long_totals(checks: AnnualChecks, *, sites: Chosen = None, models: Chosen = None) -> Figure:
    """Every 30-year total on normal-probability axes, against the replicates.

    Args:
        checks: from `jh.evaluate`, for annual models.
        sites: those to draw. By default, the six that are fitted worst.
        models: those to draw. By default, the first three.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.long_totals(checks)
    """
    return _banded(checks, "totals30", amount_label(checks.statistics.attrs, f"{LONG_SPAN}-year"), sites, models)


def site_correlation(checks: AnnualChecks, *, models: Chosen = None) -> Figure:
    """The correlation of each pair of sites against their distance apart, and against the replicates.

    Args:
        checks: from `jh.evaluate`, for annual models.
        models: those to draw. By default, the first three.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.site_correlation(checks)
    """
    found, chosen = checks.statistics, _models(checks, models)
    if "correlation" not in found:
        raise InputError("Correlation between sites needs two sites with at least four years in common.")
    figure, grid = panels(len(chosen), 3, 3.0, sharey=True)
    for (model, colour, _), axes in zip(chosen, grid, strict=True):
        draw_pairs(axes, found["correlation"], found["correlation_band"].sel(model=model), colour, literal(model))
    grid[0].set_ylabel("Correlation of annual totals")
    legend(figure, 3)
    return figure


def statistic_boxes(checks: AnnualChecks, *, sites: Chosen = None, models: Chosen = None) -> Figure:
    """Box plots of each statistic over the replicates, with the record marked. Whiskers reach 5% and 95%.

    Args:
        checks: from `jh.evaluate`, for annual models.
        sites: those to draw. By default, the six that are fitted worst.
        models: those to draw. By default, the first three.

    Returns:
        A Figure with a panel for each statistic.

    Example:
        >>> jh.plot.statistic_boxes(checks, sites=["Gauge A", "Gauge E"])
    """
    chosen = _models(checks, models)
    found = checks.statistics[["observed", "replicated"]].sel(site=choose("site", sites, _worst_first(checks)))
    names = [name for name in _SHOWN if found["observed"].sel(statistic=name).notnull().any()]
    rows = np.arange(found.sizes["site"])
    figure, grid = panels(len(names), 4, 1.0 + 0.13 * len(rows) * (1 + len(chosen)) / 2, sharey=True)
    labels = [site[:24] for site in found["site"].values]
    fix_layout(figure, left=0.25 + 0.09 * max(map(len, labels)), across=0.4, down=0.62, top=0.1)
    for name, axes in zip(names, grid, strict=True):
        observed, replicated = (found[key].sel(statistic=name) for key in ("observed", "replicated"))
        # Sites may differ a thousandfold in size, so their means and sds are shown over the record's.
        relative = name in ("mean", "sd") and len(rows) > 1
        scale = observed.where(observed > 0) if relative else 1
        for index, (model, colour, _) in enumerate(chosen):
            at = rows + (index - (len(chosen) - 1) / 2) * 0.8 / len(chosen)
            _boxes(axes, (replicated.sel(model=model) / scale).to_pandas(), at, colour, literal(model))
        axes.plot(observed / scale, rows, "D", color=OBSERVED, ms=3.5, label="Record")
        units = found.attrs["units"] if name in ("mean", "sd") else ""
        plain = name in ("mean", "sd", "skew", "lag1")
        axes.set_xlabel(f"{name} / record's" if relative else with_unit(name, units) if plain else f"{name} / mean")
        axes.locator_params(axis="x", nbins=3)
    grid[0].set_yticks(rows, map(literal, labels))
    grid[0].set_ylim(len(rows) - 0.4, -0.6)
    legend(figure)
    return figure


def _boxes(axes: Axes, values: pd.DataFrame, at: np.ndarray, colour: str, label: str) -> None:
    """Three artists for all the boxes, where `Axes.boxplot` would make seven for each."""
    lowest, low, median, high, highest = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
    axes.hlines(at, lowest, highest, color=colour, lw=1)
    axes.hlines(at, low, high, color=colour, lw=6, label=label)
    axes.plot(median, at, "|", color="white", ms=6)


def sample_replicates(checks: AnnualChecks, *, site: str | None = None, models: Chosen = None) -> Figure:
    """The record and three replicates of each model, beside their residual mass curves.

    Args:
        checks: from `jh.evaluate`, for annual models.
        site: the one to draw. By default, that which is fitted worst.
        models: those to draw. By default, the first three.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.sample_replicates(checks, site="Gauge A")
    """
    found = checks.statistics.sel(site=choose("site", site, _worst_first(checks))[0])
    rows = [("Record", OBSERVED, found["record"].values[None])]
    rows += [(model, colour, found["samples"].sel(model=model).values) for model, colour, _ in _models(checks, models)]
    figure, grid = panels(2 * len(rows), 2, 1.7, sharex=True)
    fix_layout(figure, across=0.85, down=0.35)
    for row, (name, colour, series) in enumerate(rows):
        left, right = grid[2 * row : 2 * row + 2]
        masses = np.where(np.isnan(series), np.nan, residual_mass(series))
        for index, (values, mass) in enumerate(zip(series, masses, strict=True)):
            look: dict = {"color": GREY if index else colour, "lw": 0.7 if index else 1.2, "zorder": 3 - index / 10}
            left.plot(found["year"], values, LINES[index], **look)
            right.plot(found["year"], mass, LINES[index], **look)
        heading(left, f"{name}: {len(series)} replicates" if row else f"Record: {found['site'].item()}")
        heading(right, "Residual mass")
        for axes, top in ((left, grid[0]), (right, grid[1])):
            axes.set_ylabel(literal(found.attrs["units"] or found.attrs["variable"]))
            if row:
                axes.sharey(top)
    for axes in grid[-2:]:
        axes.set_xlabel(year_label(found.attrs))
    for axes in grid[:2]:
        axes.autoscale(axis="y")
    return figure


def _brief(value: float) -> str:
    """Short enough that twelve columns fit the page."""
    return short_volume(value, 3) if 1e4 <= abs(value) < np.inf else number(value)


def comparison(checks: AnnualChecks) -> pd.DataFrame:
    """For each site, a row of the record's statistics and a row of each model's means. A star marks a miss."""
    summary = checks.summary()
    modelled = (summary["mean"].map(_brief) + np.where(summary["inside"], "", "*")).unstack("statistic")
    observed = checks.statistics["observed"].to_pandas().T.map(_brief)
    rows = pd.concat([pd.concat({"Record": observed}), modelled])
    order = [(row, site) for site in observed.index for row in ("Record", *checks.statistics["model"].values)]
    return rows.reindex(index=order, columns=_SHOWN).fillna("–").rename_axis(["Source", "Site"]).swaplevel()


def verdict(checks: AnnualChecks) -> str:
    """How well each model did, in a sentence."""
    inside = checks.summary()["inside"].groupby("model", sort=False)
    counts = [f"{held.sum():,} of {len(held):,} under {model}" for model, held in inside]
    return (
        f"Of the record's statistics, the replicates' 90% band holds {listed(counts, most=12)}. "
        "A correct model holds about nine in ten."
    )


def sections(checks: AnnualChecks, *, sites: Chosen = None, states: bool = True) -> list[Section]:
    """The checks, for a report. The tables cover every site. `states` adds the figures of any hidden states."""
    which = "chosen" if sites else "with the most misses"
    found, sites = checks.statistics, choose("site", sites, _worst_first(checks))
    shares = checks.coverage().rename(columns=_CHECK_NAMES).rename_axis("Model").map("{:.0%}".format)
    caption = "* marks a record outside the 90% band. From max onwards, each statistic is divided by the mean."
    items: list[Item] = [
        f"Each model made {found.sizes['replicate']:,} replicates as long as the record, with the record's gaps. "
        + verdict(checks),
        Table(shares, "The share of the record's values that lie inside the 90% band."),
        site_table(comparison(checks), "The record, and the mean over each model's replicates", caption),
        *_zero_years(found),
        *_omissions(found, sites, which),
    ]
    caption = "Each statistic over the replicates. Boxes span the quartiles, and whiskers 5% to 95%."
    items.append(Picture(statistic_boxes(checks, sites=sites), caption))
    drawings = {
        "distribution": (annual_distribution, "The annual totals in rank order, on normal-probability axes."),
        "autocorrelation": (annual_autocorrelation, "Autocorrelation. About three lags in thirty miss by chance."),
        "totals30": (long_totals, f"Every {LONG_SPAN}-year total. They overlap, so they tend to miss together."),
    }
    items += [Picture(draw(checks, sites=sites), words) for name, (draw, words) in drawings.items() if name in found]
    if "correlation" in found:
        items.append(Picture(site_correlation(checks), "The correlation of each pair of sites."))
    caption = "Sample replicates. A residual mass curve falls through a dry spell and rises through a wet one."
    items.append(Picture(sample_replicates(checks, site=sites[0]), caption))
    hidden = state_items(checks, sites) if states else []
    return [Section("Checks against the record", items), *([Section("Wet and dry years", hidden)] if hidden else [])]


def _zero_years(found: xr.Dataset) -> list[Item]:
    shares = pd.concat(
        [found["observed_zero_share"].to_pandas().rename("Record"), found["zero_share"].to_pandas().T], axis=1
    )
    shares = shares[(shares > 0).any(axis=1)].rename_axis("Site")
    if shares.empty:
        return ["No year is zero in the record, and none is zero or negative in the replicates."]
    caption = "A generated value that is negative becomes zero, and is counted here."
    return [site_table(100 * shares, "Years of zero (%)", caption, digits=2)]


def _omissions(found: xr.Dataset, sites: Sequence[str], which: str) -> list[Item]:
    notes: list[Item] = []
    if len(sites) < found.sizes["site"]:
        notes.append(f"The figures show the {len(sites)} sites {which}, of {found.sizes['site']}.")
    if found.sizes["model"] > MOST_MODELS:
        notes.append(f"The figures show the first {MOST_MODELS} models. The tables cover all {found.sizes['model']}.")
    return notes
