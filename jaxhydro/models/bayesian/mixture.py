"""`compare`: the probability of each Bayesian annual model, and the mixture that carries that uncertainty forward."""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Self, Unpack

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp, softmax

from jaxhydro.common.errors import InputError, collect_notices, listed, notify, unknown, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.core.noise import Stream
from jaxhydro.engine.devices import spread
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.annual.inputs import simulator
from jaxhydro.models.bayesian.fit import BayesianFit, Job, check_effort, prepare
from jaxhydro.models.bayesian.model import BoxCox
from jaxhydro.models.bayesian.posterior import VARIANTS
from jaxhydro.models.bayesian.priors import resolve_priors
from jaxhydro.models.fit import Fit
from jaxhydro.models.options import BAYESIAN, MODELS, BayesianOptions, check_options, show_options
from jaxhydro.records.record import as_record
from jaxhydro.samplers.target import SamplingError, one_blas_thread
from jaxhydro.transforms.overlays import Scenario

WEIGHTED = "converged"
_NEGLIGIBLE = 1e-9  # a probability that the simulator's choice of model could not resolve
_pick = jax.jit(Stream.pick)  # one program, where calling it plainly would compile each operation


def compare(
    record: Any, models: Iterable[str] | None = None, *, seed: int = 0, **options: Unpack[BayesianOptions]
) -> "Mixture":
    """Fit several of the ten Bayesian annual models (all, by default) and weigh them by their evidence.

    Each replicate of the result picks a model by its probability, and then one of its posterior draws. A model that
    fails or does not converge is named, and gets no weight.

    Args:
        record: from `read` or `annual`, or a DataFrame with a column per site.
        models: their names.
        seed: a whole number from 0.
        variable, start_month, tolerance, correlation, priors: as for `fit`. They apply to every model.
        sampler, chains, draws, warmup, particles, moves: as for `fit`.

    Returns:
        A mixture, which generates, saves and yields like any fit. It has a `table` of probabilities, `fits` and `best`.

    Example:
        >>> jh.compare(record, ["ar1", "ar1-onebcphi"]).table
    """
    names = _names(models)
    check_options(prepare, options, "compare")
    with collect_notices() as notices:
        job = prepare(as_record(record), whole_number("seed", seed, 0, 2**32 - 1), **options)
        check_effort(job, names)
        for name in names:
            resolve_priors(job.priors, job.totals, VARIANTS[name], job.correlation)  # to find a mistake at once
        shared, outcomes = tuple(notices), _fit_all(job, names)
        notices[len(shared) :] = sorted(notices[len(shared) :])  # threads finish in any order
        fits = {name: each for name, each in outcomes.items() if isinstance(each, BayesianFit)}
        parts = {f"{name}/{part}": table for name, fit in fits.items() for part, table in fit.parts.items()}
        settings = {
            "models": names,
            "fits": {name: fit.settings for name, fit in fits.items()},
            "notices": {name: [*shared, *fit.notices] for name, fit in fits.items()},
            "failures": {name: each for name, each in outcomes.items() if isinstance(each, str)},
        }
        mixture = Mixture("mixture", job.totals, parts, settings)
        _announce(mixture, notices)
    mixture.notices = tuple(notices)
    return mixture


show_options(compare, BayesianOptions)


def _names(models: Any) -> list[str]:
    if models is None:
        return list(BAYESIAN)
    names = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    for name in names:
        if name in MODELS and name not in BAYESIAN:
            raise InputError(
                f"The model '{name}' has no evidence to compare. Choose from: {listed(BAYESIAN, most=10)}."
            )
        if name not in BAYESIAN:
            raise unknown("model", name, BAYESIAN)
        if names.count(name) > 1:
            raise InputError(f"The model '{name}' is listed twice, which would double its weight. List it once.")
    if not names:
        raise InputError("There are no models to compare. Name some, or leave the list out for all ten.")
    return [str(name) for name in names]


