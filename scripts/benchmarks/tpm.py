"""Boughton's daily model: annual totals and maxima, without keeping the days."""

import warnings

import numpy as np
from harness import Row, measure, peak_mb, seconds

import jaxhydro as jh

# January at Boggy Creek: Table 3 of Boughton (1999). The amounts are typical values.
MATRIX = np.array(
    [
        [0.843, 0.056, 0.037, 0.027, 0.023, 0.014],
        [0.598, 0.189, 0.061, 0.076, 0.038, 0.038],
        [0.425, 0.152, 0.141, 0.141, 0.076, 0.065],
        [0.546, 0.047, 0.070, 0.128, 0.128, 0.081],
        [0.413, 0.143, 0.127, 0.079, 0.048, 0.190],
        [0.435, 0.081, 0.064, 0.081, 0.129, 0.210],
    ]
)
YEARS = 100_000


def boggy_creek():
    warnings.simplefilter("ignore", jh.Notice)
    means = [0, 0.38, 1.74, 4.57, 10.2, 28]
    return jh.from_parameters("tpm", {"transition": MATRIX, "mean": means, "scale": 0.4, "A": 12, "F": 1.3})


def numpy_years(years=YEARS, side_by_side=10_000):
    """The same chain and amounts in NumPy, many years at a time. It is spared the seasons, the spin-up and F."""
    random = np.random.default_rng(0)
    passed = MATRIX.cumsum(1)[:, :-1]
    lower, span = np.array([0, 0, 0.9, 2.9, 6.9, 14.9]), np.array([0, 0.9, 2, 4, 8, 0])
    totals, maxima = np.zeros((2, years // side_by_side, side_by_side))
    state = np.zeros(side_by_side, int)
    for total, wettest in zip(totals, maxima, strict=True):
        for _ in range(365):
            for_state, for_amount = random.random((2, side_by_side))
            state = (passed.take(state, axis=0) < for_state[:, None]).sum(1)
            rain = lower[state] - span[state] * np.log(1 - (1 - 1 / np.e) * for_amount)
            heavy = np.flatnonzero(state == 5)
            rain[heavy] = np.exp(3.2 + 0.4 * (12 + 12 * 12.3665 / (np.log(-np.log(for_amount[heavy])) - 12)))
            total += rain
            np.maximum(wettest, rain, out=wettest)
    return totals, maxima


def annual_maxima():
    fit = boggy_creek()
    workload = "tpm: annual totals and maxima of 100,000 years"
    return [measure(workload, lambda: fit.annual_maxima(YEARS), numpy_years, target="5 times NumPy")]


def ten_million_years():
    fit = boggy_creek()
    cold = seconds(lambda: fit.annual_maxima(10_000_000))
    return [Row("tpm: annual totals and maxima of 10,000,000 years", cold=cold, peak_mb=peak_mb(), target="under 1 GB")]


def calibration():
    record = boggy_creek().generate(100, start_year=1901).isel(replicate=0, drop=True)
    options = {"design_rain": 900, "design_interval": 1_000_000}
    workload = "tpm: fit 100 years, calibrating F, and A to a million-year rainfall"
    return [measure(workload, lambda: jh.fit(record, "tpm", **options), repeats=1)]


CASES = {"tpm": annual_maxima, "tpm-ten-million": ten_million_years, "tpm-calibration": calibration}
