"""Which climate phase each year was in, and how long phases last: the IPO's table, or the user's own."""

import io
import numbers
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, notify, unknown
from jaxhydro.models.daily.phases import PHASES
from jaxhydro.models.daily.record import year_span
from jaxhydro.records.text import read_text

# The Interdecadal Pacific Oscillation, as Leonard, Westra and Bennett list it. They assume 2013 to 2018.
IPO = {
    "negative": ((1889, 1895), (1908, 1911), (1943, 1977), (1998, 2018)),
    "positive": ((1877, 1888), (1896, 1907), (1912, 1942), (1978, 1997)),
}
# The mean and sd of a phase's length in years (Henley et al. 2011).
DWELL = {"instrumental": (17.0, 8.0), "paleo": (15.0, 10.0)}
REGIMES = ("none", *DWELL, "own")
DEFAULT_SMOOTHING = 13.0
_MISSING_FROM = 99.0  # index files mark a gap with -99, -99.9, 999 and the like
_LEAST_RUNS = 4


class Regime(NamedTuple):
    name: str
    phases: pd.Series  # "negative" or "positive", by year
    mean: Float[np.ndarray, "2"]
    sd: Float[np.ndarray, "2"]


def ipo_phases() -> pd.Series:
    """The IPO's phase in each year from 1877 to 2018."""
    return _from_spans(IPO)


def choose_regime(regime: Any, phases: Any, dwell: Any, smoothing: Any) -> Regime | None:
    """The regime that a daily model's options describe, or None for no regime."""
    name = regime if regime is not None else "none" if phases is None and dwell is None else "own"
    if not isinstance(name, str):
        raise InputError("regime must be a name such as 'paleo'. Give your own phases or index as phases=.")
    if name not in REGIMES:
        raise unknown("regime", name, REGIMES)
    if smoothing is not None and (phases is None or _is_spans(phases)):
        raise InputError("smoothing applies to a climate index. Give one as phases=, or leave smoothing out.")
    if name == "none":
        if phases is not None or dwell is not None:
            raise InputError("regime='none' uses no phases. Leave out regime, or leave out phases and dwell.")
        return None
    if name in DWELL and dwell is not None:
        raise InputError(f"regime='{name}' sets how long phases last. Leave out regime, or leave out dwell.")
    if name == "own" and phases is None and dwell is None:
        raise InputError("regime='own' needs phases=: years by phase, a climate index, or a file that holds one.")
    by_year = ipo_phases() if phases is None else _own_phases(phases, smoothing)
    for phase in PHASES:
        if not (by_year == phase).any():
            raise InputError(f"phases has no {phase} year. An index must be an anomaly, whose sign gives the phase.")
    dwell = DWELL.get(name, dwell)
    return Regime(name, by_year, *(_run_lengths(by_year) if dwell is None else _given_dwell(dwell)))


def _is_number(value: Any, least: float, most: float) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and least <= float(value) <= most


def _given_dwell(dwell: Any) -> tuple[np.ndarray, np.ndarray]:
    pair = isinstance(dwell, list | tuple) and len(dwell) == 2
    if not (pair and _is_number(dwell[0], 1, 1000) and _is_number(dwell[1], dwell[0] / 100, 2 * dwell[0])):
        raise InputError(
            "dwell must be the mean and sd of a phase's length in years, such as (15, 10), with a mean from 1 to "
            f"1,000 and an sd from 0.01 to 2 times the mean, not {dwell!r}."
        )
    return np.full(2, float(dwell[0])), np.full(2, float(dwell[1]))


