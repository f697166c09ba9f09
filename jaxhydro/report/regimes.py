"""Figures and report sections for the hidden state Markov model: does a site have wet and dry regimes?"""

import calendar

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtr

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.words import number
from jaxhydro.models.fit import Fit
from jaxhydro.models.hsm.fit import HsmFit
from jaxhydro.models.hsm.tables import DISTINCT_WADSI, PERSISTENT_FROM, TWO_STATES_FROM, forecast_row
from jaxhydro.records.record import unit, variables
from jaxhydro.records.statistics import describe
from jaxhydro.report import gibbs
from jaxhydro.report.maps import has_places, maps
from jaxhydro.report.page import Item, Picture, Section, Table
from jaxhydro.report.record_analysis import LEAST_MAPPED
from jaxhydro.report.sites import MOST_PANELS, Chosen, choose, heading, site_panels, site_table, year_label
from jaxhydro.report.state_checks import STATE_STYLES, draw_p_wet
from jaxhydro.report.style import BLUE, COLOURS, GREY, LINES, OBSERVED, legend, panels, with_unit

_SEPARATION = {
    "ssi": "SSI",
    "wadsi": "WADSI",
    "p_wet_to_dry": "P(wet→dry)",
    "p_dry_to_wet": "P(dry→wet)",
    "residence_wet": "Wet spell (years)",
    "residence_dry": "Dry spell (years)",
    "persistence": "Persistence",
    "p_persistent": "P(persistence > 0)",
}
_STATES = {
    "mean_wet": "Wet mean",
    "mean_dry": "Dry mean",
    "mean_difference": "Wet − dry mean",
    "cv_wet": "Wet cv",
    "cv_dry": "Dry cv",
    "cv_difference": "Wet − dry cv",
}


def _fitted(fit: Fit) -> HsmFit:
    if not isinstance(fit, HsmFit) or not fit.has_posterior:
        raise InputError("This figure needs the model 'hsm', fitted to a record.")
    return fit


def clearest_first(fit: HsmFit) -> list[str]:
    """The sites in their own order if all can be drawn, and otherwise those most surely persistent first."""
    surety = fit.regimes()["p_persistent"]
    return list(surety.index if len(surety) <= MOST_PANELS else surety.sort_values(ascending=False).index)


def _sites(fit: Fit, sites: Chosen) -> list[str]:
    return choose("site", sites, clearest_first(_fitted(fit)))


def state_history(fit: HsmFit, *, sites: Chosen = None) -> Figure:
    """The probability that each year was wet.

    Args:
        fit: a fit of "hsm".
        sites: those to draw. By default, the six with the clearest states.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.state_history(hsm)
    """
    figure, grid = site_panels(_sites(fit, sites), year_label(fit.record.attrs), "P(wet)", 2, 1.7)
    ssi = fit.regimes()["ssi"]
    for site, axes in grid:
        draw_p_wet(axes, fit.p_wet.sel(site=site), "")
        heading(axes, f"{site}: SSI {ssi[site]:.2f}")
    return figure


def water_year_signal(fit: HsmFit, *, sites: Chosen = None) -> Figure:
    """SSI for each of the twelve water years, with two Monte Carlo standard errors.

    Args:
        fit: a fit of "hsm" with `water_years=True`.
        sites: those to draw. By default, the six with the clearest states.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.water_year_signal(hsm)
    """
    chosen, found = _sites(fit, sites), fit.water_years
    figure, grid = site_panels(chosen, "First month of the year", "SSI", height=2.0)
    for site, axes in grid:
        own = found.sel(site=site)
        ssi, error = own["ssi"].values, np.nan_to_num(own["ssi_error"].values)
        axes.errorbar(np.arange(1, 13), ssi, 2 * error, fmt="o-", color=BLUE, ms=3, lw=1, label="SSI")
        axes.plot(own["best"], ssi.max(), "o", ms=10, mfc="none", color=OBSERVED, label="The site's best")
        axes.axvline(fit.record.attrs["start_month"], color=GREY, ls="--", lw=0.9, label="The year that was fitted")
        axes.set_xticks(range(1, 13), [name[0] for name in calendar.month_abbr[1:]])
        axes.set_ylim(0, 0.53)
    legend(figure)
    return figure


