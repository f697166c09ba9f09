"""Boughton's (1999) Table 3, with typical amounts, and the top state's closed form as the paper writes it."""

import numpy as np

import jaxhydro as jh

TABLE_3 = np.array(
    [
        [0.843, 0.056, 0.037, 0.027, 0.023, 0.014],
        [0.598, 0.189, 0.061, 0.076, 0.038, 0.038],
        [0.425, 0.152, 0.141, 0.141, 0.076, 0.065],
        [0.546, 0.047, 0.070, 0.128, 0.128, 0.081],
        [0.413, 0.143, 0.127, 0.079, 0.048, 0.190],
        [0.435, 0.081, 0.064, 0.081, 0.129, 0.210],
    ]
)
LIMITS = [0, 0.9, 2.9, 6.9, 14.9]
MEANS = [0, 0.35, 1.8, 4.6, 10.3, 28]
PARAMETERS = {"transition": TABLE_3, "mean": MEANS, "scale": 0.45, "A": 12}


def build(**changes):
    return jh.from_parameters("tpm", PARAMETERS | changes)


def record_of(fit, years, seed=7):
    return fit.generate(years, seed=seed, start_year=1901).isel(replicate=0, drop=True)


def exceedance(rain, location, scale, a):
    """The uncut chance of more than this rain."""
    k = (np.log(rain) - location) / scale
    return -np.expm1(-np.exp(a + a * (a + 0.3665) / (k - a)))


def quantile(chance, location, scale, a, limit=14.9):
    """The rain that a day above the limit exceeds with this chance."""
    g = np.log(-np.log1p(-chance * exceedance(limit, location, scale, a)))
    return np.exp(location + scale * (a + a * (a + 0.3665) / (g - a)))
