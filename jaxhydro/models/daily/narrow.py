"""A daily model of a few series, laid out with the replicates last, for a consumer that must take its days in order.

The usual layout vectorises over series and years. One catchment has too few series for that, and a runoff model cannot
take years side by side. Here each series is an array of its own, on [day of the month, month, lane]. The random numbers
and the formulas are the same, and so are the days, to rounding.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.calendar import MONTH_DAYS, MONTH_EDGES, MONTH_OF_DAY, real_steps
from jaxhydro.core.model import Block, Model
from jaxhydro.core.noise import Stream
from jaxhydro.models.daily.model import Daily, Field

MOST_SERIES = 8  # each is compiled on its own
_OFFSETS = np.arange(32)[:, None]
# The day of the year in each place. The places past a month's end repeat its last day.
DAY_OF_YEAR = MONTH_EDGES[:-1] + np.minimum(_OFFSETS, MONTH_DAYS - 1)
_PLACE_OF_DAY = (np.arange(366) - MONTH_EDGES[MONTH_OF_DAY]) * 12 + MONTH_OF_DAY

Days = Float[Array, "32 12 lane"]


class Year(NamedTuple):
    number: Int[Array, ""]
    passes: Bool[Array, "32 12 1"]  # whether each place is a day of this year
    positive: Bool[Array, "lane"] | None

    def in_phase(self, table: Float[ArrayLike, "phase ..."]) -> Float[Array, "... lane"]:
        """Each lane's own row of a table that has one row for all years, or one for each phase."""
        table = jnp.asarray(table)[..., None]
        if self.positive is None or len(table) == 1:
            return table[0]
        return jnp.where(jnp.expand_dims(self.positive, tuple(range(table.ndim - 2))), table[1], table[0])

    def pick(self, table: Float[ArrayLike, "phase 366 series"], series: int) -> Days:
        return self.in_phase(jnp.asarray(table)[:, DAY_OF_YEAR, series])

    def drawn(self, table: Float[ArrayLike, "phase month series lane"], series: int) -> Float[Array, "1 month lane"]:
        """From a table in which each lane has its own values."""
        table = jnp.asarray(table)[:, None, :, series]
        if self.positive is None or len(table) == 1:
            return table[0]
        return jnp.where(self.positive[None, None], table[1], table[0])


class Score(NamedTuple):
    """One series of a field, through one year."""

    days: Days
    eves: Float[Array, "12 lane"]  # the day before each month
    last: Float[Array, "lane"]  # 31 December, had the year started from zero: all that the next year inherits


def _scores(field: Field, purpose: str, inherited: list[Array], stream: Stream, year: Year) -> list[Score]:
    """The first few series of a field. The months run side by side from zero, and are then joined."""
    phis, mixing, memory = (jnp.asarray(each) for each in (field.phi, field.mixing, field.memory))
    # Each month has 16 pairs for each series: one of a pair for its first 16 days, and the other for the rest.
    slots = (16 * np.arange(12) + _OFFSETS[:16]) * phis.shape[-1]
    noise = [jnp.concatenate(stream.normal_pair(purpose, year.number, slots + each)) for each in range(len(inherited))]

    def day(before: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        now = today[0] * before + today[1]
        return now, now

    scores = []
    for series, eve in enumerate(inherited):
        shocks = sum(year.in_phase(mixing[:, :, each, series])[None] * noise[each] for each in range(series + 1))
        phi = year.in_phase(phis[:, :, series])[None]
        lasting = year.in_phase(memory[:, MONTH_EDGES[1:-1] - 1, series])
        if field.phi_change is not None:
            phi, gain = (year.drawn(each, series) for each in field.drawn())
            shocks, lasting = gain * shocks, jnp.cumprod(phi[0] ** MONTH_DAYS[:, None].astype(np.int32), axis=0)[:-1]
        phi = jnp.where(year.passes, phi, 1)
        ends, own = lax.scan(day, jnp.zeros_like(noise[0][0]), (phi, jnp.where(year.passes, shocks, 0)))
        left = jnp.cumprod(phi, axis=0)
        joined = lax.scan(day, jnp.zeros_like(eve), (left[-1], ends))[1]
        carried = joined[:-1] + lasting * eve[None]
        eves = jnp.concatenate([eve[None], carried])
        scores.append(Score(own + left * eves[None], eves, joined[-1]))
    return scores


class Narrow(Model):
    """The state is what each field inherits from the year before. A subclass supplies `fields` and `days`."""

    wide: Daily

    stride = 1

    @property
    def fields(self) -> dict[str, tuple[Field, int]]:
        """By the purpose of its noise, each field and how many of its series are used."""
        raise NotImplementedError

    def days(self, scores: list[list[Score]], stream: Stream, year: Year) -> list[Days]:
        """Each series' values, from each field's scores."""
        raise NotImplementedError

    def under(self, draw: Any) -> Self:
        return replace(self, wide=self.wide.under(draw))

    def _run(self, state: Any, stream: Stream, number: Int[Array, ""]) -> tuple[Any, list[list[Score]], Year]:
        phases, real = self.wide.phases, real_steps(366, stream.start_year + number[None])
        positive = None if phases is None else phases.positive(stream, number[None])[0]
        year = Year(number, real[DAY_OF_YEAR] & (_OFFSETS < MONTH_DAYS)[..., None], positive)
        fields = zip(self.fields.items(), state, strict=True)
        scores = [_scores(field, purpose, inherited, stream, year) for (purpose, (field, _)), inherited in fields]
        return [[each.last for each in field] for field in scores], scores, year

    def start(self, stream: Stream) -> list[list[Float[Array, "lane"]]]:
        average = [[jnp.zeros(stream.lanes, jnp.float32)] * used for _, used in self.fields.values()]
        return self._run(average, stream, jnp.int32(-1))[0]

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, scores, this = self._run(state, stream, jnp.asarray(year, jnp.int32))
        days = [jnp.where(this.passes, each, 0).reshape(-1, stream.lanes) for each in self.days(scores, stream, this)]
        values = jnp.stack([each[_PLACE_OF_DAY] for each in days], axis=1)
        labels = {} if this.positive is None else {"phase": 2 * this.positive[None].astype(jnp.int8) - 1}
        return state, Block(values[:, None], labels, {})