def transition_posterior(fit: HsmFit, *, sites: Chosen = None) -> Figure:
    """The joint posterior of the two switching probabilities. States persist below the diagonal.

    Args:
        fit: a fit of "hsm".
        sites: those to draw. By default, the six with the clearest states.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.transition_posterior(hsm)
    """
    figure, grid = site_panels(_sites(fit, sites), "P(wet→dry)", "P(dry→wet)", height=2.6)
    for site, axes in grid:
        x, y = (fit.posterior[name].sel(site=site).values.ravel() for name in ("p_wet_to_dry", "p_dry_to_wet"))
        axes.hist2d(x, y, bins=25, range=[(0, 1), (0, 1)], cmap="Blues")
        axes.plot([0, 1], [1, 0], "--", color=GREY, lw=1, label="No persistence")
        axes.plot(x.mean(), y.mean(), "o", color=OBSERVED, mec="white", label="Posterior mean (darker is likelier)")
    legend(figure)
    return figure


def state_differences(fit: HsmFit, *, sites: Chosen = None) -> Figure:
    """The posteriors of wet minus dry in the mean and the 5th and 95th percentiles.

    Args:
        fit: a fit of "hsm".
        sites: those to draw. By default, the six with the clearest states.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.state_differences(hsm)
    """
    figure, grid = site_panels(_sites(fit, sites), "Wet − dry, over the average mean", "Posterior density")
    found = fit.differences()["difference"]
    for site, axes in grid:
        draws = found.sel(site=site).stack(sample=("chain", "draw")).values
        edges = np.linspace(min(np.quantile(draws, 0.005), -0.02), np.quantile(draws, 0.99), 50)
        for measure, values, line in zip(found["measure"].values, draws, LINES, strict=False):
            density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
            axes.plot((edges[1:] + edges[:-1]) / 2, density, line, lw=1.3, label=str(measure).capitalize())
        axes.axvline(0, color=OBSERVED, lw=0.8)
    legend(figure)
    return figure


