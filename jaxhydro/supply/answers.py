"""A yield or a capacity as users get it: rounded to its error, with what it assumes and what undermines it."""

import calendar
import math
from dataclasses import dataclass, field
from html import escape

import pandas as pd
import xarray as xr

from jaxhydro.common.errors import with_warnings
from jaxhydro.common.words import as_given, rounded
from jaxhydro.models.fit import Fit
from jaxhydro.supply.search import RATIO
from jaxhydro.supply.supply import Supply
from jaxhydro.supply.system import System


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A demand or a capacity that just meets every criterion."""

    value: float
    binding: str  # the criterion that sets it
    error: float  # its Monte Carlo standard error
    unit: str
    criteria: pd.DataFrame  # each criterion's own answer and error, and its drought probability at `value`
    scenario: str  # the fit's what-if, if it has one
    basis: str  # what the figure assumes, in words
    checks: pd.DataFrame  # the ensemble against the record
    warnings: tuple[str, ...]  # all that undermines the figure
    whose: str = field(default="", kw_only=True)  # for a capacity among several reservoirs, as " of NAME"

    @property
    def figure(self) -> str:
        """The value with its unit, to no more digits than it deserves."""
        return f"{as_found(self.value, self.error)} {self.unit}".strip()

    def _words(self) -> str:
        return f"Capacity{self.whose} {self.figure}"

    def headline(self) -> str:
        known = math.isfinite(self.error)
        error = f"Monte Carlo error {rounded(self.error, self.error)}" if known else "too few droughts for an error"
        return f"{self._words()} ({error}), set by {self.binding}" + (self.scenario and f" ({self.scenario})")

    def __repr__(self) -> str:
        return with_warnings(self.headline(), self.warnings)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<p><b>Warning.</b> {escape(each)}</p>" for each in self.warnings)
        table = self.criteria.to_html(float_format="{:.4g}".format)
        return f"<div><p><b>{escape(self.headline())}</b></p>{warnings}<p>{escape(self.basis)}</p>{table}</div>"


@dataclass(frozen=True, eq=False, repr=False)
class Yield(Answer):
    spread: pd.Series  # percentiles of the replicates' own yields: chance, and any doubt about the parameters
    risk: xr.Dataset  # as from `drought_risk`, on demands around the yield, with each replicate's own `yield`

    def _words(self) -> str:
        return f"Yield {self.figure} a year"


def as_found(value: float, error: float) -> str:
    """A result of a search, rounded to its Monte Carlo error or to the search's own step, whichever is coarser."""
    return rounded(value, max(error, abs(value) * (RATIO - 1)))


def basis(fit: Fit, system: System, supply: Supply, *, demand: float | None = None, swept: bool = False) -> str:
    """What a yield assumes, or a capacity that was found for `demand`, or yields whose capacity is `swept`."""
    volume = supply.catchment.volume_unit
    if demand is not None:
        given = f"a demand of {as_given(demand, volume)} a year"
    else:
        given = (
            "each point's own capacity"
            if swept
            else f"a {'total ' * (len(system.dams) > 1)}capacity of {as_given(system.capacity, volume)}"
        )
    words = f"This assumes {given}, and a balance struck each {system.rules.step},"
    words += f" in years that start in {calendar.month_name[supply.start_month]}."
    if system.rules.step == "year" and not system.plain:
        words += " Releases, outlets, transfers and backups are taken as volumes a year."
    if system.rules.step == "month" and fit.step != "year":
        return f"{words} Months are {'totals of ' * (fit.step == 'day')}the model's own{' days' * (fit.step == 'day')}."
    if system.rules.step == "month":
        return f"{words} The model generates years, and divides each into months after the patterns of the record."
    return words
