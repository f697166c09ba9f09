"""`ar1-moments`: an AR(1) at each site that keeps the record's mean, sd, skew and lag-one correlation."""

from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, listed
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.annual import inputs
from jaxhydro.models.annual.inputs import flag, require
from jaxhydro.models.fit import Fit
from jaxhydro.models.moments.calibrate import sample_moments
from jaxhydro.models.moments.model import MOST_LAG1, MOST_NOISE_SKEW, moments, noise_skew
from jaxhydro.records import statistics
from jaxhydro.records.negatives import least_values

PARAMETERS = ("mean", "sd", "skew", "lag1")
LEAST_YEARS = 10  # the model takes its moments as exact
NEGLIGIBLE_LAG1 = 0.05
NEGLIGIBLE_SKEW = 0.1


class MomentsFit(Fit):
    """AR(1) by moments. `summary()` gives each site's form and parameters."""

    independent_sites = True

    @classmethod
    def estimate(
        cls,
        record: xr.Dataset,
        model: str,
        seed: int,
        *,
        start_month: int = 1,
        variable: str | None = None,
        dependent: bool | None = None,
        skewed: bool | None = None,
    ) -> Self:
        """An AR(1) at each site alone, which keeps the record's mean, sd, skew and lag-one correlation.

        By default it drops a correlation under 0.05 and a skew under 0.1.

        Returns:
            A fit, whose `summary()` names the form at each site.

        Example:
            >>> jh.fit(months, "ar1-moments", start_month=7, dependent=True).summary()
        """
        totals = statistics.annual_totals(record, start_month, variable)
        inputs.require_variation(totals, LEAST_YEARS)
        table = sample_moments(totals)
        return cls._of_form(model, totals, table, dependent, skewed)

    @classmethod
    def from_parameters(
        cls,
        model: str,
        parameters: Any,
        *,
        variable: str = "rain",
        unit: str | None = None,
        start_month: int | None = None,
        dependent: bool | None = None,
        skewed: bool | None = None,
    ) -> Self:
        """An AR(1) with given moments.

        Args:
            parameters: `mean`, `sd`, `skew` and `lag1`. The table from `describe` will do.
            variable: what the model generates.
            unit: its unit.
            start_month: the month in which its years start.
            dependent, skewed: whether to keep the lag-one correlation and the skew.

        Returns:
            A fit with no record.

        Example:
            >>> jh.from_parameters("ar1-moments", jh.describe(record)).summary()
        """
        table = inputs.given_table(parameters, PARAMETERS)
        for name in ("mean", "sd"):
            require(table, name, table[name] > 0, "positive")
        require(table, "lag1", table["lag1"].abs() <= MOST_LAG1, f"from -{MOST_LAG1} to {MOST_LAG1}")
        record = inputs.dateless_record(table, variable, unit, start_month)
        return cls._of_form(model, record, table, dependent, skewed)

    @classmethod
    def _of_form(
        cls, model: str, record: xr.Dataset, table: pd.DataFrame, dependent: bool | None, skewed: bool | None
    ) -> Self:
        """Set to zero what is negligible, or what the user has ruled out."""
        used = {name: table[name].to_numpy() for name in PARAMETERS}
        choices = {"lag1": ("dependent", dependent, NEGLIGIBLE_LAG1), "skew": ("skewed", skewed, NEGLIGIBLE_SKEW)}
        for name, (option, choice, negligible) in choices.items():
            kept = np.abs(used[name]) >= negligible if choice is None else flag(option, choice)
            used[name] = np.where(kept, used[name], 0.0)
        if (wild := np.abs(noise_skew(used["skew"], used["lag1"])) > MOST_NOISE_SKEW).any():
            raise InputError(
                f"At {listed(table.index[wild])}, the skew and lag1 need noise with a skew over {MOST_NOISE_SKEW:g}. "
                "Check for a wrong value, or pass skewed=False or dependent=False."
            )
        parameters = xr.Dataset({name: ("site", each) for name, each in used.items()}, {"site": record["site"].values})
        return cls(model, record, {"parameters": parameters}, {})

    def summary(self) -> pd.DataFrame:
        """A row for each site: the form, and the parameters that generate. One that the form leaves out is 0."""
        table = self.parts["parameters"].to_dataframe()[list(PARAMETERS)]
        forms = [
            f"{'dependent' if lag1 else 'independent'} {'gamma' if skew else 'Gaussian'}"
            for lag1, skew in zip(table["lag1"], table["skew"], strict=True)
        ]
        table.insert(0, "form", forms)
        return table.assign(noise_skew=noise_skew(table["skew"].to_numpy(), table["lag1"].to_numpy()))

    def bare_simulator(self, uncertainty: str) -> Simulator:
        mean, sd, skew, lag1 = (self.parts["parameters"][name].values for name in PARAMETERS)
        model = moments(mean, sd, skew, lag1, least_values(statistics.by_site(self.record)))
        return inputs.simulator(model, self.record)
