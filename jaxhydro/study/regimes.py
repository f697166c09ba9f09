"""The "regimes" study: do the gauges show wet and dry regimes, and which model should generate them?"""

from pathlib import Path
from typing import Annotated, Any, cast

import pandas as pd
from pydantic import Field

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.settings import Names, Settings
from jaxhydro.evaluation.annual import AnnualChecks, check
from jaxhydro.models.catalogue import check_options, fit, fit_class
from jaxhydro.models.hsm.fit import HsmFit
from jaxhydro.models.hsm.record_length import LEAST_LENGTH
from jaxhydro.models.hsm.tables import PERSISTENT_FROM, TWO_STATES_FROM
from jaxhydro.records.analysis import analyse
from jaxhydro.records.record import step
from jaxhydro.records.statistics import describe
from jaxhydro.report import annual_checks, record_analysis, regimes
from jaxhydro.report.fitted import warnings_about
from jaxhydro.report.page import Callout, Item
from jaxhydro.report.sites import choose, site_table
from jaxhydro.study.base import Outcome, Study

_MISSES_BY_CHANCE = 3  # of 13 statistics: with independent 90% bands, a right model misses more 3% of the time
_RULE = (
    f"hsm is suggested where two states beat one by a Bayes factor of {TWO_STATES_FROM:g}, and persist with "
    f"{PERSISTENT_FROM:.0%} probability. If the water year was picked as the best, that must also hold for any month. "
    f"Elsewhere it is the first of the other models whose 90% bands miss at most {_MISSES_BY_CHANCE} of the record's "
    "statistics or, failing that, the model that misses the fewest."
)


class ModelsTable(Settings):
    """The [model] table."""

    names: Names = Field(default=["hsm", "ar1-moments"])  # hsm is fitted whether or not it is named
    options: dict[str, Any] = Field(default_factory=dict)  # a table for each model, under its name


class ReplicatesTable(Settings):
    """The [simulation] table. Replicates are as long as the record."""

    replicates: int | None = Field(default=None, ge=2)


class LengthTable(Settings):
    """The [record_length] table."""

    site: str | None = None  # by default, the most surely persistent
    lengths: list[Annotated[int, Field(ge=LEAST_LENGTH, le=100_000)]] = Field(default=[45, 90, 140], min_length=1)
    separations: list[Annotated[float, Field(gt=0, lt=1000)]] = Field(default=[0.5, 1.0, 2.0], min_length=1)
    records: int = Field(default=100, ge=2)


class RegimesStudy(Study):
    """Describe the record, fit `hsm`, and set it beside other annual models."""

    model: ModelsTable = ModelsTable()
    simulation: ReplicatesTable = ReplicatesTable()
    plot_sites: Names | None = None
    record_length: LengthTable | None = None

    def run(self, folder: Path, out: Path) -> Outcome:
        record = self.record.narrowed(self.record.load(folder))
        self._check(record["site"].values)
        cut = {"start_month": self.record.start_month, "tolerance": self.record.tolerance}
        options = cut | {"water_years": step(record) != "year"} | self.model.options.get("hsm", {})
        states = cast(HsmFit, fit(record, "hsm", seed=self.seed, **options))
        totals = states.record
        others = {
            name: fit(totals, name, seed=self.seed, **self.model.options.get(name, {}))
            for name in self.model.names
            if name != "hsm"
        }
        fits = {"hsm": states} | others
        checks, table = check(fits, None, self.simulation.replicates, self.seed), states.regimes()
        advice = _advice(table, checks, states.settings["picked"])

        shown = self.plot_sites or choose("site", None, regimes.clearest_first(states))
        sections = record_analysis.sections(totals, sites=shown, mapped=False)
        sections += regimes.sections(states, sites=self.plot_sites)
        sections += annual_checks.sections(checks, sites=self.plot_sites, states=False)
        tables = {
            "record": describe(totals),
            "regimes": table,
            "forecast": states.forecast(),
            "checks": checks.summary(),
        }
        tables |= {f"parameters-{name}": each.summary() for name, each in fits.items()}
        results = {"analysis": analyse(totals), "checks": checks.statistics}
        if "best_start_month" in table:
            tables["water-years"] = states.water_years["ssi"].to_pandas().T
            evidence = states.water_years[["log_bayes_factor", "log_bayes_factor_error", "p_persistent"]]
            tables["water-year-evidence"] = evidence.reset_coords(drop=True).to_dataframe(["site", "start_month"])
        if self.record_length is not None:
            site = self.record_length.site or str(table["p_persistent"].idxmax())
            settings: dict[str, Any] = self.record_length.model_dump() | {"site": site, "seed": self.seed}
            tables["record-length"] = states.record_length(**settings)
            sections.append(regimes.length_section(tables["record-length"], site))

        counts = [f"{name} at {count}" for name, count in advice["suggested"].value_counts().items()]
        suggestion = f"{listed(counts)} of the sites" if len(counts) > 1 else advice["suggested"].iloc[0]
        answer = f"{regimes.verdict(states)} For the fitted years, the suggested model is {suggestion}."
        readable = advice.assign(bayes_factor=regimes.as_factor(advice["bayes_factor"]))
        lead: list[Item] = [
            Callout(answer, "answer"),
            *warnings_about(states),
            site_table(readable, "Which model should generate each site", _RULE),
        ]
        if len(table) > 1:
            words = (
                "hsm and ar1-moments treat each site on its own, so their replicates lack the correlation between "
                "sites. For a catchment of several gauges, use the multi-site models hmm and ar1."
            )
            lead.append(Callout(words))
        return Outcome(lead, sections, answer, advice, tables, results, {f"fit-{k}": each for k, each in fits.items()})

    def _check(self, sites: Any) -> None:
        """Find the mistakes that would otherwise show only after the sampling."""
        names = ["hsm", *self.model.names]
        for name in names:
            if fit_class(name).step != "year":
                raise InputError(f"A regimes study compares annual models, and '{name}' is not one.")
        for name, options in self.model.options.items():
            if name not in names or not isinstance(options, dict):
                raise InputError(
                    f"[model.options] has '{name}'. Put each option under one of the study's models, "
                    "as in [model.options.hsm]."
                )
            check_options(fit_class(name).estimate, options, name)
        choose("site", self.plot_sites, sites)
        choose("site", self.record_length.site if self.record_length else None, sites)


def _advice(table: pd.DataFrame, checks: AnnualChecks, picked: bool) -> pd.DataFrame:
    misses = (~checks.summary()["inside"]).groupby(["site", "model"]).sum().unstack("model")
    first, *others = checks.statistics["model"].values
    misses = misses.loc[table.index, [*others, first]].rename_axis(columns=None)
    persistent = regimes.findings(table, False)["persistent"] & regimes.findings(table, picked)["persistent"]
    # Parameter uncertainty widens hsm's bands, so missing one or two fewer is no reason to prefer it.
    suggested = misses.clip(lower=_MISSES_BY_CHANCE).idxmin(axis=1).mask(persistent, "hsm")
    advice = table[["bayes_factor", "ssi", "wadsi", "persistence", "p_persistent"]].join(misses.add_prefix("misses, "))
    return advice.assign(suggested=suggested)