def _fit_all(job: Job, names: list[str]) -> dict[str, BayesianFit | str]:
    """Each model's fit, or why it failed."""
    families = ([name for name in names if VARIANTS[name].states == states] for states in (2, 1))
    # The families take turns, so that one compiles while the other runs.
    order = [name for pair in itertools.zip_longest(*families) for name in pair if name]
    stop = threading.Event()
    with one_blas_thread(), progress(f"Fitting {len(names)} models", len(names)) as report:

        def advance(share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            report(share)

        def fit(name: str) -> BayesianFit | str:
            try:
                with collect_notices() as notices:
                    fitted = BayesianFit._sample(job, name, advance)
            except SamplingError as error:
                notify(f"The model {name} could not be fitted: {error}.")
                return str(error)
            fitted.notices = tuple(notices)
            return fitted

        try:
            return dict(zip(order, spread(fit, order), strict=True))
        finally:
            stop.set()  # after Ctrl-C, the other threads must not go on to the end of their fits


def _announce(mixture: "Mixture", notices: list[str]) -> None:
    table = mixture.table
    left_out = table[table["status"] != WEIGHTED]
    names = listed((f"{name} ({status})" for name, status in left_out["status"].items()), most=10)
    if len(left_out) == len(table):
        raise InputError(f"No model can be given a probability: {names}. {notices[-1]}")
    if len(left_out):
        best = table.loc[mixture.best.model, "log_evidence"]
        rivals = listed(left_out.index[left_out["log_evidence"] > best - math.log(100)], most=10)
        warning = f" The evidence so far suggests that {rivals} would carry weight, so the rest are overstated."
        notify(f"These models were given no weight: {names}.{warning if rivals else ''}")


class Mixture(Fit):
    """Several Bayesian annual models, weighted by their posterior probabilities."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._tables: dict[str, tuple[BoxCox, np.ndarray]] = {}  # by uncertainty, with each draw's model

    def with_overlays(self, months: xr.Dataset | None, scenario: Scenario | None) -> Self:
        dressed = super().with_overlays(months, scenario)
        dressed.fits = {name: fit.with_overlays(months, scenario) for name, fit in self.fits.items()}
        for fit in dressed.fits.values():
            fit.days = dressed.days
        return dressed

    @functools.cached_property
    def fits(self) -> dict[str, BayesianFit]:
        """Each model's own fit, by name, with the mixture's months and scenario. One that failed has none.

        Example:
            >>> mixture.fits["ar1"].posterior
        """
        fits = {}
        for name in self.settings["models"]:
            if name in self.settings["fits"]:
                parts = {key.split("/")[1]: part for key, part in self.parts.items() if key.startswith(f"{name}/")}
                fits[name] = BayesianFit(name, self.record, parts, self.settings["fits"][name])
                fits[name].notices = tuple(self.settings["notices"][name])
        return fits

    @property
    def table(self) -> pd.DataFrame:
        """By model: `log_evidence`, its standard `error`, `probability` with equal prior weights, and `status`.

        Example:
            >>> mixture.table["probability"]
        """
        rows = dict.fromkeys(self.settings["models"], (math.nan, math.nan, "failed"))
        for name, fit in self.fits.items():
            trusted = WEIGHTED if fit.settings["evidence_reliable"] else "evidence unreliable"
            rows[name] = (fit.log_evidence, fit.log_evidence_error, trusted if fit.converged else "not converged")
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="model"), ["log_evidence", "error", "status"])
        weighted, probability = (table["status"] == WEIGHTED).to_numpy(), np.zeros(len(table))
        if weighted.any():
            probability[weighted] = softmax(table["log_evidence"].to_numpy()[weighted])
        table.insert(2, "probability", probability)
        return table

    @property
    def best(self) -> BayesianFit:
        """The fit of the most probable model.

        Example:
            >>> mixture.best.model
        """
        return self.fits[str(self.table["probability"].idxmax())]

    @property
    def posterior(self) -> xr.Dataset:
        """Not defined, since the models have different parameters."""
        raise AttributeError(
            "A mixture's models have different parameters. Use .best.posterior or .fits[name].posterior."
        )

    @property
    def mode(self) -> xr.Dataset:
        """The mode of the most probable model."""
        return self.best.mode

    @property
    def log_evidence(self) -> float:
        """The log of the mean evidence of the models that carry weight."""
        weighted = self.table.query("status == @WEIGHTED")["log_evidence"]
        return float(logsumexp(weighted) - math.log(len(weighted)))

    @property
    def converged(self) -> bool:
        """Whether every model converged. One that did not has no weight."""
        return bool((self.table["status"] == WEIGHTED).all())

    def convergence_warning(self) -> str:
        if self.converged:
            return ""
        return "Some of the models compared failed or did not converge. They have no weight in these figures."

    def to_numpyro(self) -> Callable[[], dict[str, Any]]:
        """Not defined, since the models have different parameters."""
        raise InputError(
            "A mixture's models have different parameters. Use .best.to_numpyro() or .fits[name].to_numpyro()."
        )

    def remedy(self) -> str:
        return self.best.remedy()

    def summary(self) -> pd.DataFrame:
        """The models side by side.

        Returns:
            The `table`, with each model's worst `r_hat` and least effective sample size, `ess`.

        Example:
            >>> mixture.summary()
        """
        summaries = {name: fit._summary for name, fit in self.fits.items()}
        return self.table.assign(
            r_hat=pd.Series({name: each["r_hat"].max() for name, each in summaries.items()}),
            ess=pd.Series({name: each["ess"].min() for name, each in summaries.items()}),
        )

    @property
    def has_posterior(self) -> bool:
        return True

    def _tabulate(self, uncertainty: str) -> tuple[BoxCox, np.ndarray]:
        weights = {str(name): p for name, p in self.table["probability"].items() if p > _NEGLIGIBLE}
        weights = {self.best.model: 1.0} if uncertainty == "mode" else weights
        draws = [self.fits[name]._generating(uncertainty, share) for name, share in weights.items()]
        model = self.best._box_cox(draws, list(weights.values()))
        return model, np.repeat(list(weights), [len(each.m) for each, _ in draws])

    def bare_simulator(self, uncertainty: str) -> Simulator:
        if uncertainty not in self._tables:
            self._tables[uncertainty] = self._tabulate(uncertainty)
        model, owner = self._tables[uncertainty]

        def picked(stream: Stream) -> dict[str, np.ndarray]:
            return {"model": owner[np.asarray(_pick(stream, model.cumulative))]}

        return replace(simulator(model, self.record), replicate_coords=picked)

    def headline(self) -> str:
        table = self.table
        best = f"{self.best.model} is the most probable ({table['probability'].max():.2f})"
        return f"{super().headline()}, {len(table)} model{'s' * (len(table) != 1)}: {best}"
