"""What a `tpm` fit checks about itself, and tells the user."""

import calendar
from collections.abc import Mapping

import numpy as np
import xarray as xr

from jaxhydro.common.errors import listed, notify
from jaxhydro.models.tpm.gauge import FEWEST_TOP_DAYS, MONTHS, Gauge
from jaxhydro.models.tpm.options import Designs
from jaxhydro.models.tpm.record import GaugeRecord, recorded_maxima

_MOST_DESIGN_MISS = 0.05


def about_designs(designs: Designs, observed: Mapping[str, GaugeRecord], reached: Mapping[str, np.ndarray]) -> None:
    """`reached` has the model's depths at each gauge with several design rainfalls."""
    for site, pairs in designs.items():
        wettest, years = np.nanmax(observed[site].rain), np.isfinite(observed[site].rain).sum() / 365
        if low := [depth for depth, interval in pairs if depth < wettest and interval > 20 * years]:
            notify(f"The design rainfall at {site}, {low[-1]:g}, is below the wettest day on record, {wettest:g}.")
    for site, depths in reached.items():
        missed = [
            f"{found:.4g} for {depth:g} at 1 in {interval:,.0f} years"
            for found, (depth, interval) in zip(depths, designs[site], strict=True)
            if abs(found / depth - 1) > _MOST_DESIGN_MISS
        ]
        if missed:
            notify(
                f"No one A meets all the design rainfalls at {site} to within {_MOST_DESIGN_MISS:.0%}: the nearest "
                f"gives {listed(missed)}. Check that they are for fixed daily readings at a point, or give fewer."
            )


def about_maxima(medians: Mapping[str, float], record: xr.Dataset) -> None:
    """Nothing is fitted to annual maxima, so say if their median is out by a fifth, and by more than chance."""
    off = []
    for site, median in medians.items():
        maxima = recorded_maxima(record["rain"].sel(site=site))
        beyond_chance = abs(np.sign(maxima - median).sum()) > 3 * np.sqrt(len(maxima))
        if beyond_chance and abs(median - (recorded := np.median(maxima))) > 0.2 * recorded:
            off.append(f"{median:.3g} against {recorded:.3g} at {site}")
    if off:
        notify(
            f"The median year's wettest day is unlike the record's: {listed(off)}. Check A, and give limits that put "
            "only heavy rain in the top state."
        )


def about_factors(sd_errors: Mapping[str, float]) -> None:
    if loose := [site for site, error in sd_errors.items() if error > 0.02]:
        cases = listed(f"{sd_errors[site]:.0%} at {site}" for site in loose)
        notify(
            "F rests on a few extreme generated storms, so the sd of annual totals changes with the seed, by about "
            f"{cases}. Give a smaller A, for a lighter tail, or give F yourself."
        )


def _months(chosen: np.ndarray) -> str:
    return " ".join(calendar.month_abbr[month + 1] for month in MONTHS[chosen])


def _rare_days(gauge: Gauge, interval: float) -> np.ndarray:
    """The depth that each month passes once in `interval` years."""
    count = gauge.days[MONTHS, gauge.states - 1] * interval
    return np.where(count > 1, gauge.top.rain(1 / np.maximum(count, 1), MONTHS), 0)


def about_top_states(gauges: Mapping[str, Gauge], most: np.ndarray) -> None:
    """A top state that starts low, or holds one great storm, has a wide scale and can come to rule the far tail."""
    merged, dominant, lone, narrow = [], [], [], []
    for site, gauge in gauges.items():
        if (fewer := gauge.states < most).any():
            merged.append(f"{site} ({_months(fewer)})")
        wettest, rarest = int(_rare_days(gauge, 1e4).argmax()), _rare_days(gauge, 1e6)
        if gauge.states[wettest] < gauge.states.max():
            dominant.append(f"{site} ({calendar.month_name[wettest + 1]})")
        elif rarest.max() > 2 * np.sort(rarest)[-2]:
            lone.append(f"{site} ({calendar.month_name[int(rarest.argmax()) + 1]})")
        if gauge.recorded_sd is not None and (short := (kept := gauge.top.sd / gauge.recorded_sd) < 0.98).any():
            narrow.append(f"{site} ({_months(short)}; {kept.min():.0%} of it or more)")
    if narrow:
        notify(f"Under this A, the top state keeps its mean but cannot reach the record's sd at {listed(narrow)}.")
    if lone:
        notify(
            f"One month's million-year day is over twice any other's, at {listed(lone)}. A single storm can set "
            "a month's sd, and so its tail: check that month's wettest days in the record."
        )
    if merged:
        notify(f"States were merged in months with under {FEWEST_TOP_DAYS} days in the top one: {listed(merged)}.")
    if dominant:
        notify(
            f"The 10,000-year day falls in a dry month with fewer states, at {listed(dominant)}. Such a month's tail "
            "rests on light rain: do not trust the rarest maxima, or use fewer states in every month."
        )
