"""The statistics that monthly and daily flows are graded on, for the record and its replicates alike.

Values come as whole years, with NaN for a gap. Nothing is joined across a gap.
"""

import calendar
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.core.calendar import MONTH_DAYS
from jaxhydro.records import seasonal, statistics

Values = Float[np.ndarray, "replicate year step site"]
Record = Float[np.ndarray, "year step site"]
LOW_SPANS = (3, 6, 18, 36)
EXCEEDED = (0.1, 1, 5, 10, 25, 50, 75, 90, 95, 99)  # percentages of days
COMMON_MONTHS = np.minimum(MONTH_DAYS, np.where(np.arange(12) == 1, 28, 31))  # 29 February is left out
_FEWEST_YEARS = 5


class Found(NamedTuple):
    statistic: str
    at: Sequence[str]
    values: Float[np.ndarray, "replicate at site"]


def of_months(values: Values, record: Record, start_month: int, sites: Sequence[str]) -> Iterator[Found]:
    months = [calendar.month_abbr[(start_month - 1 + month) % 12 + 1] for month in range(12)]
    enough = np.where(np.isfinite(record).sum(0) >= _FEWEST_YEARS, 1, np.nan)
    for name, each in zip(("mean", "sd"), seasonal.mean_and_sd(values, 1), strict=True):
        yield Found(name, months, each * enough)
    logs = seasonal.logarithms(values, record)
    lag1 = seasonal.correlation(seasonal.month_before(logs), logs, 1)
    yield Found("join", months[:1], lag1[:, :1])
    yield Found("lag1", months[1:], lag1[:, 1:])
    if len(sites) > 1:
        yield Found("between sites", months, seasonal.with_other_sites(logs))
        yield _pairs(seasonal.mean_and_sd(seasonal.between_sites(logs), 1)[0], sites)

    in_order = _by_site(values)
    lows = [np.fmin.reduce(statistics.running_totals(in_order, span), -1, initial=np.nan) for span in LOW_SPANS]
    yield Found("lowest total", [f"{span} months" for span in LOW_SPANS], np.stack(lows, 1))
    deficit = _by_site(_quantiles(record, [0.5], 0) - values)
    dry = deficit > 0
    last = dry & ~np.pad(dry[..., 1:], [(0, 0), (0, 0), (0, 1)])
    for name, amounts in (("drought length", dry * 1.0), ("drought depth", np.where(dry, deficit, 0))):
        total = amounts.cumsum(-1)
        so_far = total - np.maximum.accumulate(np.where(dry, 0, total), -1)
        usual = total[..., -1] / np.maximum(last.sum(-1), 1)
        yield Found(name, ["mean", "greatest"], np.stack([usual, so_far.max(-1)], 1))


def of_days(values: Values, record: Record, start_month: int, sites: Sequence[str]) -> Iterator[Found]:
    in_order, known = _by_site(values), np.isfinite(_by_site(record))
    curve = [np.quantile(in_order[:, site, days], 1 - np.array(EXCEEDED) / 100, 1) for site, days in enumerate(known)]
    yield Found("flow duration", [f"{share:g}%" for share in EXCEEDED], np.transpose(curve))
    yield Found("zero days", ["share"], ((in_order == 0).sum(-1) / known.sum(-1))[:, None])

    # A year with a gap has neither a low nor a maximum.
    enough = np.where(np.isfinite(record.sum(1)).sum(0) >= _FEWEST_YEARS, 1, np.nan)
    lows = statistics.running_totals(np.swapaxes(values, 2, 3), 7).min(-1) / 7
    for name, yearly, shares, labels in (
        ("7-day low", lows, [0.5, 0.1, 0], ["median", "1 in 10", "lowest"]),
        ("annual maximum", values.max(2), [0.5, 0.9, 1], ["median", "1 in 10", "highest"]),
    ):
        found = np.stack([seasonal.mean_and_sd(yearly, 1)[0], *_quantiles(yearly, shares, 1)], 1)
        yield Found(name, ["mean", *labels], found * enough)

    usual = statistics.mean(_by_site(record).clip(0))[:, None]
    logs = np.log(in_order.clip(0) / np.where(usual > 0, usual, 1) + seasonal.OFFSET)
    yield Found("lag1", ["1 day"], seasonal.correlation(logs[..., :-1], logs[..., 1:], 2)[:, None])
    change, day = np.abs(np.diff(logs)), np.arange(1, logs.shape[-1]) % 365
    opens = np.isin(day, np.roll(COMMON_MONTHS, 1 - start_month).cumsum())
    kinds = {"within months": ~opens & (day > 0), "between months": opens, "between years": day == 0}
    yield Found(
        "daily change", list(kinds), np.stack([statistics.mean(change[..., days]) for days in kinds.values()], 1)
    )
    if len(sites) > 1:
        yield _pairs(statistics.correlation(logs), sites)


def _by_site(values: Float[np.ndarray, "*replicate year step site"]) -> Float[np.ndarray, "*replicate site time"]:
    return np.ascontiguousarray(values.reshape(*values.shape[:-3], -1, values.shape[-1]).mT)


def _quantiles(values: np.ndarray, shares: Sequence[float], axis: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of a series that is all gaps
        return np.nanquantile(values, shares, axis)


def _pairs(correlation: Float[np.ndarray, "replicate site site"], sites: Sequence[str]) -> Found:
    """Each pair once, under its first site."""
    return Found("pair of sites", sites, np.where(np.tri(len(sites), k=-1, dtype=bool), correlation, np.nan))