def _run_lengths(by_year: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each phase's mean length, in proportion to its share of the years, and one coefficient of variation for both."""
    phase = by_year.reindex(range(by_year.index[0] - 1, by_year.index[-1] + 2)).fillna("").to_numpy(str)
    starts = np.flatnonzero(phase[1:] != phase[:-1]) + 1
    first, end = starts[:-1], starts[1:]
    # A run that touches an unknown year may have been longer.
    lengths = (end - first)[(phase[first - 1] != "") & (phase[first] != "") & (phase[end] != "")]
    if len(lengths) < _LEAST_RUNS:
        raise InputError(
            f"phases has {len(lengths)} whole phases, and {_LEAST_RUNS} are needed to tell how long one lasts. "
            "Give dwell=(mean, sd) in years, or regime='instrumental' or 'paleo'."
        )
    mean = 2 * lengths.mean() * np.array([(by_year == name).mean() for name in PHASES])
    mean = np.maximum(mean, 1)
    return mean, mean * np.clip(lengths.std(ddof=1) / lengths.mean(), 0.01, 2)


def _is_spans(phases: Any) -> bool:
    return isinstance(phases, Mapping) and not all(str(key).isdigit() for key in phases)


def _own_phases(phases: Any, smoothing: Any) -> pd.Series:
    if _is_spans(phases):
        return _from_spans(phases)
    if isinstance(phases, str | os.PathLike):
        phases = _read_index(phases)
    elif isinstance(phases, xr.DataArray) and phases.ndim == 1:
        phases = phases.to_series()
    elif isinstance(phases, pd.DataFrame) and phases.shape[1] == 1:
        phases = phases.iloc[:, 0]
    if not isinstance(phases, pd.Series | Mapping) or not len(phases):
        raise InputError(
            "phases must be years by phase, as in {'positive': [(1978, 1997)], 'negative': [(1943, 1977)]}, "
            "a pandas Series by year or date, or the path of an index file."
        )
    return _from_index(pd.Series(phases), smoothing)


def _from_spans(spans: Mapping[Any, Any]) -> pd.Series:
    by_year: dict[int, str] = {}
    for phase, periods in spans.items():
        if phase not in PHASES:
            raise unknown("phase", phase, PHASES)
        if not isinstance(periods, list | tuple):
            raise InputError(f"The {phase} phase needs a list of periods, such as [(1978, 1997)], not {periods!r}.")
        for period in periods:
            first, last = year_span(f"Each period of the {phase} phase", period)
            for year in range(first, last + 1):
                if by_year.setdefault(year, phase) != phase:
                    raise InputError(f"{year} is listed in both phases. Give each year one.")
    return pd.Series(by_year, name="phase", dtype=object).sort_index().rename_axis("year")


def _from_index(index: pd.Series, smoothing: Any) -> pd.Series:
    """The sign of an index's annual means, after a low-pass filter. Phases given by name or as ±1 are not filtered."""
    if smoothing is not None and not (_is_number(smoothing, 0, 0) or _is_number(smoothing, 3, 100)):
        raise InputError(f"smoothing must be 0 for none, or from 3 to 100 years, not {smoothing!r}.")
    years = index.index.astype(str).str.extract(r"^\s*(\d{1,4})(?:\D|$)", expand=False)
    if years.isna().any():
        raise InputError(f"phases must be labelled by year or ISO date, not '{index.index[years.isna()][0]}'.")
    text = index.astype(object).where(index.notna(), "").astype(str).str.strip().str.lower()
    text = text.replace({"negative": "-1", "positive": "1", "false": "-1", "true": "1", "nan": "", "na": ""})
    values = pd.to_numeric(text, errors="coerce")
    if (bad := values.isna() & (text != "")).any():
        raise InputError(f"phases holds '{index[bad].iloc[0]}', which is not a number, 'positive' or 'negative'.")
    values = values.where(values.abs() < _MISSING_FROM)
    annual = values.groupby(years.astype(int).to_numpy()).mean().dropna()
    if smoothing is None:
        smoothing = 0 if values.dropna().isin((-1, 0, 1)).all() else DEFAULT_SMOOTHING
    if smoothing and len(annual) > 1:
        annual = _low_pass(annual, smoothing)
        notify(
            f"The phases are the sign of the index, without its swings of under {smoothing:g} years (see smoothing)."
        )
    annual = annual[annual != 0]
    return pd.Series(np.array(PHASES)[(annual > 0).to_numpy(int)], annual.index.rename("year"), object, "phase")


def _low_pass(annual: pd.Series, years: float) -> pd.Series:
    from scipy import signal  # slow to import, and seldom needed

    whole = annual.reindex(range(annual.index[0], annual.index[-1] + 1)).interpolate()
    sections = signal.butter(4, 1 / years, fs=1, output="sos")
    smooth = signal.sosfiltfilt(sections, whole.to_numpy(), padtype="even", padlen=len(whole) - 1)
    return pd.Series(smooth, whole.index)[annual.index]


def _read_index(path: str | os.PathLike[str]) -> pd.Series:
    """A year and twelve values on each line, as NOAA's PSL writes them, or two columns of year or date and value."""
    lines = [line.replace(",", " ").replace(";", " ").split() for line in io.StringIO(read_text(os.fspath(path)))]
    rows = [cells for cells in lines if cells and cells[0].strip('"')[:1].isdigit()]
    monthly = any(len(cells) == 13 for cells in rows)
    if monthly:
        # PSL's files open with the first and last year, and close with the missing value and free text.
        rows = [cells for cells in rows if len(cells) > 2 and cells[0].isdigit()]
    for cells in rows:
        if len(cells) > (13 if monthly else 2):
            raise InputError(
                f"{path}: the line that starts '{' '.join(cells[:3])}' has {len(cells)} columns. An index file needs "
                "a year or date and one value on each line, or a year and twelve monthly values."
            )
    pairs = [(cells[0].strip('"'), value.strip('"')) for cells in rows for value in cells[1:]]
    if not pairs:
        raise InputError(f"{path} holds no index: no line has a year or date followed by a value.")
    labels, values = zip(*pairs, strict=True)
    index = pd.Series(values, labels)
    # The missing value stands alone under the last year, and can be as small as -9.9.
    marker = next(filter(None, lines[lines.index(rows[-1]) + 1 :]), [])
    if monthly and len(marker) == 1:
        index = index.mask(pd.to_numeric(index, errors="coerce") == pd.to_numeric(marker[0], errors="coerce"))
    return index
