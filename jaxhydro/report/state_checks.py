"""Figures that check the hidden wet and dry states of an annual model."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import boxcox, chdtri, inv_boxcox

from jaxhydro.common.errors import InputError
from jaxhydro.evaluation.annual import AnnualChecks
from jaxhydro.report.page import Item, Picture
from jaxhydro.report.sites import MOST_PANELS, Chosen, choose, heading, site_panels, year_label
from jaxhydro.report.style import BLUE, GREY, OBSERVED, VERMILION, legend, panels, with_unit

STATE_STYLES = {"dry": (VERMILION, "v", "--"), "wet": (BLUE, "o", "-")}
_MANY_PAIRS = 60
_BINS = 15


def _states(checks: AnnualChecks, model: str | None, needed: str) -> xr.Dataset:
    """The checks of one model that has the variable `needed`."""
    known = _having(checks, needed)
    if not known:
        kind = "an hsm or hmm model" if needed == "p_wet" else "an hmm model of several sites"
        raise InputError(f"This figure needs the checks of {kind}, against the record that it was fitted to.")
    return checks.statistics.sel(state_model=choose("model", model, known)[0])


def _having(checks: AnnualChecks, name: str) -> list[str]:
    if name not in checks.statistics:
        return []
    return [str(each["state_model"].item()) for each in checks.statistics[name] if each.notnull().any()]


def draw_p_wet(axes: Axes, p_wet: xr.DataArray, label: str) -> None:
    """P(wet) by year, shaded on either side of one half."""
    years, values = p_wet["year"].values, p_wet.values
    axes.fill_between(years, 0.5, np.maximum(values, 0.5), step="mid", color=BLUE, alpha=0.5, lw=0, label=label)
    axes.fill_between(years, 0.5, np.minimum(values, 0.5), step="mid", color=VERMILION, alpha=0.5, lw=0)
    axes.set_ylim(-0.03, 1.03)


def wet_years(checks: AnnualChecks, *, model: str | None = None, sites: Chosen = None) -> Figure:
    """The probability that each year was wet: at each site and, for a multi-site model, in the region.

    Args:
        checks: from `jh.evaluate`, for a model with wet and dry states.
        model: the one to draw. By default, the first that has states.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.wet_years(checks)
    """
    found = _states(checks, model, "p_wet")
    regional = "p_wet_regional" in found and bool(found["p_wet_regional"].notnull().any())
    figure, grid = site_panels(choose("site", sites, found["site"].values), year_label(found.attrs), "P(wet)", 2, 1.7)
    for site, axes in grid:
        own = found["p_wet"].sel(site=site)
        draw_p_wet(axes, found["p_wet_regional"] if regional else own, "The region, from all sites")
        if regional:
            axes.plot(own["year"], own, color=OBSERVED, lw=0.8, drawstyle="steps-mid", label="From this site alone")
    if regional:
        legend(figure)
    return figure


def draw_pairs(axes: Axes, observed: xr.DataArray, band: xr.DataArray, colour: str, label: str) -> None:
    """Each pair of sites against its 90% band: by distance, or by the model's median where there are no coordinates."""
    low, median, high = band.transpose("quantile", "pair").values
    placed = "distance_km" in observed.coords
    x = observed["distance_km"].values if placed else median
    few = len(x) <= _MANY_PAIRS
    if few:
        axes.vlines(x, low, high, color=colour, lw=4, alpha=0.35, label=f"{label}: median and 90% band")
        axes.plot(x, median, "_", color=colour, ms=8)
    elif (known := np.flatnonzero(np.isfinite(median))).size:
        groups = np.array_split(known[np.argsort(x[known])], min(_BINS, len(known)))
        at, low, median, high = (np.array([each[group].mean() for group in groups]) for each in (x, low, median, high))
        axes.fill_between(at, low, high, color=colour, alpha=0.25, lw=0, zorder=3)
        axes.plot(at, median, color=colour, zorder=4, label=f"{label}: median and 90% band")
    axes.plot(x, observed, "o", color=OBSERVED if few else GREY, ms=4 if few else 1.5, label="Record")
    axes.set_xlabel("Distance between sites (km)" if placed else "Median correlation in the model")


