"""Evaporation that was never observed: SILO's repeated average year, and the false zero that ends its files."""

import numpy as np
from jaxtyping import Bool, Float, Shaped

from jaxhydro.records.record import YEAR, Step
from jaxhydro.records.series import Series

# SILO begins in 1889, and pans were in general use by 1970.
_FIRST, _END = np.datetime64("1889-01-01"), np.datetime64("1976-01-01")
_FEBRUARY_29 = 59


def mark_false_zero(series: Series) -> None:
    """A pan is read the next morning, so the last day of a download has no reading yet, and SILO writes 0."""
    if series.step != "day" or len(series.days) == 0:
        return
    days = np.where(np.isnan(series.values), np.iinfo(np.int64).min, series.days.view(np.int64))
    last = int(days.argmax())
    if series.values[last] != 0:
        return
    before = series.values[(days < days[last]) & (days >= days[last] - 30)]
    # Elsewhere a zero is false only if it is out of keeping with the month before.
    if series.format.startswith("SILO") or (len(before) == 30 and before.min() > 0 and np.median(before) >= 2):
        series.suspect = (days == days[last]) | (False if series.suspect is None else series.suspect)


def repeated_years(
    days: Shaped[np.ndarray, "time"], values: Float[np.ndarray, "site time"], step: Step
) -> Bool[np.ndarray, "site time"]:
    """The values before 1976 that lie in a year which repeats the year before or after it."""
    marked = np.zeros(values.shape, bool)
    early = slice(*np.searchsorted(days, [_FIRST, _END]))
    if step == "year" or early.stop - early.start < 2:
        return marked
    years = days[early].astype("datetime64[Y]")
    year = (years - years[0]).astype(int)
    place = (days[early].astype("datetime64[M]" if step == "month" else "datetime64[D]") - years).astype(int)
    alignments = [place]
    if step == "day":
        # The average year may be laid out by date or by day of the year, which differ after 28 February.
        short = ((years + YEAR).astype("datetime64[D]") - years.astype("datetime64[D]")).astype(int) == 365
        alignments.append(place + (short & (place >= _FEBRUARY_29)))
    for site, series in enumerate(values[:, early]):
        for columns in alignments:
            grid = np.full((year[-1] + 1, 366), np.nan)
            grid[year, columns] = series
            if (repeats := _repeats(grid, least=30 if step == "day" else 10)).any():
                marked[site, early] |= repeats[year, columns] & ~np.isnan(series)
    return marked


def _repeats(grid: Float[np.ndarray, "year day"], least: int) -> Bool[np.ndarray, "year day"]:
    # Zeros are no evidence: a frozen pan reads 0 every winter.
    shared = (grid[1:] > 0) & (grid[:-1] > 0)
    same = shared & (grid[1:] == grid[:-1])
    pairs = (shared.sum(axis=1) >= least) & (same.sum(axis=1) >= 0.9 * shared.sum(axis=1))
    repeated = np.append(pairs, False) | np.append(False, pairs)
    marked = np.repeat(repeated[:, None], grid.shape[1], axis=1)
    # Observations may begin part of the way through the next year.
    for year in np.flatnonzero(repeated[:-1] & ~repeated[1:]):
        run = int(np.argmax(np.append(shared[year] & ~same[year], True)))
        marked[year + 1, :run] = same[year, :run].sum() >= least / 3
    return marked
