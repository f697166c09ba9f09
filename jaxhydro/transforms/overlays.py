"""What a user can lay over any fit: months and days for an annual model, and a climate scenario."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.core.calendar import MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.core.model import Model
from jaxhydro.engine.simulator import Simulator
from jaxhydro.records import statistics
from jaxhydro.records.negatives import least_values
from jaxhydro.records.record import as_record, for_fitting
from jaxhydro.records.record import step as step_of
from jaxhydro.records.selection import by_series
from jaxhydro.records.statistics import by_site
from jaxhydro.records.totals import monthly
from jaxhydro.transforms.day_windows import daily_model, in_daily_units
from jaxhydro.transforms.donors import by_year, lending_years, library
from jaxhydro.transforms.month_fitting import fitted_patterns
from jaxhydro.transforms.months import Months, as_text, from_text
from jaxhydro.transforms.scenario import Scaled, Stretched
from jaxhydro.transforms.totals import annual_replicates, annual_sample, summed

_JOIN_TOLERANCE, _BETWEEN_TOLERANCE = 0.08, 0.05
# The attribute of a fit's months that holds their patterns. Months stored without it generate as `Fragments`.
_PATTERNS = "jaxhydro_patterns"
MOST_FACTOR = 20  # anything larger was meant as a percentage


class Scenario(NamedTuple):
    """Factors on the mean of rain or flow and of evaporation, January to December, and on annual departures."""

    mean: tuple[float, ...] = (1.0,) * 12
    evaporation: tuple[float, ...] = (1.0,) * 12
    variability: float | None = None

    @property
    def by_month(self) -> bool:
        return len(set(self.mean)) > 1 or len(set(self.evaporation)) > 1

    def times(self, mean: Any, evaporation: Any, variability: Any) -> "Scenario":
        """This scenario with a user's further factors."""
        if variability is not None:
            variability = float(_factors("variability", variability, (1,))[0])
            variability *= 1.0 if self.variability is None else self.variability
        product = Scenario(
            tuple((_factors("mean", mean, (1, 12)) * self.mean).tolist()),
            tuple((_factors("evaporation", evaporation, (1, 12)) * self.evaporation).tolist()),
            self.variability if variability is None else variability,
        )
        for name, factors in product._asdict().items():  # a saved scenario is read back as one set of factors
            _factors(name, factors or 0, (1, 12))
        return product

    def __str__(self) -> str:
        given = {"mean": self.mean, "evaporation": self.evaporation, "variability": (self.variability,)}
        parts = [
            f"{name} × {', '.join(f'{factor:g}' for factor in factors[: 12 if len(set(factors)) > 1 else 1])}"
            for name, factors in given.items()
            if set(factors) - {1.0, None}
        ]
        return f"what-if, not a projection: {'; '.join(parts) or 'no change'}"


def _factors(name: str, given: Any, lengths: tuple[int, ...]) -> np.ndarray:
    try:
        factors = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        factors = np.array([np.nan])
    if factors.ndim != 1 or len(factors) not in lengths or not ((factors >= 0) & (factors <= MOST_FACTOR)).all():
        many = ", or 12 of them from January" if 12 in lengths else ""
        raise InputError(
            f"A scenario's {name} must be a factor from 0 to {MOST_FACTOR}, such as 0.9 for 10% less{many}; "
            f"not {given!r}."
        )
    return factors


def _own_series(simulator: Simulator, record: xr.Dataset, what: str) -> xr.Dataset:
    lacking = [
        f"{name} at {site}" for name, site in simulator.series if name not in record or site not in record["site"]
    ]
    if lacking:
        raise InputError(f"The record of {what} has no {listed(lacking)}.")
    return for_fitting(record[simulator.variables].sel(site=simulator.record["site"].values))


