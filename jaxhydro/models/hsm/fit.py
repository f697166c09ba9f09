"""`hsm`: a hidden wet or dry state at each site, fitted by Gibbs sampling (Thyer and Kuczera 2000)."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, listed, notify, unknown, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import checked
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.annual import inputs
from jaxhydro.models.annual.inputs import flag, require, site_coords
from jaxhydro.models.fit import Fit
from jaxhydro.models.hsm import tables
from jaxhydro.models.hsm.evidence import log_bayes_factor
from jaxhydro.models.hsm.model import hidden_state
from jaxhydro.models.hsm.posterior import GibbsDraws, HsmPriors, Sampling, run_chains
from jaxhydro.models.hsm.record_length import experiment, positive_numbers
from jaxhydro.records.negatives import least_values
from jaxhydro.records.record import step, unit, variables
from jaxhydro.records.statistics import annual_totals, by_site
from jaxhydro.samplers.diagnostics import MOST_R_HAT, doubt, nested_limit, nested_r_hat, scalars, summarise
from jaxhydro.samplers.target import one_blas_thread

PARAMETERS = ("mean_wet", "sd_wet", "mean_dry", "sd_dry", "p_wet_to_dry", "p_dry_to_wet")
LEAST_YEARS = 3  # a short record leaves the posterior wide, and the replicates show it
_DRAW_AXES = ("site", "chain", "draw")
_MOST_INFLATION = 1.2


class HsmFit(Fit):
    """The hidden state Markov model. Start with `regimes()`."""

    independent_sites = True

    @classmethod
    def estimate(
        cls,
        record: xr.Dataset,
        model: str,
        seed: int,
        *,
        start_month: int | str = 1,
        water_years: bool = False,
        variable: str | None = None,
        tolerance: float = 0.0,
        log: bool = False,
        priors: Mapping[str, float] | None = None,
        chains: int = 100,
        warmup: int = 3500,
        draws: int = 100,
        thin: int = 10,
        exact: bool = False,
    ) -> Self:
        """A hidden wet or dry state at each site alone, fitted by Gibbs sampling.

        Returns:
            An hsm fit.

        Example:
            >>> gauge = months.sel(site=["Range"])
            >>> jh.fit(gauge, "hsm", start_month=7, chains=32, warmup=500).regimes()
        """
        log, sampling = flag("log", log), Sampling(chains, warmup, draws, thin, flag("exact", exact))
        prior = checked(HsmPriors, {} if priors is None else priors, "priors")
        month = None if start_month == "best" else whole_number('start_month, unless "best",', start_month, 1, 12)
        cuts = _cuts(record, month, flag("water_years", water_years), variable, tolerance, log)
        values = _ending_together([_gaussian(cut, log) for cut in cuts])
        sites = record.sizes["site"]
        cut_of_series = np.arange(len(values)) // sites
        chosen = None if month is None else month - 1 if len(cuts) > 1 else 0
        keep = np.ones(len(values), bool) if chosen is None else cut_of_series == chosen
        found = run_chains(values, keep, prior, sampling, seed, f"Sampling {len(values):,} series")

        ssi, error = (each.reshape(-1, sites) for each in tables.signal_index(found.p_wet, np.isfinite(values)))
        chosen = int(ssi.mean(1).argmax()) if chosen is None else chosen
        totals, own = cuts[chosen], cut_of_series == chosen
        inputs.note_doubts(totals, _gaussian(totals, log), "the states will mostly reflect their priors")
        parts = _parts(found, own[keep], totals, log, sampling)
        factors, factor_errors = _evidence(values, found, prior, seed).reshape(2, -1, sites)
        measures = {"ssi": ssi, "log_bayes_factor": factors, "log_bayes_factor_error": factor_errors}
        parts["states"].update({name: ("site", each[chosen]) for name, each in measures.items()})
        p_wet = found.p_wet[own].mean(1, dtype=float).T[-totals.sizes["year"] :].clip(0, 1)
        parts["states"]["p_wet"] = xr.DataArray(p_wet, {"year": totals["year"].values}, ("year", "site"))
        if len(cuts) > 1:
            coords = site_coords(totals) | {"start_month": np.arange(1, 13)}
            means = tables.unpack(
                found.means.reshape(12, sites, 3, 2), ("start_month", "site"), coords, _unit(totals, log)
            )
            measures |= {"ssi_error": error, "p_persistent": found.p_persistent.reshape(12, sites)}
            by_month = {name: (("start_month", "site"), each) for name, each in measures.items()}
            parts["water_years"] = means.assign(by_month).assign(best=("site", ssi.argmax(0) + 1))
        settings = {"log": log, "priors": prior.model_dump(), "seed": seed, "picked": month is None}
        fitted = cls(model, totals, parts, settings | asdict(sampling) | {"starts": sampling.starts})
        if problem := doubt(fitted.summary(), fitted.r_hat_limit):
            notify(f"The hsm chains have not converged: {problem}. Raise warmup and thin.")
        return fitted

    @classmethod
    def from_parameters(
        cls,
        model: str,
        parameters: Any,
        *,
        variable: str = "rain",
        unit: str | None = None,
        start_month: int | None = None,
        log: bool = False,
    ) -> Self:
        """Wet and dry states with given parameters.

        Args:
            parameters: `mean_wet`, `sd_wet`, `mean_dry`, `sd_dry`, `p_wet_to_dry` and `p_dry_to_wet`. The table from
                `hsm.regimes` will do.
            variable: what the model generates.
            unit: its unit.
            start_month: the month in which its years start.
            log: whether the logarithms are Gaussian. The means and sds are still given in the record's unit.

        Returns:
            An hsm fit with no record.

        Example:
            >>> states = {"mean_wet": 1736, "sd_wet": 215, "mean_dry": 1137, "sd_dry": 238}
            >>> switches = {"p_wet_to_dry": 0.55, "p_dry_to_wet": 0.1}
            >>> jh.from_parameters("hsm", states | switches).forecast()
        """
        table, log = inputs.given_table(parameters, PARAMETERS), flag("log", log)
        for name in PARAMETERS:
            require(table, name, table[name] > 0, "positive")
        for name in PARAMETERS[-2:]:
            require(table, name, table[name] <= 1, "a probability")
        require(table, "mean_wet", table["mean_wet"] >= table["mean_dry"], "at least mean_dry")
        mean, sd = (table[[f"{name}_dry", f"{name}_wet"]].to_numpy() for name in ("mean", "sd"))
        mean, sd = tables.to_logarithms(mean, sd) if log else (mean, sd)
        packed = np.stack([mean, sd, table[["p_dry_to_wet", "p_wet_to_dry"]].to_numpy()], 1)
        record = inputs.dateless_record(table, variable, unit, start_month)
        parts = {"posterior": _posterior(packed[:, None, None], record, log)}
        return cls(model, record, parts, {"log": log, "priors": HsmPriors().model_dump(), "exact": False})

    @property
    def posterior(self) -> xr.Dataset:
        """`mean` and `sd` by state, `p_wet_to_dry` and `p_dry_to_wet`, on (chain, draw, ..., site).

        With `log`, the means and sds are those of the logarithms. Given parameters appear as a single draw.

        Example:
            >>> hsm.posterior["mean"].mean(("chain", "draw"))
        """
        return self.parts["posterior"].reset_coords(drop=True)  # ArviZ cannot summarise with the sites' positions

    @property
    def p_wet(self) -> xr.DataArray:
        """The probability that each year was wet, on (year, site). A missing year's comes from its neighbours.

        Example:
            >>> hsm.p_wet.sel(site="Coast")
        """
        if not self.has_posterior:
            raise InputError("This fit was built from parameters, so it has no years to call wet or dry.")
        return self.parts["states"]["p_wet"]

    @property
    def water_years(self) -> xr.Dataset:
        """The twelve water years, on (start_month, site), and each site's `best` by SSI.

        It has `ssi` and `log_bayes_factor`, each with its Monte Carlo `_error`, `p_persistent` and the posterior means.

        Example:
            >>> hsm.water_years["ssi"].to_pandas()
        """
        if "water_years" not in self.parts:
            raise InputError("This fit has one water year. Fit a monthly or daily record with water_years=True.")
        return self.parts["water_years"]

    @property
    def converged(self) -> bool:
        """Whether every R-hat and effective sample size in `summary()` is within its limit.

        Example:
            >>> hsm.converged
        """
        return not self.has_posterior or doubt(self.summary(), self.r_hat_limit) is None

    @property
    def r_hat_limit(self) -> float:
        starts = self.settings.get("starts", 1)
        return nested_limit(self.settings["chains"] // starts) if starts > 1 else MOST_R_HAT

    def summary(self) -> pd.DataFrame:
        """The posterior in a table. With 8 chains or more, R-hat is the nested one, over four different starts.

        Returns:
            A row for each parameter, with its mean, sd, quantiles, R-hat and effective sample size. A fit from given
            parameters has those, in a row for each site.

        Example:
            >>> hsm.summary()["r_hat"].max()
        """
        if self.has_posterior:
            return self.parts["summary"].to_dataframe()
        return self.regimes()[list(PARAMETERS)]

    def regimes(self) -> pd.DataFrame:
        """How distinct the states are, and how long they last, from the posterior means.

        Returns:
            A row for each site. `bayes_factor` is that of two states against one, and `p_persistent` the posterior
            probability that `persistence` is positive. If all water years were sampled, both also come for the `best_`
            of them, and for `_any_month`, which allows for having looked at twelve. Means and sds are in the record's
            unit, even with `log`; residence times are in years.

        Example:
            >>> hsm.regimes()[["bayes_factor", "p_persistent", "residence_dry"]]
        """
        draws = tables.pack(self.posterior)
        columns = tables.regime_columns(draws.mean(1), self.settings["log"])
        table = pd.DataFrame(columns, pd.Index(self.record["site"].values, name="site"))
        if self.has_posterior:
            table.insert(list(table).index("persistence") + 1, "p_persistent", (tables.persistence(draws) > 0).mean(1))
            table.insert(0, "ssi", self.parts["states"]["ssi"].values)
        if "water_years" in self.parts:
            table["best_start_month"] = self.water_years["best"].values
            table["best_ssi"] = self.water_years["ssi"].max("start_month").values
        return table.assign(**self._evidence_columns())

    def _evidence_columns(self) -> dict[str, np.ndarray]:
        """None for given parameters, or for a fit that an earlier release made."""
        if "log_bayes_factor" not in self.parts.get("states", ()):
            return {}
        states = self.parts["states"]
        columns = {"bayes_factor": tables.bayes_factor(states["log_bayes_factor"].values)}
        columns["log_bayes_factor_error"] = states["log_bayes_factor_error"].values
        if "water_years" not in self.parts:
            return columns
        years = self.water_years
        best = years.sel(start_month=years["best"])
        columns["best_bayes_factor"] = tables.bayes_factor(best["log_bayes_factor"].values)
        columns["best_p_persistent"] = best["p_persistent"].values
        return columns | tables.over_water_years(years["log_bayes_factor"].values, years["p_persistent"].values)

    def differences(self) -> xr.Dataset:
        """Wet minus dry in the mean and the 5th and 95th percentiles, over the average of the two means.

        Returns:
            A Dataset with `difference` on (chain, draw, measure, site), and `p_negative` on (measure, site).

        Example:
            >>> hsm.differences()["p_negative"].to_pandas()
        """
        found = tables.differences(tables.pack(self.posterior), self.settings["log"])
        shape = (*found.shape[:2], self.posterior.sizes["chain"], -1)
        coords = self.parts["posterior"].drop_dims("state").coords.assign(measure=list(tables.MEASURES))
        fields = {
            "difference": (("measure", *_DRAW_AXES), found.reshape(shape)),
            "p_negative": (("measure", "site"), (found < 0).mean(2)),
        }
        return xr.Dataset(fields, coords).transpose(..., "measure", "site")

    def forecast(self, *, quantiles: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95)) -> pd.DataFrame:
        """Next year at each site, given a wet year, a dry year, or the record's last year.

        Args:
            quantiles: those to give, each between 0 and 1.

        Returns:
            A row for each site and each of those cases, with `p_wet` and the quantiles of the total.

        Example:
            >>> hsm.forecast(quantiles=[0.1, 0.5, 0.9]).loc["Coast"]
        """
        levels = positive_numbers("quantiles", quantiles, below=1)
        rows = {
            (str(site), given): [p_wet.mean(), *tables.forecast_row(draws, p_wet, levels, self.settings["log"])]
            for site in self.record["site"].values
            for draws, chances in [self.next_year_curves(site)]
            for given, p_wet in chances.items()
        }
        index = pd.MultiIndex.from_tuples(rows, names=["site", "given"])
        return pd.DataFrame(list(rows.values()), index, ["p_wet", *(f"{100 * level:g}%" for level in levels)])

    def record_length(
        self,
        *,
        lengths: Sequence[int] = (45, 90, 140),
        separations: Sequence[float] = (0.5, 1.0, 2.0),
        records: int = 100,
        site: str | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """How long a record must be to show its states: refit synthetic records, made from one site's posterior means.

        Args:
            lengths: of the records, in years.
            separations: factors on the gap between the state means.
            records: how many for each length and separation.
            site: the one to study. A fit of one site needs none.
            seed: a whole number from 0.

        Returns:
            A table. For each probability it has the `true` value; the posterior `mean` and `sd`, averaged over the
            records; the `rmse` of the posterior mean; the share of 90% intervals that `covered` the truth; and the
            share of records whose `persistence_shown` with 95% probability.

        Example:
            >>> hsm.record_length(lengths=[45, 110], records=8, site="Range")
        """
        sites = self.record["site"].values
        if site is None and len(sites) > 1:
            raise InputError(f"Say which site to study, as in site='{sites[0]}'.")
        truth = self._site_draws(sites[0] if site is None else site).mean(0)
        priors = HsmPriors(**self.settings["priors"])
        return experiment(truth, lengths, separations, records, priors, self.settings["exact"], seed)

    def _site_draws(self, site: str) -> np.ndarray:
        if site not in list(self.record["site"].values):
            raise unknown("site", site, self.record["site"].values)
        return tables.pack(self.posterior.sel(site=[site]))[0]

    def next_year_curves(self, site: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """A site's draws, and each draw's chance of a wet year after a wet one, a dry one, and the record's last."""
        draws = self._site_draws(site)
        now: dict[str, Any] = {"wet": 1.0, "dry": 0.0}
        if self.has_posterior:
            now["record"] = self.parts["states"]["ends_wet"].sel(site=site).values.ravel()
        return draws, {given: tables.next_wet(draws, wet) for given, wet in now.items()}

    @property
    def has_posterior(self) -> bool:
        return "states" in self.parts

    def bare_simulator(self, uncertainty: str) -> Simulator:
        """Srikanthan et al. fix the parameters at their posterior means, so "mode" gives those."""
        draws, log = tables.pack(self.posterior), self.settings["log"]
        if uncertainty == "mode" and self.has_posterior:
            draws = draws.mean(1, keepdims=True)
            inflation = tables.overall_sd(draws[:, 0]) / np.nanstd(_gaussian(self.record, log), 1, ddof=1)
            if (vague := inflation > _MOST_INFLATION).any():
                notify(
                    f"The states are poorly identified at {listed(self.record['site'].values[vague])}, where their "
                    f"posterior means give up to {inflation.max():.2f} times the record's sd. Prefer the posterior."
                )
        highest = np.nanmax(by_site(self.record), 1) if self.has_posterior else np.full(len(draws), np.inf)
        model = hidden_state(draws, log, highest, least_values(by_site(self.record)))
        return inputs.simulator(model, self.record)