def state_correlation(checks: AnnualChecks, *, model: str | None = None) -> Figure:
    """Correlation between sites against distance, in the dry years and in the wet years.

    Args:
        checks: from `jh.evaluate`, for a hidden Markov model or a mixture that has one.
        model: the one to draw. By default, the first that has states.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.state_correlation(checks)
    """
    found = _states(checks, model, "state_correlation")
    figure, grid = panels(2, 2, sharey=True)
    for (state, (colour, _, _)), axes in zip(STATE_STYLES.items(), grid, strict=True):
        within = found.sel(state=state)
        draw_pairs(axes, within["state_correlation"], within["state_correlation_band"], colour, f"Model, {state}")
        count = int(((found["p_wet_regional"] > 0.5) == (state == "wet")).sum())
        heading(axes, f"{count} {state} year{'s' * (count != 1)}")
    grid[0].set_ylabel("Correlation")
    legend(figure)
    return figure


def state_ellipses(checks: AnnualChecks, *, model: str | None = None, sites: Chosen = None) -> Figure:
    """Site against site, with the region that holds 95% of each state's years at the posterior mode.

    Args:
        checks: from `jh.evaluate`, for a hidden Markov model or a mixture that has one.
        model: the one to draw. By default, the first that has states.
        sites: those to draw. By default, the first four.

    Returns:
        A Figure with a panel for each pair of sites.

    Example:
        >>> jh.plot.state_ellipses(checks, sites=["Gauge A", "Gauge B"])
    """
    found = _states(checks, model, "mode_correlation")
    chosen = choose("site", sites, found["site"].values, 4)
    pairs = np.flatnonzero(found["first_site"].isin(chosen) & found["second_site"].isin(chosen))
    if not len(pairs):
        raise InputError("Name at least two sites to draw against each other.")
    figure, grid = panels(len(pairs), 3, 2.6)
    wet, turn = found["p_wet_regional"].values > 0.5, np.linspace(0, 2 * np.pi, 120)
    for pair, axes in zip(pairs, grid, strict=True):
        names = [found[end].values[pair] for end in ("first_site", "second_site")]
        two = found[["record", "mode_m", "mode_s", "mode_lambda"]].sel(site=names)
        phases = np.array([0, np.arccos(found["mode_correlation"].values[pair])])
        circle = np.sqrt(chdtri(2, 0.05)) * np.cos(turn[:, None] + phases)
        for state, (colour, marker, line) in STATE_STYLES.items():
            m, s, lam = two["mode_m"].sel(state=state).values, two["mode_s"].sel(state=state).values, two["mode_lambda"]
            # An ellipse in the transformed values, which the inverse transform bends. It stops at zero.
            z = np.maximum(circle * s / m, np.where(lam > 0, boxcox(0, np.abs(lam.values)), -np.inf))
            axes.plot(*(m * inv_boxcox(z, lam.values)).T, line, color=colour, lw=1.2, label=f"95% of {state} years")
            years = two["record"].values[wet == (state == "wet")]
            axes.plot(*years.T, marker, color=colour, ms=3, alpha=0.7, label=f"Years more likely {state}")
        axes.set_xlabel(with_unit(names[0], found.attrs["units"]))
        axes.set_ylabel(with_unit(names[1], found.attrs["units"]))
    legend(figure)
    return figure


def state_items(checks: AnnualChecks, sites: list[str]) -> list[Item]:
    """The figures for the first model with a regional state or, failing that, the first with any states."""
    models = _having(checks, "p_wet_regional") or _having(checks, "p_wet")
    if not models:
        return []
    model = models[0]
    caption = f"The probability that each year was in the wet state, under {model}."
    caption += " A site's own line is from the same model, fitted to it alone." * (
        model in _having(checks, "p_wet_regional")
    )
    items: list[Item] = [Picture(wet_years(checks, model=model, sites=sites[:MOST_PANELS]), caption)]
    if model in _having(checks, "state_correlation"):
        caption = (
            "The model gives both states one correlation. If that is right, both sets of years lie in their bands."
        )
        items.append(Picture(state_correlation(checks, model=model), caption))
        caption = "Pairs of sites, with each state's 95% ellipse at the posterior mode, bent by the Box-Cox transform."
        items.append(Picture(state_ellipses(checks, model=model, sites=sites[:3]), caption))
    return items
