"""The ten Bayesian multi-site annual models of Frost et al. (2007): five AR(1), and five hidden Markov."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, notify, unknown, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import checked
from jaxhydro.engine.runner import require_memory
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.annual.inputs import simulator
from jaxhydro.models.annual.limits import CAP_OVER_HIGHEST
from jaxhydro.models.bayesian import inputs, sampling, tables
from jaxhydro.models.bayesian.adjustment import Adjustment, adjusted, adjustment_for, unadjusted
from jaxhydro.models.bayesian.each_site import p_wet_alone
from jaxhydro.models.bayesian.model import BoxCox, Draws, box_cox
from jaxhydro.models.bayesian.posterior import VARIANTS, BayesianPriors, Posterior, Variant, posterior
from jaxhydro.models.bayesian.priors import PriorSettings, as_in_the_paper, resolve_priors
from jaxhydro.models.bayesian.regional_persistence import quantile_map, remapped
from jaxhydro.models.fit import UNCERTAINTIES, Fit
from jaxhydro.models.options import check_options
from jaxhydro.records.statistics import annual_totals
from jaxhydro.samplers.diagnostics import LEAST_DRAWS, doubt, summarise
from jaxhydro.samplers.evidence import Chains, Evidence
from jaxhydro.samplers.target import Advance, SamplingError, one_blas_thread

_BYTES_PER_VALUE = 200  # a parameter of a draw, with its gradient and the diagnostics' copies
_MOST_DIVERGENT = 0.01  # share of the draws
_EFFORT_RANGES = {"chains": (2, 1024), "draws": (4 * LEAST_DRAWS, 10**6), "warmup": (20, 10**6)}
_EFFORT_RANGES |= {"particles": (50, 10**6), "moves": (1, 1000)}


class Job(NamedTuple):
    """A record and options that have passed the checks that all ten models share."""

    totals: xr.Dataset
    seed: int
    correlation: str
    priors: PriorSettings
    sampler: str | None
    effort: dict[str, int]  # only what the user set


def prepare(
    record: xr.Dataset,
    seed: int,
    *,
    variable: str | None = None,
    start_month: int = 1,
    tolerance: float = 0.0,
    correlation: str | None = None,
    priors: Mapping[str, Any] | None = None,
    sampler: str | None = None,
    chains: int | None = None,
    draws: int | None = None,
    warmup: int | None = None,
    particles: int | None = None,
    moves: int | None = None,
) -> Job:
    """Annual totals at many sites, as a Box–Cox AR(1) or with a hidden wet or dry state for the region.

    The models are "ar1", "ar1-nobc", "ar1-onephi", "ar1-onebc" and "ar1-onebcphi"; and "hmm", "hmm-nobc", "hmm-mean",
    "hmm-onebc" and "hmm-meanonebc". An option left at None is chosen to suit the record and the model. The correlation
    is "distance" if the sites have coordinates, and otherwise "free". The sampler is "nuts" for AR(1), and "smc" for
    hidden states.

    Returns:
        A Bayesian fit.

    Example:
        >>> jh.fit(record, "ar1", priors={"phi_sd": 0.3}).summary()
    """
    # `fit` and `compare` take these options, and the reference prints the docstring as theirs.
    if sampler is not None and sampler not in sampling.SAMPLERS:
        raise unknown("sampler", sampler, sampling.SAMPLERS)
    given = {"chains": chains, "draws": draws, "warmup": warmup, "particles": particles, "moves": moves}
    effort = {name: whole_number(name, size, *_EFFORT_RANGES[name]) for name, size in given.items() if size is not None}
    settings = checked(PriorSettings, {} if priors is None else priors, "priors")
    totals = annual_totals(record, start_month, variable, tolerance)
    inputs.check_series(totals)
    return Job(totals, seed, inputs.choose_correlation(totals, correlation), settings, sampler, effort)


def sampler_for(job: Job, model: str) -> str:
    return job.sampler or ("nuts" if VARIANTS[model].states == 1 else "smc")


def check_effort(job: Job, models: list[str]) -> None:
    """Refuse a size that none of the models' samplers would use."""
    used = {name for model in models for name in sampling.EFFORT[sampler_for(job, model)]}
    for name in sorted(job.effort.keys() - used):
        raise InputError(f"{name} does not apply to the sampler '{sampler_for(job, models[0])}'. Leave it out.")


