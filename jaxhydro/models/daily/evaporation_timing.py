"""Evaporation that follows the next day's rain more than the last day's, as SILO's does. No model copies that."""

import numpy as np

from jaxhydro.common.errors import notify
from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.models.daily.pairwise import PairSums, ratio
from jaxhydro.models.daily.record import DailyRecord, month_sums

_NOTABLE = 0.05  # a difference between two correlations


def announce_lead(daily: DailyRecord) -> None:
    """Say so if, at the places that have both, evaporation is tied more closely to tomorrow's rain than yesterday's."""
    gauge = {site: at for at, (_, site) in enumerate(daily.series[: daily.gauges])}
    pairs = [(gauge[site], at) for at, (_, site) in enumerate(daily.series) if at >= daily.gauges and site in gauge]
    if not pairs:
        return
    usual = ratio(month_sums(daily.values), month_sums(np.isfinite(daily.values))).astype(np.float32)
    rain, evap = ((daily.values - usual[MONTH_OF_DAY])[..., list(columns)] for columns in zip(*pairs, strict=True))
    lead, lag = _moments(rain, daily.yesterday(evap)), _moments(daily.yesterday(rain), evap)
    tomorrow, yesterday = lead.correlation().mean(), lag.correlation().mean()
    if yesterday - tomorrow > max(_NOTABLE, 4 / np.sqrt(max(lead.count.mean(), 1))):
        notify(
            f"Evaporation's correlation is {tomorrow:.2f} with the next day's rain and {yesterday:.2f} with the last "
            "day's, as when it has been moved back a day, like SILO's. The generated days are linked alike in both "
            "directions, so more weakly to the next day's rain."
        )


def _moments(x: np.ndarray, y: np.ndarray) -> PairSums:
    known = np.isfinite(x + y)
    x, y = np.where(known, x, 0), np.where(known, y, 0)
    return PairSums(*(each.sum((0, 1), dtype=float) for each in (known, x, y, x * x, y * y, x * y)))