def _cuts(
    record: xr.Dataset, month: int | None, all_months: bool, variable: str | None, tolerance: float, log: bool
) -> list[xr.Dataset]:
    """The annual totals of one water year or of all twelve, checked."""
    months = range(1, 13) if month is None or all_months else [month]
    if len(months) > 1 and step(record) == "year":
        raise InputError("Comparing water years needs the monthly or daily record, not its annual totals.")
    cuts = [annual_totals(record, each, variable, tolerance) for each in months]
    for totals in cuts:
        inputs.require_variation(totals, LEAST_YEARS)
        if log and (low := by_site(totals) <= 0).any():
            site, year = np.argwhere(low)[0]
            kind = "zero" if np.nanmin(by_site(totals)) == 0 else "zero or negative"
            raise InputError(
                f"log=True needs positive totals, but site '{totals['site'].values[site]}' has {kind} in the year from "
                f"month {totals.attrs['start_month']} of {totals['year'].values[year]} ({low.sum()} {kind} years in "
                f"all). Fit without log, or use 'ar1' or 'hmm', which model {kind} years."
            )
    return cuts


def _gaussian(totals: xr.Dataset, log: bool) -> np.ndarray:
    """The values that are Gaussian within each state."""
    return np.log(by_site(totals)) if log else by_site(totals)