def months_for(simulator: Simulator, record: Any) -> xr.Dataset:
    """The monthly totals that an annual model can borrow from, with the patterns that were fitted to them."""
    months = _own_series(simulator, monthly(record), "months")
    years, values = by_year(months, simulator.series, simulator.start_month)
    lends = lending_years(values, simulator.series)
    if simulator.record.sizes.get("year"):
        fitted = simulator.record.reindex(year=years)
        totals = by_series(fitted, simulator.series)
        if (np.abs(values.sum(1) - totals) > 0.01 * np.abs(values).sum(1)).any():
            notify(
                f"These months, in years that start in month {simulator.start_month}, do not add up to the fit's "
                "annual totals. If its years start in another month, fit it to jh.annual(record, start_month=...)."
            )
    flows = np.array([name == "flow" for name, _ in simulator.series])
    patterns, recorded, generated = fitted_patterns(
        values, years, lends, flows, np.moveaxis(annual_replicates(simulator), 0, -1)
    )
    join = [statistics.mean(each.lag1[0]) for each in (recorded, generated)]
    between = [statistics.mean(each.between.ravel()) for each in (recorded, generated)]
    if abs(join[0] - join[1]) > _JOIN_TOLERANCE:
        notify(
            f"The correlation of a year's last month with the next month is {join[0]:.2f} in the record, and about "
            f"{join[1]:.2f} in generated months. Try an annual model with more persistence, or another starting month."
        )
    if abs(between[0] - between[1]) > _BETWEEN_TOLERANCE:
        notify(
            f"The correlation of months between sites is {between[0]:.2f} in the record, and about {between[1]:.2f} in "
            "generated months, which must add up to the annual model's years. Try one such as ar1."
        )
    return months.assign_attrs({_PATTERNS: as_text(patterns)})


def days_for(simulator: Simulator, record: Any) -> xr.Dataset:
    """The observed days that an annual model's months can borrow from."""
    record = as_record(record)
    if (found := step_of(record)) != "day":
        instead = " Use with_months for months." * (found == "month")
        raise InputError(f"Days are borrowed from a daily record, and this one is by {found}.{instead}")
    days = _own_series(simulator, record, "days")
    daily_model(in_daily_units(simulator, days), days)  # a record that cannot serve is refused now
    if negative := [name for name in simulator.variables if (days[name] < 0).any()]:
        notify(
            f"The record has days of negative {listed(negative)}. Generated days are negative only in a negative month."
        )
    return days


def overlaid(
    simulator: Simulator,
    months: xr.Dataset | None,
    scenario: Scenario | None,
    step: str | None,
    days: xr.Dataset | None = None,
) -> Simulator:
    """The simulator with its overlays, at `step` or else at the finest step it has."""
    if scenario and scenario.variability is not None:
        mean = annual_sample(simulator).mean(0).astype(np.float32)
        least = least_values(by_site(simulator.record)).astype(np.float32)
        simulator = replace(simulator, model=Stretched(simulator.model, mean, np.float32(scenario.variability), least))
    if months is not None and (step != "year" or (scenario and scenario.by_month)):
        kept = months.attrs.get(_PATTERNS)
        model: Model = library(simulator, months) if kept is None else Months(simulator.model, from_text(kept))
        about = {"donor_year": {"long_name": "the observed year whose monthly pattern was borrowed"}}
        simulator = replace(simulator, model=model, step="month", label_attrs=simulator.label_attrs | about)
    if days is not None and step in (None, "day"):
        simulator = in_daily_units(replace(simulator, model=daily_model(simulator, days), step="day"), days)
    if scenario:
        rolled = np.roll(np.arange(12), 1 - simulator.start_month)
        by_day = np.roll(MONTH_OF_DAY, -MONTH_EDGES[simulator.start_month - 1])
        month = {"year": np.zeros(1, int), "month": rolled, "day": by_day}[simulator.step]
        factors = [scenario.evaporation if name.startswith("evap") else scenario.mean for name, _ in simulator.series]
        model = Scaled(simulator.model, np.array(factors, np.float32).T[month])
        simulator = replace(simulator, model=model).noting(scenario=str(scenario))
    return summed(simulator, step or simulator.step)
