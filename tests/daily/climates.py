"""Synthetic records that owe nothing to the package: truths to recover, and a climate it was not built on."""

import numpy as np
import xarray as xr
from scipy import signal, stats


def dates(years, first=1901):
    return np.arange(np.datetime64(f"{first:04d}-01-01"), np.datetime64(f"{first + years:04d}-01-01"))


def month_of(days):
    return days.astype("datetime64[M]").astype(int) % 12


def places(sites, rng, degrees=2.0):
    """Latitudes, longitudes and, near enough, the distances between them in km."""
    lat, lon = -32 + degrees * rng.random(sites), 116 + degrees * rng.random(sites)
    return lat, lon, 111.2 * np.hypot(lat[:, None] - lat, (lon[:, None] - lon) * np.cos(np.radians(lat.mean())))


def as_dataset(days, lat, lon, **variables):
    coords = {"time": days.astype("datetime64[s]"), "site": [f"{i:03d}" for i in range(len(lat))]}
    coords |= {"lat": ("site", lat), "lon": ("site", lon)}
    return xr.Dataset({name: (("time", "site"), each, {"units": "mm"}) for name, each in variables.items()}, coords)


def red_noise(rng, shape, phi):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.standard_normal(shape), axis=0)


def winter_climate(sites=10, years=95, seed=0, summer=0.03, evaporation=True):
    """Winter fronts and nearly rainless summers, from a Markov chain of regional weather types and gamma amounts.

    `summer` is about the share of January's days that are wet. Rare summer storms are heavy. Each observer misses
    some light falls, at a rate that drifts over the decades.
    """
    rng, days = np.random.default_rng(seed), dates(years)
    lat, lon, km = places(sites, rng)
    season = 2 * np.pi * (days - days.astype("datetime64[Y]")).astype(int) / 365.25
    winter, count = ((1 - np.cos(season - 0.3)) / 2) ** 1.5, len(days)
    mood = 0.22 * red_noise(rng, count, 1 - 1 / 60) + 0.07 * red_noise(rng, count, 1 - 1 / 2500)
    starts, stays = (summer + 0.4 * winter) * np.exp(mood), 0.3 + 0.4 * winter + 0.15 * mood
    active, chance = np.zeros(count, bool), rng.random(count)
    for day in range(1, count):
        active[day] = chance[day] < (stays[day] if active[day - 1] else starts[day])
    strength = stats.norm.cdf(red_noise(rng, count, 0.3))[:, None]
    root = np.linalg.cholesky(np.exp(-km / 150) + 1e-9 * np.eye(sites))
    local, patchy = (stats.norm.cdf(rng.standard_normal((count, sites)) @ root.T) for _ in range(2))
    coast = np.linspace(1.15, 0.7, sites)
    wet = local < np.where(active[:, None], (0.35 + 0.75 * strength) * coast, 0.06 * winter[:, None])
    regional = stats.gamma.ppf(strength, 1.3) / 1.3 * np.exp(rng.standard_normal(count) * 0.6 * (1 - winter))[:, None]
    rain = wet * (0.2 + (4 + 4 * winter[:, None]) * coast * regional * stats.gamma.ppf(patchy, 2.5) / 2.5)
    missed = 0.8 * np.exp(0.7 * red_noise(rng, (count, sites), 1 - 1 / 1500))
    variables = {"rain": np.round(np.where(rain < missed * rng.random(rain.shape), 0, rain), 1)}
    if evaporation:
        weather = 0.16 * red_noise(rng, (count, sites), 0.4) @ root.T - 0.3 * wet - 0.15 * mood[:, None]
        drift = 0.03 * red_noise(rng, (count, sites), 1 - 1 / 700)
        variables["evap"] = np.round((9 - 7 * winter[:, None] ** 0.7) * np.exp(weather + drift), 1)
    return as_dataset(days, lat, lon, **variables)