def _ending_together(cuts: list[np.ndarray]) -> np.ndarray:
    """Every series in one array, padded in front: the forecast takes the last column for the record's last year."""
    years = max(cut.shape[1] for cut in cuts)
    return np.concatenate([np.pad(cut, [(0, 0), (years - cut.shape[1], 0)], constant_values=np.nan) for cut in cuts])


def _unit(record: xr.Dataset, log: bool) -> str:
    own = unit(record, variables(record)[0])
    return f"ln({own})" if log and own else own


def _posterior(packed: np.ndarray, record: xr.Dataset, log: bool) -> xr.Dataset:
    coords = site_coords(record) | {"chain": np.arange(packed.shape[1]), "draw": np.arange(packed.shape[2])}
    return tables.unpack(packed, _DRAW_AXES, coords, _unit(record, log))


def _parts(
    found: GibbsDraws, rows: np.ndarray, totals: xr.Dataset, log: bool, sampling: Sampling
) -> dict[str, xr.Dataset]:
    """The draws of the chosen water year, with their summary and their warm-up."""
    posterior = _posterior(found.draws[rows].astype(float), totals, log)
    warmup = _posterior(found.trace[rows], totals, log).assign_coords(draw=sampling.traced)
    # Site by site, since ranking every site's draws at once would take more memory than the sampling.
    summary = pd.concat(_summary(posterior.isel(site=[i]), sampling.starts) for i in range(totals.sizes["site"]))
    states = xr.Dataset({"ends_wet": (_DRAW_AXES, found.ends_wet[rows])}, site_coords(totals))
    stored = summary.to_xarray().assign_coords(parameter=np.array(summary.index, str))
    return {"posterior": posterior, "summary": stored, "states": states, "warmup": warmup}


def _summary(posterior: xr.Dataset, starts: int) -> pd.DataFrame:
    summary = summarise(posterior)
    # The kept sweeps are too few for one chain to cross the posterior, so plain R-hat is high however long the warm-up.
    return summary.assign(r_hat=nested_r_hat(scalars(posterior)[1], starts)) if starts > 1 else summary


def _evidence(values: np.ndarray, found: GibbsDraws, priors: HsmPriors, seed: int) -> np.ndarray:
    """Each series' log Bayes factor, and then its error."""

    def one(series: int) -> tuple[float, float]:
        factor = log_bayes_factor(values[series], found.guides[series].reshape(-1, 3, 2), priors, seed)
        advance()
        return factor

    with one_blas_thread(), progress("Weighing two states against one", len(values)) as advance:
        return np.transpose([one(series) for series in range(len(values))])
