"""The convergence of the hidden state Markov model's Gibbs chains, as a figure and a report section."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError
from jaxhydro.models.hsm.fit import HsmFit
from jaxhydro.models.hsm.posterior import STARTS
from jaxhydro.report.page import Callout, Item, Picture, Section
from jaxhydro.report.sites import choose, heading
from jaxhydro.report.style import COLOURS, GREY, LINES, OBSERVED, legend, literal, panels, with_unit
from jaxhydro.samplers.diagnostics import LEAST_ESS, scalars


def _by_sweep(fit: HsmFit, site: str) -> xr.Dataset:
    """One site's chains through the warm-up, where the fit keeps it, and then through the kept draws."""
    kept = fit.posterior.sel(site=[site])
    kept = kept.assign_coords(draw=fit.settings["warmup"] + fit.settings["thin"] * (kept["draw"].values + 1))
    return xr.concat([fit.parts["warmup"].sel(site=[site]), kept], "draw") if "warmup" in fit.parts else kept


def _worst_site(fit: HsmFit) -> str:
    summary, sites = fit.summary(), fit.record["site"].values
    return str(sites[int(summary["r_hat"].fillna(np.inf).to_numpy().argmax()) * len(sites) // len(summary)])


def sweep_percentiles(fit: HsmFit, site: str | None) -> Figure:
    """Each parameter's percentiles over the chains, sweep by sweep: at one site, or else at the worst."""
    if not fit.has_posterior:
        raise InputError("This fit was built from parameters, so it has no chains to draw.")
    site = choose("site", _worst_site(fit) if site is None else site, fit.record["site"].values)[0]
    chains, summary, starts = _by_sweep(fit, site), fit.summary(), fit.settings.get("starts", 1)
    (names, values), sweeps = scalars(chains), chains["draw"].values
    figure, grid = panels(len(names), 3, 2.3, sharex=True)
    for name, own, axes in zip(names, np.moveaxis(values, -1, 0), grid, strict=True):
        low, median, high = np.quantile(own, [0.05, 0.5, 0.95], axis=0)
        axes.fill_between(sweeps, low, high, color="#dddddd", lw=0, label="5% to 95% of the chains")
        for index, words in enumerate(STARTS[:starts] if starts > 1 else ()):
            middle = np.median(own[index::starts], axis=0)
            axes.plot(sweeps, middle, LINES[index], color=COLOURS[index], lw=0.8, label=f"Started wet {words}")
        axes.plot(sweeps, median, color=OBSERVED, lw=1.2, label="Median of all")
        axes.axvline(fit.settings["warmup"], color=GREY, ls="--", lw=0.9, label="End of the warm-up")
        heading(axes, f"R-hat {summary.loc[name, 'r_hat']:.3f}, ESS {summary.loc[name, 'ess']:,.0f}")
        variable = name.split("[")[0]
        state = f" of {name.split('[')[1][:3]} years" if "state" in chains[variable].dims else ""
        axes.set_ylabel(with_unit(variable + state, fit.posterior[variable].attrs.get("units", "")))
        axes.locator_params(nbins=4)
    for axes in grid[3:]:
        axes.set_xlabel("Sweep")
    figure.suptitle(literal(site), fontsize=11)
    legend(figure, 3)
    return figure


def section(fit: HsmFit) -> Section:
    """Whether the chains have converged, with the figure for the worst site."""
    summary, sizes, starts = fit.summary(), fit.posterior.sizes, fit.settings.get("starts", 1)
    kind = "nested R-hat" if starts > 1 else "R-hat"
    figures = (
        f"The worst {kind} is {summary['r_hat'].max():.3f} (limit {fit.r_hat_limit}) and the least effective sample "
        f"size is {summary['ess'].min():,.0f} (at least {LEAST_ESS} needed)."
    )
    chains = f"{sizes['chain']:,} chains of {sizes['draw']:,} draws" + f", from {starts} different starts," * (
        starts > 1
    )
    verdict: Item = f"The {chains} agree. {figures}"
    if not fit.converged:
        verdict = Callout(f"The {chains} have NOT converged. {figures} Raise warmup and thin.", "warning")
    caption = "The chains at the site with the worst R-hat. After the warm-up the band should be level."
    caption += " The thin lines, which are the medians of each start's chains, should mingle." * (starts > 1)
    return Section("Convergence", [verdict, Picture(sweep_percentiles(fit, None), caption)])
