"""Observers who leave dry days blank. Taken as gaps, their blanks would make a gauge look wetter than it is."""

import numpy as np
from jaxtyping import Bool, Float, Shaped

_FEWEST_COMPLETE = 5  # of each calendar month, to say what is usual
_STANDARD_ERRORS = 3.0


def too_wet_months(
    rain: Float[np.ndarray, "day"], marked: Bool[np.ndarray, "day"], days: Shaped[np.ndarray, "day"]
) -> Bool[np.ndarray, "day"]:
    """The readings in months that have blanks, if those are wetter than complete months by more than chance.

    Both the share of wet days and the mean must be higher, since observers differ in the light falls that they note.
    """
    known, none = ~np.isnan(rain), np.zeros(len(rain), bool)
    if known.all():
        return none
    months = days.astype("datetime64[M]").astype(int)
    month, calendar_month = months - months[0], np.arange(months[0], months[-1] + 1) % 12
    read = np.bincount(month, known)
    complete = read == np.bincount(month)
    partial = (read > 0) & ~complete
    if np.bincount(calendar_month[complete], minlength=12).min() < _FEWEST_COMPLETE:
        return none
    for values in (marked | (rain > 0), np.nan_to_num(rain)):
        sums = np.bincount(month, values)
        usual = np.bincount(calendar_month, sums * complete) / np.bincount(calendar_month, read * complete)
        excess = (sums - usual[calendar_month] * read)[partial]
        if excess.sum() <= _STANDARD_ERRORS * np.sqrt((excess**2).sum()):
            return none
    return partial[month] & known
