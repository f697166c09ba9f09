"""A toy daily model, and a grader written the slow and obvious way, in pandas."""

from itertools import groupby

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.core.calendar import LEAP_DAY, is_leap
from jaxhydro.core.model import Block, Model
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.fit import Fit

SITES = ["a", "<b>$x$", "c"]
SERIES = (*(("rain", site) for site in SITES), ("evap", SITES[0]), ("evap", SITES[2]))


class Toy(Model):
    scale: np.ndarray
    shift: np.ndarray
    stride, lanes, memoryless = 2, 8, True

    def start(self, stream):
        return None

    def advance(self, state, stream, year):
        years = year + jnp.arange(self.stride)
        width = len(SERIES) + 1
        slot = 2 * jnp.arange(183)[:, None, None] * width + jnp.arange(width)[None, None, :]
        pair = stream.normal_pair("latent.field", years[None, :, None], slot)
        noise = jnp.stack(pair, axis=1).reshape(366, self.stride, width, stream.lanes)
        latent = 0.8 * noise[:, :, :1] + 0.6 * noise[:, :, 1:] + self.shift[None, None, :, None]
        real = (jnp.arange(366) != LEAP_DAY)[:, None] | is_leap(stream.start_year + years)[None, :]
        return state, Block(self.scale * jnp.maximum(latent, 0) * real[:, :, None, None], {}, {})


class ToyFit(Fit):
    step = "day"

    def summary(self):
        return pd.DataFrame()

    def bare_simulator(self, uncertainty):
        model = Toy(np.float32(self.settings["scale"]), np.float32([-0.6, -1.9, 1.2, 4, 5]))
        return Simulator(model, "day", SERIES, self.record)


def toy(record=None, scale=5.0):
    if record is None:
        empty = (("time", "site"), np.empty((0, 3)), {"units": "mm"})
        record = xr.Dataset({"rain": empty, "evap": empty}, {"site": SITES})
    return ToyFit("toy", record, {}, {"scale": scale})


def toy_record(years=30, start_year=1891):
    return toy().generate(years, seed=99, start_year=start_year).isel(replicate=0, drop=True).astype(float)


def runs(year, wet):
    return [len(list(run)) for key, run in groupby(year > 0) if key == wet] or [0]


def statistics(series, totals_known=None, unread=None):
    """Every statistic of a Series of days in which NaN is a gap. `totals_known` still has the multi-day totals."""
    totals_known = series if totals_known is None else totals_known

    def whole(values, by, function):
        days, groups = values.to_numpy(), values.groupby(by).indices
        return pd.Series(
            {key: np.nan if np.isnan(days[at]).any() else function(days[at]) for key, at in groups.items()}
        )

    year, month = series.index.year, [series.index.year, series.index.month]
    totals = whole(totals_known, year, np.sum)
    found = {f"{n}-year totals": totals.rolling(n).sum() for n in (1, 2, 5, 10)}
    # A day that was not read singly is marked -1. It is neither wet nor dry, and adds nothing to a maximum.
    singly = series if unread is None else series.mask(unread, -1)

    def share(days):
        return (days[days >= 0] > 0).mean()

    found["annual wet-day share"] = whole(singly, year, share)
    for n in (1, 2, 3):
        windows = np.ones(n)
        found[f"{n}-day maxima"] = whole(
            singly.clip(0), year, lambda days, w=windows: np.convolve(days, w, "valid").max()
        )
    for name, wet in (("wet", True), ("dry", False)):
        found[f"longest {name} spell"] = whole(series, year, lambda days, wet=wet: max(runs(days, wet)))
        found[f"mean {name} spell"] = whole(series, year, lambda days, wet=wet: np.mean(runs(days, wet)))
    found = {name: np.sort(values.dropna()) for name, values in found.items()}
    errors = {}
    shares = whole(singly, month, share)
    for name, values in (("totals", whole(totals_known, month, np.sum)), ("wet-day share", shares)):
        mean, sd, n = values.groupby(level=1).agg(["mean", "std", "count"]).to_numpy().T
        found |= {f"monthly {name}, mean": mean, f"monthly {name}, sd": sd}
        errors |= {f"monthly {name}, mean": sd / np.sqrt(n), f"monthly {name}, sd": sd / np.sqrt(2 * n)}
    return found, errors


def grade(observed, replicates, error=None):
    """The grade, and the replicates' band."""
    low, high = np.percentile(replicates, [5, 95], axis=0)
    if error is None:
        resamples = np.sort(np.random.default_rng(0).choice(observed, (20_000, len(observed))), axis=1)
        own_low, own_high = np.percentile(resamples, [5, 95], axis=0)
        needed = int(0.9 * len(observed) + 1e-9) + 1
    else:
        own_low, own_high, needed = observed - 1.64 * error, observed + 1.64 * error, 11
    slack = 1e-12  # ties between shares of wet days
    if ((low - slack <= observed) & (observed <= high + slack)).sum() >= needed:
        return "Good", low, high
    return ("Fair" if ((low <= own_high + slack) & (own_low - slack <= high)).sum() >= needed else "Poor"), low, high
