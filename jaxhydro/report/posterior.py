"""Figures and report sections for a Bayesian annual fit, or for a mixture of them."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.words import percent
from jaxhydro.models.bayesian.fit import BayesianFit
from jaxhydro.models.bayesian.mixture import WEIGHTED, Mixture
from jaxhydro.models.bayesian.posterior import VARIANTS
from jaxhydro.models.bayesian.tables import distinct
from jaxhydro.models.fit import Fit
from jaxhydro.models.hsm.fit import HsmFit
from jaxhydro.report.densities import posterior_density, prior_density
from jaxhydro.report.gibbs import sweep_percentiles
from jaxhydro.report.page import Callout, Item, Picture, Section, Table
from jaxhydro.report.sites import Chosen, choose, heading, site_table
from jaxhydro.report.style import BLUE, COLOURS, GREY, LINES, OBSERVED, VERMILION, legend, literal, panels, with_unit
from jaxhydro.samplers.diagnostics import LEAST_ESS, MOST_R_HAT, scalars

_NAMES = {
    "m": "Median m",
    "s": "Spread s",
    "lambda": "Box–Cox power λ",
    "phi": "Persistence φ",
    "p_wet_to_dry": "P(wet year → dry year)",
    "p_dry_to_wet": "P(dry year → wet year)",
    "omega": "Correlation length ω",
    "nugget": "Nugget",
    "correlation": "Correlation, all pairs together",
}
_SAMPLERS = {"nuts": "the No-U-Turn sampler", "am": "adaptive Metropolis", "smc": "sequential Monte Carlo"}
_BOUNDED = ("p_wet_to_dry", "p_dry_to_wet", "nugget")
_GRID = 200
_MOST_CHAINS = 7


def _single(fit: Fit) -> BayesianFit:
    fit = fit.best if isinstance(fit, Mixture) else fit
    if not isinstance(fit, BayesianFit):
        raise InputError("This figure needs a fit of ar1, hmm or one of their variants, or the result of compare.")
    return fit


def _mixture(fit: Fit) -> Mixture:
    if not isinstance(fit, Mixture):
        raise InputError("This figure needs the result of compare.")
    return fit


def _describe(model: str) -> str:
    variant = VARIANTS[model]
    lam = {"site": "λ by site", "one": "one λ", "none": "no transform"}[variant.lam]
    if variant.states == 1:
        return f"AR(1), {lam}, {'one φ' if variant.one_phi else 'φ by site'}"
    return f"Wet and dry states, {lam}, {'one s' if variant.one_s else 's by state'}"


def _span(name: str, *draws: xr.DataArray) -> np.ndarray:
    if name in _BOUNDED:
        return np.linspace(0, 1, _GRID)
    values = np.concatenate([each.values.ravel() for each in draws])
    low, high = np.quantile(values, [0.005, 0.995])
    margin = (high - low) / 4
    least = {"lambda": -np.inf, "phi": -1, "correlation": -1}.get(name, 0)
    return np.linspace(max(low - margin, least), min(high + margin, 1 if least == -1 else np.inf), _GRID)


def _by_site(axes: Axes, draws: xr.DataArray, sites: list[str], x: np.ndarray) -> None:
    for index, site in enumerate(sites):
        style = {"color": COLOURS[index % len(COLOURS)], "ls": LINES[index % 3], "lw": 1.3}
        axes.plot(x, posterior_density(draws.sel(site=site), x), label=literal(site), **style)  # type: ignore[arg-type]


def _finish(axes: Axes, title: str, x: np.ndarray, first: bool) -> None:
    axes.set(xlabel=title, ylabel="Density" if first else "", xlim=(x[0], x[-1]), yticks=[])
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=5)


def posteriors(fit: Fit, *, sites: Chosen = None) -> Figure:
    """Each parameter's posterior against its prior. For a mixture, those of the most probable model.

    Args:
        fit: a Bayesian fit or a mixture.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure with a panel for each parameter.

    Example:
        >>> jh.plot.posteriors(fit)
    """
    fit = _single(fit)
    known, priors = [str(site) for site in fit.record["site"].values], fit.priors
    chosen, table = choose("site", sites, known), distinct(fit.posterior, VARIANTS[fit.model])
    shown = [
        (name, part, f", {part['state'].item()} years" if "state" in part.coords else "")
        for name in _NAMES
        if name in table
        for part in (table[name].transpose("state", ...) if "state" in table[name].dims else [table[name]])
    ]
    figure, grid = panels(len(shown), 3, 2.1)
    for index, (axes, (name, draws, state)) in enumerate(zip(grid, shown, strict=True)):
        by_site = "site" in draws.dims
        x = _span(name, table[name].sel(site=chosen) if by_site else draws)
        if by_site:
            _by_site(axes, draws, chosen, x)
        else:
            axes.plot(x, posterior_density(draws, x), color=OBSERVED, lw=1.8, label="All sites")
        for site in chosen if by_site else chosen[:1]:
            axes.plot(x, prior_density(name, priors, known.index(site), x), color=GREY, ls=":", lw=1.2, label="Prior")
        _finish(axes, with_unit(_NAMES[name] + state, draws.attrs.get("units", "")), x, index % 3 == 0)
    legend(figure, 8)
    return figure


def _pooled_pairs(mixture: Mixture) -> list[tuple[str, BayesianFit, BayesianFit]]:
    """For λ and φ in each family, the likeliest model that pools it and the likeliest that does not."""
    table = mixture.table.sort_values("log_evidence", ascending=False)
    fits = [mixture.fits[str(name)] for name in table.index[table["status"] == WEIGHTED]]
    pairs = []
    for name, states in (("lambda", 1), ("phi", 1), ("lambda", 2)):
        family = [
            (fit, distinct(fit.posterior, VARIANTS[fit.model])) for fit in fits if VARIANTS[fit.model].states == states
        ]
        kinds = {"site" in draws[name].dims: fit for fit, draws in reversed(family) if name in draws}
        if len(kinds) == 2:
            pairs.append((name, kinds[False], kinds[True]))
    return pairs


def pooling(fit: Fit, *, sites: Chosen = None) -> Figure:
    """The posterior of one regional λ or φ against those of each site, for a mixture that has both kinds of model.

    Args:
        fit: a mixture, from `jh.compare`.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.pooling(mixture)
    """
    pairs = _pooled_pairs(_mixture(fit))
    if not pairs:
        raise InputError("This figure needs a pooled and a per-site model of one family, such as ar1-onebcphi and ar1.")
    known = [str(site) for site in fit.record["site"].values]
    chosen = choose("site", sites, known)
    figure, grid = panels(len(pairs), 3, 2.6)
    for index, (axes, (name, pooled, separate)) in enumerate(zip(grid, pairs, strict=True)):
        x = _span(name, separate.posterior[name].sel(site=chosen), pooled.posterior[name])
        _by_site(axes, separate.posterior[name], chosen, x)
        axes.plot(x, posterior_density(pooled.posterior[name].isel(site=0), x), color=OBSERVED, lw=2.2, label="Pooled")
        axes.plot(x, prior_density(name, pooled.priors, 0, x), color=GREY, ls=":", lw=1.2, label="Prior")
        heading(axes, f"{pooled.model} against {separate.model}")
        _finish(axes, _NAMES[name], x, index == 0)
    legend(figure, 8)
    return figure


def model_probabilities(fit: Fit) -> Figure:
    """Each model's log evidence, with two standard errors either side, and its probability.

    Args:
        fit: a mixture, from `jh.compare`.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.model_probabilities(mixture)
    """
    table = _mixture(fit).table
    figure, (left, right) = panels(2, 2, 0.6 + 0.26 * len(table), sharey=True)
    rows, top = np.arange(len(table)), table.loc[table["status"] == WEIGHTED, "log_evidence"].max()
    for states, colour, marker, label in ((1, BLUE, "o", "AR(1)"), (2, VERMILION, "s", "Wet and dry states")):
        own = np.array([VARIANTS[name].states == states for name in table.index]) & (table["status"] == WEIGHTED)
        if own.any():
            part = table[own]
            left.errorbar(
                part["log_evidence"] - top,
                rows[own],
                xerr=2 * part["error"],
                fmt=marker,
                color=colour,
                ms=5,
                label=label,
            )
            right.barh(rows[own], part["probability"], color=colour, height=0.6)
    for row, (probability, status) in enumerate(zip(table["probability"], table["status"], strict=True)):
        words = status if status != WEIGHTED else f"{probability:.3f}" if probability >= 5e-4 else "< 0.001"
        right.annotate(words, (probability, row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    left.set(
        xlabel="Log evidence, less the highest", yticks=rows, yticklabels=table.index, ylim=(len(table) - 0.5, -0.5)
    )
    right.set(xlabel="Probability", xlim=(0, 1.15), xticks=np.linspace(0, 1, 6))
    legend(figure)
    return figure


def convergence(fit: Fit, *, site: str | None = None) -> Figure:
    """Whether a fit's chains agree.

    For a Bayesian fit or a mixture, each chain's own distribution of the three parameters with the worst R-hat.
    For `hsm`, each parameter's percentiles over the chains, sweep by sweep, at `site` or else at the worst one.

    Args:
        fit: a Bayesian fit, a mixture, or a fit of "hsm".
        site: for "hsm", the one to draw.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.convergence(fit)
    """
    if isinstance(fit, HsmFit):
        return sweep_percentiles(fit, site)
    fit = _single(fit)
    if site is not None:
        raise InputError("site is for an hsm fit. This model's sites are sampled together, so leave it out.")
    summary, (names, draws) = fit.summary(), scalars(distinct(fit.posterior, VARIANTS[fit.model]))
    worst = summary.nlargest(3, "r_hat")
    word = "Run" if fit.settings["sampler"] == "smc" else "Chain"
    figure, grid = panels(len(worst), 3, 2.3, sharey=True)
    for axes, (name, row) in zip(grid, worst.iterrows(), strict=True):
        values = draws[:_MOST_CHAINS, :, names.index(str(name))]
        for index, chain in enumerate(values):
            axes.ecdf(chain, color=COLOURS[index], ls=LINES[index % len(LINES)], lw=1.2, label=f"{word} {index + 1}")
        heading(axes, f"R-hat {row['r_hat']:.3f}, ESS {row['ess']:,.0f}")
        axes.set_xlabel(with_unit(str(name), fit.posterior[str(name).split("[")[0]].attrs.get("units", "")))
        axes.set_xlim(*np.quantile(values, [0.002, 0.998]))
        axes.locator_params(axis="x", nbins=5)
    grid[0].set_ylabel("Share of draws below")
    legend(figure, _MOST_CHAINS)
    return figure


def _model_section(mixture: Mixture) -> Section:
    table, best = mixture.summary(), mixture.best.model
    items: list[Item] = [
        f"Of the {len(table)} models compared, the record gives most weight to {best}, with a probability of "
        f"{percent(table.loc[best, 'probability'], 2)}. A model's evidence is how well it predicts the record over "
        "the whole of its prior, so it pays for each parameter that it does not need. All began equally probable. "
        "Each replicate picks one model by its probability, and keeps it for all its years."
    ]
    left_out = table.loc[table["status"] != WEIGHTED, "status"]
    if len(left_out):
        names = listed((f"{name} ({status})" for name, status in left_out.items()), most=10)
        items.append(Callout(f"These models were given no weight: {names}.", "warning"))

    def written(column: str, form: str) -> pd.Series:
        return table[column].map(lambda value: format(value, form) if np.isfinite(value) else "–")

    shown = {
        "Form": table.index.map(_describe),
        "Log evidence": written("log_evidence", ",.2f"),
        "Standard error": written("error", ".2f"),
        "Probability": written("probability", ".3f"),
        "Worst R-hat": written("r_hat", ".3f"),
        "Least ESS": written("ess", ",.0f"),
        "Status": table["status"],
    }
    items.append(Table(pd.DataFrame(shown).rename_axis("Model"), "ESS is the effective sample size."))
    items.append(Picture(model_probabilities(mixture), "Bars on the evidence are two Monte Carlo standard errors."))
    if _pooled_pairs(mixture):
        words = "One regional value against a value for each site. Where the sites overlap, pooling loses little."
        items.append(Picture(pooling(mixture), words))
    return Section("Which model?", items)


def _parameter_section(fit: BayesianFit) -> Section:
    sites = fit.record.sizes["site"]
    shown = len(choose("site", None, range(sites)))
    caption = "Posteriors against priors. Where a posterior is much narrower than its prior, the record has decided it."
    caption += f" The first {shown} of {sites} sites are drawn." if shown < sites else ""
    caption += " The priors are those of either state before labelling." if VARIANTS[fit.model].states == 2 else ""
    table = fit.summary().rename(columns={"r_hat": "R-hat", "ess": "ESS"}).rename_axis("Parameter")
    table = table.assign(**{"R-hat": table["R-hat"].map("{:.3f}".format)})
    words = "m and s are in the record's unit, and omega in km."
    opening = f"The model {fit.model} ({_describe(fit.model)}), with {fit.settings['correlation']} correlation."
    items: list[Item] = [opening if sites > 1 else f"The model {fit.model}.", Picture(posteriors(fit), caption)]
    items += [site_table(table, "All parameters", words), *_adjustment_items(fit)]
    return Section("What the record says of the parameters", items)


def _adjustment_items(fit: BayesianFit) -> list[Item]:
    if fit.first_revision:
        return []
    table = fit.adjustment.sel(uncertainty="posterior", drop=True).to_dataframe()
    if (table["factor"] == 1).all() and not table["floor"].any():
        return []
    words = (
        "So that the ensemble keeps the record's mean and spread, each value y from the posterior becomes factor × "
        "y^power, in units of the site's mean, and at most the cap. Values, and m, are measured from the floor."
    )
    return [site_table(table, "Adjustments", words)]


def _convergence_section(fit: BayesianFit) -> Section:
    summary, sampler, sizes = fit.summary(), fit.settings["sampler"], fit.posterior.sizes
    kind = "runs" if sampler == "smc" else "chains"
    how = f"{sizes['chain']} {kind} of {sizes['draw']:,} draws by {_SAMPLERS[sampler]}"
    verdict: Item = (
        f"The fit of {fit.model} has converged: {how} agree. The worst R-hat is {summary['r_hat'].max():.3f} (limit "
        f"{MOST_R_HAT}) and the least effective sample size is {summary['ess'].min():,.0f} "
        f"(at least {LEAST_ESS} needed)."
    )
    if not fit.converged:
        problem = fit.settings["problem"]
        verdict = Callout(
            f"The fit of {fit.model} has NOT converged: {problem}. Do not rely on its results.", "warning"
        )
    caption = "The three parameters with the worst R-hat. The curves coincide once the sampler has converged."
    return Section("Convergence", [verdict, Picture(convergence(fit), caption)])


def sections(fit: Fit) -> list[Section]:
    """The model table of a mixture, and then the parameters and convergence of the fit or the most probable model."""
    models = [_model_section(fit)] if isinstance(fit, Mixture) else []
    return [*models, _parameter_section(_single(fit)), _convergence_section(_single(fit))]