def next_year(fit: HsmFit, *, sites: Chosen = None) -> Figure:
    """Next year's distribution after a wet year, a dry year and the record's last, over the record's histogram.

    Args:
        fit: a fit of "hsm".
        sites: those to draw. By default, the six with the clearest states.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.next_year(hsm, sites="Coast")
    """
    chosen, name, log = _sites(fit, sites), variables(fit.record)[0], fit.settings["log"]
    figure, grid = site_panels(chosen, with_unit(f"Annual {name}", unit(fit.record, name)), "Probability density")
    looks = {state: (colour, line, f"After a {state} year") for state, (colour, _, line) in STATE_STYLES.items()}
    looks["record"] = (OBSERVED, ":", f"After the record's last year, {fit.record['year'].values[-1]}")
    for site, axes in grid:
        observed = fit.record[name].sel(site=site).dropna("year").values
        axes.hist(observed, 15, density=True, color="#dddddd", histtype="stepfilled", label="Record")
        draws, chances = fit.next_year_curves(site)
        some = slice(None, None, max(len(draws) // 1000, 1))
        ends = forecast_row(draws[some], chances["record"][some], np.array([0.002, 0.99]), log)
        edges = np.linspace(min(ends[0], observed.min()), max(ends[1], observed.max()), 80)
        below = ndtr(((np.log(edges) if log else edges)[:, None, None] - draws[some, 0]) / draws[some, 1])
        for given, (colour, line, label) in looks.items():
            mixed = (below[..., 0] + chances[given][some] * (below[..., 1] - below[..., 0])).mean(1)
            axes.plot((edges[1:] + edges[:-1]) / 2, np.diff(mixed) / np.diff(edges), line, color=colour, label=label)
        axes.set_yticks([])
    legend(figure)
    return figure


def record_length(table: pd.DataFrame) -> Figure:
    """How well records of each length recover the probabilities.

    Args:
        table: from `hsm.record_length`.

    Returns:
        A Figure.

    Example:
        >>> table = hsm.record_length(lengths=[45, 110], records=8, site="Range")
        >>> jh.plot.record_length(table)
    """
    if not isinstance(table, pd.DataFrame) or "persistence_shown" not in table:
        raise InputError("This figure needs the table that an hsm fit's record_length() returns.")
    figure, (to_dry, to_wet, shown) = panels(3, 3)
    for index, (separation, rows) in enumerate(table.groupby("separation")):
        look: dict = {"color": COLOURS[index % len(COLOURS)], "ls": LINES[index % len(LINES)], "marker": "o", "ms": 4}
        for name, axes in {"p_wet_to_dry": to_dry, "p_dry_to_wet": to_wet}.items():
            own = rows.xs(name, level="parameter").droplevel("separation")
            axes.errorbar(own.index * (1 + 0.012 * index), own["mean"], own["sd"], lw=1, **look)
            axes.axhline(own["true"].iloc[0], color=OBSERVED, lw=0.8, label="True value")
            axes.set(ylim=(0, 1), ylabel=f"{_SEPARATION[name]}: mean ± sd")
        shown.plot(100 * own["persistence_shown"], label=f"States {separation:g} × as far apart", **look)
    shown.set(ylim=(-3, 103), ylabel="Records showing persistence (%)")
    for axes in (to_dry, to_wet, shown):
        axes.set_xlabel("Length of record (years)")
    legend(figure)
    return figure


def regime_maps(fit: HsmFit) -> Figure:
    """Maps of the mean, cv, SSI, switching probabilities, persistence, and each state's mean and cv.

    Args:
        fit: a fit of "hsm" to sites that have coordinates.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.regime_maps(hsm)
    """
    table, record = _fitted(fit).regimes(), describe(fit.record)
    units = unit(fit.record, variables(fit.record)[0])
    columns = {with_unit("Mean", units): record["mean"], "cv": record["cv"]}
    columns |= {_SEPARATION[name]: table[name] for name in ("ssi", "p_wet_to_dry", "p_dry_to_wet", "persistence")}
    columns |= {with_unit(title, units * name.startswith("mean")): table[name] for name, title in _STATES.items()}
    return maps(fit.record, columns, diverging=[_SEPARATION["persistence"], _STATES["cv_difference"]])


def findings(table: pd.DataFrame, any_month: bool) -> pd.DataFrame:
    """Whether each site shows `two_states`, and whether they are also `persistent`, from the table of `regimes()`."""
    suffix = "_any_month" * any_month
    two_states = table[f"bayes_factor{suffix}"] >= TWO_STATES_FROM
    persistent = two_states & (table[f"p_persistent{suffix}"] >= PERSISTENT_FROM)
    return pd.DataFrame({"two_states": two_states, "persistent": persistent})


def verdict(fit: HsmFit) -> str:
    """Whether the sites show regimes, in the fitted years and in the best of the twelve water years."""
    table, month = fit.regimes(), calendar.month_name[fit.record.attrs["start_month"]]

    def at(chosen: pd.Series) -> str:
        sites = table.index[chosen]
        if len(sites) and len(table) > 1:
            return f"{len(sites)} of {len(table)} sites ({listed(sites)})"
        return listed(sites) or "no site"

    own = findings(table, any_month=False)
    words = (
        f"In years from {month}{', the clearest of the twelve water years' * fit.settings['picked']}, the record "
        f"favours two states over one (by a Bayes factor of {TWO_STATES_FROM:g} or more) at {at(own['two_states'])}. "
        f"They also persist (with {PERSISTENT_FROM:.0%} probability) at {at(own['persistent'])}, and are distinct "
        f"(WADSI of {DISTINCT_WADSI} or more) at {at(own['two_states'] & table['distinct'])}."
    )
    if "best_start_month" not in table:
        return words
    allowed = findings(table, any_month=True)["persistent"]
    words += f" Over all twelve water years, and allowing for that choice, two persistent states show at {at(allowed)}."
    if (missed := allowed & ~own["persistent"]).any():
        best = table["best_start_month"][missed]
        where = listed(f"from {calendar.month_name[first]} at {site}" for site, first in best.items())
        words += f" They are clearest in years {where}: set start_month to fit those."
    return words


def as_factor(factors: pd.Series) -> pd.Series:
    """Bayes factors as text. Beyond a thousand their size says nothing more."""
    return factors.map(lambda factor: "> 1,000" if factor > 1000 else "< 0.001" if factor < 1e-3 else number(factor, 2))


def _two_states_items(table: pd.DataFrame) -> list[Item]:
    if "bayes_factor" not in table:
        return ["An earlier release made this fit. Refit it to see whether the record favours two states over one."]
    columns = {
        "Bayes factor": as_factor(table["bayes_factor"]),
        "Monte Carlo error": table["log_bayes_factor_error"].map("{:.0%}".format),
        "Two states": table["bayes_factor"] >= TWO_STATES_FROM,
    }
    words = (
        "The Bayes factor is how many times likelier the record is under two states than under one Gaussian with the "
        f"same prior. Under 1 favours one state, {TWO_STATES_FROM:g} or more favours two, and 20 or more does so "
        "strongly. Skew alone can raise it, so regimes need persistence as well."
    )
    return [site_table(pd.DataFrame(columns), "Two states against one", words)]


def _water_year_section(fit: HsmFit, table: pd.DataFrame, sites: list[str]) -> Section:
    best = {"Best first month": table["best_start_month"].map(lambda month: calendar.month_name[month])}
    best["SSI"] = table["best_ssi"]
    caution = "Choosing the best of twelve years flatters the signal."
    if "best_bayes_factor" in table:
        best |= {
            "Bayes factor": as_factor(table["best_bayes_factor"]),
            "P(persistence > 0)": table["best_p_persistent"],
            "Bayes factor, any month": as_factor(table["bayes_factor_any_month"]),
            "P(persistence > 0), any month": table["p_persistent_any_month"],
            "Regimes": findings(table, any_month=True)["persistent"],
        }
        caution += (
            " The columns for any month allow for that, and the verdict rests on them. They are the mean of the twelve "
            "Bayes factors, and the twelve probabilities weighted by those factors."
        )
    picture = Picture(water_year_signal(fit, sites=sites), "SSI by the month in which the year starts.")
    return Section("Water years", [caution, site_table(pd.DataFrame(best), "Each site's best water year"), picture])


def sections(fit: HsmFit, *, sites: Chosen = None) -> list[Section]:
    """The regimes of a fit, for a report. The tables cover every site."""
    table, shown = _fitted(fit).regimes(), _sites(fit, sites)
    units = unit(fit.record, variables(fit.record)[0])
    negative = fit.differences()["p_negative"].to_pandas().T.drop(columns="mean")
    states = table[list(_STATES)].rename(columns=_STATES).join(negative.rename(columns="P(wet < dry), {}".format))
    items: list[Item] = [
        *_two_states_items(table),
        site_table(
            table[list(_SEPARATION)].rename(columns=_SEPARATION),
            "How clear the states are, and how long they last",
            "SSI runs from 0, where no year can be called wet or dry, to 0.5. Persistence is P(wet→wet) − P(dry→wet).",
        ),
        site_table(states, "The two states", f"Means are in {units}." * bool(units)),
    ]
    if len(table) >= LEAST_MAPPED and has_places(fit.record):
        items.append(Picture(regime_maps(fit), "The record and the posterior means, by position."))
    if len(shown) < len(table):
        which = "chosen" if sites else "most surely persistent"
        items.append(f"The figures show the {len(shown)} {which} of the {len(table)} sites.")
    drawings = {
        state_history: "The probability that each year was wet. Regimes show as long runs of one colour.",
        transition_posterior: "The switching probabilities. A cloud that fills the square says little.",
        state_differences: "Wet is the state with the higher mean, so that difference is positive by definition.",
    }
    items += [Picture(draw(fit, sites=shown), caption) for draw, caption in drawings.items()]
    found = [Section("Wet and dry regimes", items)]
    if "best_start_month" in table:
        found.append(_water_year_section(fit, table, shown))
    forecast = site_table(fit.forecast().rename(columns={"p_wet": "P(wet)"}), with_unit("Next year's quantiles", units))
    found.append(Section("Next year", [forecast, Picture(next_year(fit, sites=shown), "Next year's distribution.")]))
    return [*found, gibbs.section(fit)]


def length_section(table: pd.DataFrame, site: str) -> Section:
    """The experiment on record length, for a report."""
    words = (
        f"Synthetic records were made from the posterior means at {site}, with the gap between the state means "
        "multiplied by each separation, and then refitted. Where few of them show persistence, a real record of that "
        "length could have such regimes and not show them."
    )
    caption = "mean and sd are the posterior's, averaged over records. covered: 90% intervals that held the truth."
    items: list[Item] = [words, Picture(record_length(table), "Recovery of the switching probabilities.")]
    return Section("Is the record long enough?", [*items, Table(table, caption, digits=2)])
