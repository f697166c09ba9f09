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


def wheatbelt_climate(sites=10, years=95, seed=0, degrees=3.0, summer=1.0, drying=0.2, observers=1.0):
    """Rain like that of south-western Australia, built from single storms that cross the region, to 2014.

    Frequent light fronts fall in winter, and lose `drying` of their number in 1975. Summer has only thunderstorms and,
    every few years, a decaying cyclone that can bring a third of a year's rain. `summer` scales how often.
    """
    rng, days = np.random.default_rng(seed), dates(years, 2015 - years)
    lat, lon, km = places(sites, rng, degrees)
    east, north = 94 * (lon - lon.min()), 111 * (lat - lat.min())
    year, month = days.astype("datetime64[Y]").astype(int) + 1970, month_of(days)
    winter = (1 - np.cos(2 * np.pi * ((days - days.astype("datetime64[Y]")).astype(int) - 8) / 365.25)) / 2
    mood, root = red_noise(rng, (len(days), 2), 1 - 1 / 120), np.linalg.cholesky(np.exp(-km / 120))
    rain = np.zeros((len(days) + 8, sites))

    def storms(rate, depth, spread, radius, hours, patchiness, slope=0.0):
        """Each has a lognormal depth, a bell-shaped footprint and a duration, and is shared among the days it spans."""
        start = np.repeat(np.arange(len(days)), rng.poisson(rate))
        n, width = len(start), 111 * degrees
        x, y = rng.uniform(-radius, width + radius, (2, n, 1))
        total = depth * np.exp(spread * rng.standard_normal((n, 1)) - slope * (east + north / 2) / width)
        total = total * np.exp(-((east - x) ** 2 + (north - y) ** 2) / (2 * radius**2))
        total *= stats.gamma.ppf(stats.norm.cdf(rng.standard_normal((n, sites)) @ root.T), patchiness) / patchiness
        begin, length = rng.random((n, 1)) + east / 1000, np.minimum(rng.gamma(3, hours / 72, (n, 1)), 5)
        for lag in range(8):
            share = np.clip(np.minimum(begin + length, lag + 1) - np.maximum(begin, lag), 0, None) / length
            np.add.at(rain, start + lag, np.maximum(total * share - 0.15, 0))

    fronts = (0.01 * summer + 0.3 * winter**2.2) * np.exp(0.12 * mood[:, 0])
    fronts *= 1 - drying * ((year >= 1975) & (month >= 4) & (month <= 6))
    storms(fronts, 12, 0.6, 500, 16, 3, slope=0.7)
    storms(1.6 * fronts, 2.6, 0.6, 200, 24, 1.2, slope=0.7)
    storms(0.02 * (0.3 * summer + winter) * np.exp(0.4 * mood[:, 1]), 20, 0.5, 300, 30, 4)
    storms(0.12 * summer * (1.1 - winter) * np.exp(0.5 * mood[:, 1]) * degrees**2 / 9, 11, 0.8, 45, 3, 2)
    storms(0.006 * summer * (1 - winter) ** 3 * np.exp(0.5 * mood[:, 1]), 70, 0.5, 200, 30, 6)
    return as_dataset(days, lat, lon, rain=as_observed(rain[: len(days)], days, km, rng, observers))


def as_observed(rain, days, km, rng, faults=1.0):
    """Rain as an archive holds it: in points until 1973 and then to 0.2 mm, from observers who last about 18 years.

    Some leave small falls in the gauge until the next larger one, and some do not read it on Sundays. Where there was
    none, the archive interpolates from other gauges, which gives many tiny falls. `faults` scales how often.
    """
    step = np.where(days < np.datetime64("1974-01-01"), 0.254, 0.2)
    sunday, read = days.astype(int) % 7 == 3, np.empty_like(rain)
    for site in range(rain.shape[1]):
        tenure = np.cumsum(rng.random(len(days)) < 1 / (18 * 365))
        careless, resting, absent = (rng.random((3, tenure[-1] + 1)) < faults * np.c_[[0.4, 0.2, 0.12]])[:, tenure]
        least = careless * rng.uniform(0.5, 2.5, tenure[-1] + 1)[tenure]
        looked = np.flatnonzero((rain[:, site] >= least) & ~(resting & sunday))
        own = np.zeros(len(days))
        own[looked] = np.diff(np.cumsum(rain[:, site])[looked], prepend=0)
        weight = (km[site] > 0) / (km[site] + 10) ** 3
        filled = 0.6 * rain[:, site] + 0.4 * rain @ weight / weight.sum()
        read[:, site] = np.where(absent, filled, np.round(own / step) * step)
    return np.round(read, 1)


class LatentTruth:
    """The report's model with known parameters, run by a plain loop over real dates."""

    def __init__(self, years=400, sites=3, seed=0):
        rng, days = np.random.default_rng(seed), dates(years, 1601)
        lat, lon, km = places(sites, rng)
        wave = np.cos(2 * np.pi * np.arange(12) / 12)
        self.sigma = 4 + wave[:, None] + 0.5 * np.arange(sites)
        self.mu = self.sigma * (-0.6 + 0.25 * wave[:, None] - 0.1 * np.arange(sites))
        self.beta = 1.6 + 0.2 * wave[:, None] + np.zeros(sites)
        self.phi_rain, self.phi_evap = 0.4 - 0.15 * wave, 0.6 + 0.1 * wave
        self.evap_mean, self.above, self.below = np.array([[9, 3, 1], [0.9, 0.3, 0], [1.4, 0.5, 0.1]])
        self.scale, self.range = -0.35, 300.0
        cross = self.scale * np.exp(-km / self.range)
        self.correlation = np.block([[np.exp(-km / 250), cross], [cross, np.exp(-km / 400)]])

        month, phi = month_of(days), np.repeat(np.c_[self.phi_rain, self.phi_evap], sites, axis=1)
        roots = np.linalg.cholesky((1 - phi[:, :, None] * phi[:, None, :]) * self.correlation)
        z = np.einsum("tij,tj->ti", roots[month], rng.standard_normal((len(days), 2 * sites)))
        for day in range(1, len(days)):
            z[day] += phi[month[day]] * z[day - 1]
        rain = np.maximum(self.mu[month] + self.sigma[month] * z[:, :sites], 0) ** self.beta[month]
        angle = 2 * np.pi * (days - days.astype("datetime64[Y]")).astype(int) / 365.25
        terms = np.c_[np.ones(len(days)), np.cos(angle), np.sin(angle)]
        mean, above, below = ((terms @ each)[:, None] for each in (self.evap_mean, self.above, self.below))
        evap = mean + np.where(z[:, sites:] > 0, above, below) * z[:, sites:] - (above - below) / np.sqrt(2 * np.pi)
        self.record = as_dataset(days, lat, lon, rain=rain, evap=np.maximum(evap, 0))
