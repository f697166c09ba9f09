"""A fit's model, set to carry on from the end of a record, with words for what it was conditioned on."""

import calendar
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.common.dates import as_times, calendar_months
from jaxhydro.common.errors import caution, listed
from jaxhydro.common.words import percent
from jaxhydro.core.calendar import real_steps
from jaxhydro.core.model import Block, Model, Rework, Wrapper, innermost
from jaxhydro.core.noise import Stream
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.annual.resumed import Conditioned
from jaxhydro.models.bayesian import resumed as bayesian
from jaxhydro.models.bayesian.model import BoxCox
from jaxhydro.models.fit import Fit
from jaxhydro.models.hsm import resumed as hsm
from jaxhydro.models.hsm.model import HiddenState
from jaxhydro.models.moments import resumed as moments
from jaxhydro.models.moments.model import MomentsModel
from jaxhydro.records.selection import by_series
from jaxhydro.records.totals import annual
from jaxhydro.runoff.river import WARM_UP_YEARS, River
from jaxhydro.transforms.totals import summed

_ANNUAL: dict[type, Callable[..., Conditioned]] = {
    BoxCox: bayesian.conditioned,
    HiddenState: hsm.conditioned,
    MomentsModel: moments.conditioned,
}
_YEARS_READ = 100
_RECENT_DAYS, _MOST_MISSING = 90, 0.1


class Resumption(NamedTuple):
    simulator: Simulator
    words: list[str]  # a sentence for each thing that is conditioned on, or is not
    earlier: int = 0  # years by which its year 0 comes before the one asked for


class ObservedWeather(Rework):
    """A daily model whose days up to some time in year 0 are those that were observed."""

    observed: Float[ArrayLike, "366 year series"]  # the last year is year 0. Generated values fill any NaN

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        observed = jnp.asarray(self.observed)
        place = year + jnp.arange(self.stride) + observed.shape[1] - 1
        held = (place >= 0) & (place < observed.shape[1])
        values = jnp.where(held[None, :, None], jnp.take(observed, place, axis=1, mode="clip"), jnp.nan)[..., None]
        return block._replace(values=jnp.where(jnp.isnan(values), block.values, values))


class _AfterObserved(Wrapper):
    """An annual model put back by a year, behind the last one that was observed."""

    last: Float[ArrayLike, "series 1"]  # NaN where it was not

    def start(self, stream: Stream) -> tuple[Any, Float[Array, "series lane"]]:
        return self.inner.start(stream), jnp.broadcast_to(self.last, (np.shape(self.last)[0], stream.lanes))

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        inner, block = self.inner.advance(state[0], stream, year)
        years = block.values[0]
        first = jnp.where(jnp.isnan(state[1]), years[-1], state[1])  # a gap takes any generated year
        return (inner, years[-1]), Block(jnp.concatenate([first[None], years[:-1]])[None], {}, block.counts)


def resumed(fit: Fit, record: xr.Dataset, year: int, start: np.datetime64, uncertainty: str, step: str) -> Resumption:
    """The model whose year 0 is the calendar's `year`. `record` holds only what was known before `start`."""
    if fit.step == "day":
        simulator, words, _ = _from_days(fit.simulator(uncertainty, "day"), record, year, start)
        return Resumption(summed(simulator, step), words)
    simulator = fit.simulator(uncertainty, step)
    if (condition := _ANNUAL.get(type(innermost(simulator.model)))) is None:
        return Resumption(
            simulator, [f"Nothing is known of the state of '{fit.model}', so it starts as it always does."]
        )
    years = np.arange(year - _YEARS_READ, year)
    history = np.full((len(years), len(simulator.series)), np.nan)
    if record.sizes.get("year") or record.sizes.get("time", 0) >= 12:
        history = by_series(annual(record, simulator.start_month).reindex(year=years), simulator.series)
    if fit.record.sizes.get("year"):
        fitted = by_series(fit.record.reindex(year=years), simulator.series)
        history = np.where(np.isnan(history), fitted, history)
    if not np.isfinite(history).any():
        return Resumption(
            simulator, ["The record has no whole year before the start, so the model's state is unknown."]
        )
    found = condition(innermost(simulator.model), history)
    last = int(years[np.isfinite(history).any(1)][-1])
    since = f"the year from {calendar.month_name[simulator.start_month]} {last}"
    words = [f"Persistence starts from the totals of {since}."] * found.persistent
    if len(found.p_wet):
        chances = listed(percent(float(each), 2) for each in found.p_wet) + ", site by site" * (len(found.p_wet) > 1)
        words.append(
            f"From the record up to {since}, the chance of a wet regime in the outlook's first year is {chances}."
        )
    if words and (stale := np.isnan(history[years == last][0])).any():
        lacking = listed(site for (_, site), missing in zip(simulator.series, stale, strict=True) if missing)
        words.append(f"That year is missing at {lacking}, where only earlier years are known.")
    if not words:
        words.append(f"The model carries nothing over from {since}.")
    elif missed := year - 1 - last:
        words.append(f"That fades over the {missed} unobserved year{'s' * (missed > 1)} since.")
    # How a year ends says something of the next. An outlook can learn it by matching that year's generated months.
    opens = simulator.step == "month" and calendar_months(start) == simulator.start_month - 1
    earlier = int(opens and last == year - 1 and "time" in record.dims)
    model = _AfterObserved(found.model, history[-1, :, None].astype(np.float32)) if earlier else found.model
    return Resumption(replace(simulator, model=_with_innermost(simulator.model, model)), words, earlier)


def _with_innermost(model: Model, new: Model) -> Model:
    return replace(model, inner=_with_innermost(model.inner, new)) if isinstance(model, Wrapper) else new


def _of_the_stores(
    days: np.ndarray, values: Float[np.ndarray, "day series"], series: tuple[tuple[str, str], ...], start: np.datetime64
) -> str:
    recent = values[days < start][-_RECENT_DAYS:, [name == "rain" for name, _ in series]]
    if (share := np.isnan(recent).mean()) > _MOST_MISSING:
        caution(
            f"The record lacks {percent(share, 2)} of the rain of the {_RECENT_DAYS} days before the outlook, so the "
            "runoff stores rest on generated weather too. Bring it up to date with record=."
        )
    if share == 1:
        return "The record has no recent rain, so the runoff stores are not known."
    return (
        f"The runoff stores are those left by the observed weather up to {days[np.isfinite(values).any(1)][-1]}, with "
        "generated weather for any days that the record lacks. Observed flow does not correct them."
    )


def _from_days(simulator: Simulator, record: xr.Dataset, year: int, start: np.datetime64) -> Resumption:
    """Observed weather takes the place of generated weather, so runoff stores warm up to what they really held."""
    model: Any = simulator.model
    river = isinstance(model, River)
    series = simulator.series[: -len(model.rain.columns)] if river else simulator.series
    years = np.arange(year - WARM_UP_YEARS, year + 1)
    days = np.arange(*as_times([12 * years[0], 12 * (year + 1)], "D"))
    values = by_series(record.reindex(time=days.astype("datetime64[s]")), series)
    observed = np.full((len(years), 366, len(series)), np.nan, np.float32)
    observed[real_steps(366, years).T] = values
    weather = ObservedWeather(model.inner if river else model, observed.swapaxes(0, 1))
    words = [
        "The weather to come is not conditioned on the record, so any dry or wet spell under way is not carried on."
    ]
    if river:
        words.insert(0, _of_the_stores(days, values, series, start))
    return Resumption(replace(simulator, model=replace(model, inner=weather) if river else weather), words)