class BayesianFit(Fit):
    """One of the ten Bayesian annual models, with its posterior draws, mode and evidence."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tables: dict[str, BoxCox] = {}  # by uncertainty. Copies with months or a scenario share it

    @classmethod
    def estimate(cls, record: xr.Dataset, model: str, seed: int, **options: Any) -> Self:
        check_options(prepare, options, model)
        job = prepare(record, seed, **options)
        check_effort(job, [model])
        try:
            with one_blas_thread(), progress(f"Fitting {model}") as advance:
                return cls._sample(job, model, advance)
        except SamplingError as error:
            advice = _advice(job, model, "Check the record for stray values, and any priors for their unit.")
            raise InputError(f"The model {model} could not be fitted: {error}. {advice}") from error

    @classmethod
    def _sample(cls, job: Job, model: str, advance: Advance) -> Self:
        """Sample, and if that falls short with sizes that we chose ourselves, sample again with larger ones."""
        variant, sampler = VARIANTS[model], sampler_for(job, model)
        rng = np.random.default_rng([job.seed, list(VARIANTS).index(model)])
        priors = resolve_priors(job.priors, job.totals, variant, job.correlation)
        target, one_state = (
            _posterior(job.totals, each, priors, job.correlation)
            for each in (variant, variant._replace(one_m=True, one_s=True))
        )
        if sampler == "smc":
            _forewarn(model, target, next(sampling.efforts(sampler, job.effort)))
        found = sampling.survey(target, one_state, rng)
        for attempt, effort in enumerate(sampling.efforts(sampler, job.effort)):
            size = effort["chains"] * max(effort["draws"], effort.get("particles", 0), effort.get("warmup", 0))
            needed = size * np.size(target.source) * _BYTES_PER_VALUE
            require_memory(needed, f"A sample of {size:,} draws", "Ask for fewer.")
            report = functools.partial(_weighted, advance, attempt == 0)  # after the first, the bar is full
            chains = sampling.run(target, found, sampler, effort, rng, report)
            evidence, draws = cast(Evidence, chains.evidence), tables.labelled(target, chains.points, job.totals)
            summary = summarise(tables.distinct(draws, variant))
            problem = _problem(summary, chains)
            if not problem and variant.states == 2 and sampling.missed_peak(target, found, evidence, rng):
                problem = "the sampler passed by a mode that outweighs all that it found"
            good = not problem and evidence.reliable
            if good or not sampling.promising(target, attempt, summary["r_hat"].max(), problem):
                break
        mode = tables.labelled(target, sampling.highest(target, found, chains)[None, None], job.totals)
        settings = {"seed": job.seed, "sampler": sampler, "correlation": job.correlation, "effort": effort}
        settings |= {"priors": job.priors.model_dump(), "divergences": chains.divergences, "problem": problem}
        settings |= {"log_evidence": evidence.log, "log_evidence_error": evidence.error}
        settings |= {"evidence_reliable": evidence.reliable}
        fitted = cls(model, job.totals, {"posterior": draws, "mode": mode.isel(chain=0, draw=0, drop=True)}, settings)
        fitted._summary = summary
        own_view = as_in_the_paper(job.totals, job.correlation) or job.priors.shape_the_distribution
        fitted._adjust(target.priors, wanted=not own_view)
        more = "Raise particles and moves." if sampler == "smc" else "Raise warmup and draws, or use sampler='smc'."
        if problem:
            notify(f"The {model} fit has not converged: {problem}. {_advice(job, model, more)}")
        elif not evidence.reliable:
            notify(f"The posterior of {model} has converged, but its evidence rests on too few draws to trust. {more}")
        elif variant.states == 2 and sampler != "smc":
            notify(
                f"The sampler '{sampler}' can miss some modes of {model} and still look converged. The evidence is "
                "then too low, by more than its error shows. The default, sampler='smc', looks for them all."
            )
        return fitted

    def _adjust(self, priors: BayesianPriors, wanted: bool) -> None:
        """Set each site's cap and, if wanted, what keeps its mean and spread."""
        values, transformed = inputs.above_floors(self.record), VARIANTS[self.model].lam != "none"
        if wanted and VARIANTS[self.model].states == 1 and values.shape[1] > 1:
            quantiles = quantile_map(self.parameter_draws("posterior"), values, priors)
            self.parts["persistence"] = xr.Dataset({"phi": (("stage", "quantile"), quantiles)})
        found = [
            adjustment_for(self._regional_draws(each), values, transformed) if wanted else unadjusted(values)
            for each in UNCERTAINTIES
        ]
        columns = zip(Adjustment._fields, np.swapaxes(found, 0, 1), strict=True)
        coords = {"uncertainty": list(UNCERTAINTIES), "site": self.record["site"].values}
        self.parts["adjustment"] = xr.Dataset({name: (list(coords), each) for name, each in columns}, coords)

    @property
    def adjustment(self) -> xr.Dataset:
        """How generated values depart from the posterior's own, so that they keep the record's mean and spread.

        A value y, measured from the site's `floor` and in units of its mean, becomes `factor` × y^`power`, and at most
        `cap` in the record's unit. These are on (uncertainty, site). `floor` is 0 unless the site has negative years.

        Example:
            >>> bayesian.adjustment["factor"].sel(uncertainty="posterior")
        """
        if self.first_revision:
            raise AttributeError("This fit was stored before jaxhydro made adjustments. Refit it.")
        return self.parts["adjustment"].assign(floor=("site", inputs.floors(self.record)))

    @property
    def posterior(self) -> xr.Dataset:
        """The draws on (chain, draw, ...), in the data's unit. A pooled parameter is repeated at each site.

        Example:
            >>> bayesian.posterior["phi"].mean(("chain", "draw"))
        """
        return self.parts["posterior"].reset_coords(drop=True)  # ArviZ cannot summarise with the sites' positions

    @property
    def mode(self) -> xr.Dataset:
        """The parameters at which the posterior density is highest.

        Example:
            >>> bayesian.mode["lambda"]
        """
        return self.parts["mode"]

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood of the record in its own unit: SMC's own, or else one from the draws.

        Example:
            >>> bayesian.log_evidence - mixture.best.log_evidence  # a log Bayes factor
        """
        return float(self.settings["log_evidence"])

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of `log_evidence`.

        Example:
            >>> bayesian.log_evidence_error
        """
        return float(self.settings["log_evidence_error"])

    @property
    def converged(self) -> bool:
        """Whether every R-hat and effective sample size is within its limit, and few draws were divergent.

        Example:
            >>> assert bayesian.converged
        """
        return self.settings["problem"] is None

    @functools.cached_property
    def p_wet(self) -> xr.Dataset:
        """For a hidden Markov model, the chance that each year was wet.

        `regional` is on year. `own` is on (year, site), from the same model at each site alone, and is sampled when
        first used.

        Example:
            >>> mixture.fits["hmm-meanonebc"].p_wet["regional"]
        """
        if VARIANTS[self.model].states == 1:
            raise AttributeError(f"The model {self.model} has no wet and dry states. Fit hmm or one of its variants.")
        regional = tables.p_wet(self.parameter_draws("posterior", share=0.1), self.record)
        own, given = regional[:, None], PriorSettings(**self.settings["priors"])
        if self.record.sizes["site"] > 1:
            own = p_wet_alone(self.record, VARIANTS[self.model], given, self.settings["seed"])
        fields = {"regional": ("year", regional), "own": (("year", "site"), own)}
        return xr.Dataset(fields, self.record.coords)

    def to_numpyro(self) -> Callable[[], dict[str, Any]]:
        """This model, with its priors and its record, as an ordinary NumPyro model.

        Returns:
            A function of no arguments, which returns its parameters by name. Its sample or deterministic sites have the
            names, shapes and units in `posterior`, and the likelihood is the factor "record".

        Example:
            >>> from numpyro import handlers, infer
            >>> no_memory = handlers.condition(bayesian.to_numpyro(), {"phi": jnp.zeros(5)})
            >>> infer.MCMC(infer.NUTS(no_memory), num_warmup=200, num_samples=200)  # to run
        """
        from jaxhydro.models.bayesian.numpyro_model import numpyro_model  # NumPyro is slow to import

        variant = VARIANTS[self.model]
        return numpyro_model(_posterior(self.record, variant, self.priors, self.settings["correlation"]), variant)

    def summary(self) -> pd.DataFrame:
        """The posterior in a table.

        Returns:
            A row for each distinct parameter, with its mean, sd, quantiles, R-hat and effective sample size.

        Example:
            >>> bayesian.summary()["r_hat"].max()
        """
        return self._summary.copy()

    @functools.cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(tables.distinct(self.posterior, VARIANTS[self.model]))

    @property
    def priors(self) -> BayesianPriors:
        given = PriorSettings(**self.settings["priors"])
        variant, correlation = VARIANTS[self.model], self.settings["correlation"]
        return resolve_priors(given, self.record, variant, correlation, first_revision=self.first_revision)

    @property
    def has_posterior(self) -> bool:
        return True

    def parameter_draws(self, uncertainty: str, share: float = 1.0) -> Draws:
        """The mode, or evenly spaced posterior draws: fewer for a model that has a small `share` of a mixture."""
        source = self.posterior if uncertainty == "posterior" else self.mode.expand_dims(["chain", "draw"])
        return tables.simulation_draws(source, inputs.site_distances(self.record), share)

    def _regional_draws(self, uncertainty: str, share: float = 1.0) -> Draws:
        """The draws, with as much doubt about the region's persistence as its total leaves."""
        draws = self.parameter_draws(uncertainty, share)
        if uncertainty == "mode" or "persistence" not in self.parts:
            return draws
        return remapped(draws, self.parts["persistence"]["phi"].values, inputs.above_floors(self.record))

    def _generating(self, uncertainty: str, share: float = 1.0) -> tuple[Draws, Float[np.ndarray, "site"]]:
        """The draws as the simulator runs them, and each site's cap."""
        draws, values = self._regional_draws(uncertainty, share), inputs.above_floors(self.record)
        if self.first_revision:
            return draws, CAP_OVER_HIGHEST * np.nanmax(values, axis=0)
        stored = self.parts["adjustment"].sel(uncertainty=uncertainty)
        own = Adjustment(*(stored[name].values for name in Adjustment._fields))
        return adjusted(draws, own, np.nanmean(values, axis=0)), own.cap

    def _box_cox(self, models: Sequence[tuple[Draws, np.ndarray]], probabilities: Sequence[float]) -> BoxCox:
        """The simulator of some models that share this one's record."""
        draws, caps = zip(*models, strict=True)
        return box_cox(
            draws, probabilities, np.array(caps), inputs.floors(self.record), cap_all=not self.first_revision
        )

    @property
    def first_revision(self) -> bool:
        """Whether this fit was stored in format 1. It must generate as it always did."""
        return "adjustment" not in self.parts

    def remedy(self) -> str:
        if self.first_revision:
            return "An earlier release made this fit, with priors that have since been corrected: fit it again."
        if self.settings["correlation"] != "free":
            return "Try correlation='free' or another model, and check any priors that you set."
        return "Try another model, and check any priors that you set."

    def bare_simulator(self, uncertainty: str) -> Simulator:
        if not self.converged:
            notify(f"These results come from a fit of {self.model} that has not converged.")
        if uncertainty not in self._tables:
            self._tables[uncertainty] = self._box_cox([self._generating(uncertainty)], [1.0])
        return simulator(self._tables[uncertainty], self.record)

    def headline(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return f"{super().headline()}, log evidence {self.log_evidence:.2f} ± {self.log_evidence_error:.2f}{state}"


def _posterior(totals: xr.Dataset, variant: Variant, priors: BayesianPriors, correlation: str) -> Posterior:
    values, km = inputs.above_floors(totals), np.nan_to_num(inputs.site_distances(totals))
    seen = np.flatnonzero(np.isfinite(values).any(1))
    # The first year is stationary, so empty years at either end change nothing.
    return posterior(variant, values[seen[0] : seen[-1] + 1], priors, correlation, km)


def _forewarn(model: str, target: Posterior, effort: dict[str, Any]) -> None:
    if (hours := sampling.smc_hours(target, effort)) >= 1.5:
        notify(
            f"Fitting {model} to {np.size(target.scale)} sites takes roughly {hours:,.0f} hours of processor time, "
            "shared among the cores, and may not converge. Fewer sites, or ar1 with its own sampler, are far quicker."
        )


def _weighted(advance: Advance, weight: float, share: float) -> None:
    advance(weight * share)


def _problem(summary: pd.DataFrame, chains: Chains) -> str | None:
    """Why the draws cannot be trusted, as a clause."""
    if summary["r_hat"].isna().any():
        return "the chains never moved"
    if chains.divergences > _MOST_DIVERGENT * chains.log_density.size:
        return f"{chains.divergences:,} of {chains.log_density.size:,} draws were divergent"
    return doubt(summary)


def _advice(job: Job, model: str, otherwise: str) -> str:
    """The likeliest cause of a poor fit, where the record shows one."""
    if names := inputs.collinear(job.totals):
        return f"These sites are almost collinear with the others: {names}. Leave some out, or fit their differences."
    if VARIANTS[model].states == 2 and job.totals.sizes["site"] > sampling.MANY_SITES:
        return f"{otherwise} With so many sites one regional state has many rival histories: an ar1 model may suit."
    return otherwise
