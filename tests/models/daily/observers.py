"""Complete records as a less diligent observer would have written them, and the measures that spreading must keep."""

import numpy as np
import pandas as pd

import jaxhydro as jh


def with_weekend_totals(record, marked, days=3, share=0.6, seed=0, together=False, only_if_earlier=False):
    """`share` of the wet weekends become Monday totals of `days` days: the same weekends at every site if `together`.

    With `only_if_earlier`, a weekend counts as wet only if it rained before Monday.
    """
    rain = record["rain"].values.copy()
    mondays = np.flatnonzero(record["time"].values.astype("datetime64[D]").astype(int) % 7 == 4)[1:]
    rows = mondays - np.arange(days)[:, None]
    total = rain[rows].sum(0)
    chance = np.random.default_rng(seed).random((len(mondays), 1 if together else rain.shape[1]))
    lumped = (total > 0) & (chance < share) & (rain[rows[int(only_if_earlier) :]].sum(0) > 0)
    rain[rows[1:]] *= ~lumped
    rain[mondays] = np.where(lumped, total, rain[mondays])
    flags = np.zeros(rain.shape, bool)
    flags[rows] = lumped
    record = record.assign(rain=record["rain"].copy(data=rain))
    return record.assign_coords(accumulated=(("time", "site"), flags)) if marked else record


def measures(rain):
    """Each site's mean, wet-day share and mean annual maximum, and each pair's daily correlation."""
    days = pd.DataFrame(rain.values.astype(float))
    years = days.groupby(rain["time"].values.astype("datetime64[Y]").astype(int))
    correlation = days.corr().values if days.isna().any(axis=None) else np.atleast_2d(np.corrcoef(days.T))
    return {
        "mean": days.mean().values,
        "wet-day share": np.sign(days).mean().values,
        "mean annual maximum": years.max().where(years.count() > 360).mean().values,
        "correlation": correlation[np.triu_indices(len(correlation), 1)],
    }


def generated_measures(record, model, years=3000, **options):
    return measures(jh.fit(record, model, **options).generate(years, seed=1)["rain"].isel(replicate=0))


def changes(before, after):
    """As shares of the value before, except for correlations."""
    return {name: after[name] - was if name == "correlation" else after[name] / was - 1 for name, was in before.items()}
