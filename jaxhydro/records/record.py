"""The record: an xarray Dataset of rain, evaporation or flow on (time, site) or (year, site)."""

from enum import IntEnum
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.dates import as_times
from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.records.negatives import first_impossible

Step = Literal["day", "month", "year"]
ACCUMULATED = "accumulated"
MOST_YEARS = 1_000_000
MOST_VALUES = 250_000_000
# NumPy is dropping sums of dates and bare numbers.
DAY, MONTH, YEAR = (np.timedelta64(1, unit) for unit in ("D", "M", "Y"))  # type: ignore[call-overload]
RESOLUTION = {"day": "datetime64[D]", "month": "datetime64[M]", "year": "datetime64[Y]"}


class ValueSource(IntEnum):
    """Where a value came from, as the coordinate `source_<variable>` holds it."""

    UNSTATED = 0
    OBSERVED = 1
    SPREAD = 2  # a share of a multi-day total
    INTERPOLATED = 3


def is_variable(name: object) -> bool:
    """Whether a record may hold a variable of this name."""
    return isinstance(name, str) and (name in ("rain", "evap", "flow") or name.startswith("evap_"))


def variables(record: xr.Dataset) -> list[str]:
    """The record's variables: rain, then the evaporation series, then flow."""
    names = [str(name) for name in record.data_vars if is_variable(name)]
    return sorted(names, key=lambda name: (name != "rain", name))


def unit(record: xr.Dataset, variable: str) -> str:
    """The variable's unit, or "" if nobody stated it."""
    return str(record[variable].attrs.get("units", ""))


def suspect_flag(variable: str) -> str:
    """The name of the boolean coordinate that marks values of `variable` which were never observed."""
    return f"suspect_{variable}"


def known_sources(codes: np.ndarray) -> np.ndarray:
    """Stored codes as `ValueSource` values, with anything else unstated."""
    return np.where(np.isin(codes, list(ValueSource)), codes, ValueSource.UNSTATED).astype(np.int8)


def source_flag(variable: str) -> str:
    """The name of the coordinate that gives each value's `ValueSource`."""
    return f"source_{variable}"


def step(record: xr.Dataset | xr.DataArray) -> Step:
    """The time step of a record or an ensemble."""
    if "year" in record.dims:
        return "year"
    if record.sizes["time"] < 2:
        return "month" if record["time"].encoding.get("step") == "month" else "day"
    days = to_days(record["time"].values[:2])
    return "month" if (days == days.astype("datetime64[M]")).all() else "day"


def axis(record: xr.Dataset | xr.DataArray) -> str:
    """The name of the record's time dimension."""
    return "year" if "year" in record.dims else "time"


def time_axis(ticks: np.ndarray, record_step: Step) -> xr.Variable:
    """The `time` coordinate for days or months counted from 1970. It notes its step, which one date cannot show."""
    return xr.Variable(
        "time", ticks.astype(RESOLUTION[record_step]).astype("datetime64[s]"), encoding={"step": record_step}
    )


def when(record: xr.Dataset, index: int) -> str:
    """One place on the time axis, for a message."""
    if step(record) == "year":
        return str(record["year"].values[index])
    return str(record["time"].values[index].astype(RESOLUTION[step(record)]))


def to_days(times: np.ndarray) -> np.ndarray:
    """Dates as datetime64[D], from datetime64 or from the cftime objects that xarray uses beyond 2262."""
    if times.dtype.kind == "M":
        return times.astype("datetime64[D]")
    calendar = getattr(times[0], "calendar", "standard")
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise InputError(f"The dates are on the '{calendar}' calendar. Convert them to the Gregorian calendar first.")
    year, month, day = np.array([(time.year, time.month, time.day) for time in times]).T
    return as_times(12 * year + month - 1, "D") + (day - 1) * DAY


def infer_step(days: np.ndarray) -> Step:
    """The step of a set of dates: monthly or annual if no two share a month and they keep to one place in it."""
    if (np.diff(days[:40]).astype(np.int64) == 1).any():
        return "day"
    gaps = np.diff(np.sort(days)).astype(np.int64)
    gaps = gaps[gaps > 0]
    if len(gaps) == 0 or gaps.min() < 28:
        return "day"
    months = days.astype("datetime64[M]")
    if np.ptp((days - months).astype(int)) > 2 and ((days + DAY).astype("datetime64[M]") == months).any():
        return "day"
    return "year" if np.ptp(months.astype(int) % 12) == 0 else "month"


def first_months(days: np.ndarray) -> np.ndarray:
    """The month in which each year starts, for annual values dated by the year's first or last day."""
    months = days.astype("datetime64[M]")
    return months - 11 * MONTH if ((days + DAY).astype("datetime64[M]") != months).all() else months


def check_size(steps: int, record_step: Step, series: int, what: str) -> None:
    """Refuse a record that one mistyped date has stretched beyond reason, before any memory is taken."""
    years = steps / {"day": 365.2425, "month": 12, "year": 1}[record_step]
    if years > MOST_YEARS or steps * series > MOST_VALUES:
        raise InputError(
            f"{what} spans {years:,.0f} years in {series:,} series, which is {steps * series:,} values. The limits are "
            f"{MOST_YEARS:,} years and {MOST_VALUES:,} values. Check the first and last dates, or read fewer sites."
        )


def as_record(data: Any, *, replicates: bool = False) -> xr.Dataset:
    """Check a Dataset, DataArray, DataFrame or Series, and return it in the record's layout.

    The time axis comes back sorted and regular, with NaN where a date was absent. With `replicates`, an ensemble
    with a `replicate` axis is accepted too.
    """
    record = _dataset(data)
    names = variables(record)
    if not names:
        raise InputError(
            f"The record has no variable called rain, evap, evap_<kind> or flow. It has: {listed(record.data_vars)}. "
            "Rename one, as in record.rename(precip='rain')."
        )
    record = _with_sites(record[names])
    if "time" not in record.indexes and "year" not in record.indexes:
        raise InputError("The record needs a 'time' or a 'year' dimension, with dates or years as its coordinate.")
    if not replicates and record.sizes.get("replicate") == 1:
        record = record.isel(replicate=0, drop=True)
    order = (*(["replicate"] if replicates and "replicate" in record.dims else []), axis(record), "site")
    for name in names:
        if set(record[name].dims) != set(order):
            pick = " Pick one, as in ensemble.isel(replicate=0)." if "replicate" in record[name].dims else ""
            raise InputError(f"'{name}' must be on ({listed(order)}), not ({listed(record[name].dims)}).{pick}")
    if 0 in record.sizes.values():
        raise InputError("The record is empty: it has no dates or no sites.")
    on_axis = record[axis(record)].attrs.get("start_month")
    record = _regular(record.transpose(*order))
    for name in names:
        record[name] = _checked(record, name)
    _check_positions(record)
    stated = record.attrs.get("start_month", on_axis)
    return record if stated is None or step(record) != "year" else starting_in(record, stated)


def starting_in(totals: xr.Dataset, month: int) -> xr.Dataset:
    """Note the month in which years start, on the `year` axis too, since `totals["rain"]` keeps only that."""
    return totals.assign_attrs(start_month=month).assign_coords(year=totals["year"].assign_attrs(start_month=month))


def for_fitting(record: xr.Dataset) -> xr.Dataset:
    """The record with its stand-in evaporation set to NaN, so that no model can learn from it."""
    record = as_record(record)
    for name in variables(record):
        if (flag := suspect_flag(name)) in record.coords and record[flag].any():
            marked = record[flag].values
            notify(_left_out(record, name, marked))
            record[name] = record[name].copy(data=np.where(marked, np.nan, record[name].values))
    return record.drop_vars([flag for flag in flags(record) if flag.startswith(suspect_flag(""))])


def _left_out(record: xr.Dataset, name: str, marked: np.ndarray) -> str:
    """What the marked values are, from the values themselves: the record does not say who made them."""
    values, sites, causes = record[name].values, record["site"].values, []
    last = len(values) - 1 - np.isnan(values[::-1]).argmin(axis=0), np.arange(len(sites))
    final = marked[last] & (values[last] == 0 if step(record) == "day" else ~marked[last[0] - 1, last[1]])
    average = marked.copy()
    average[last] &= ~final
    if len(rows := np.flatnonzero(average.any(axis=1))):
        span = f"from {when(record, rows[0])} to {when(record, rows[-1])}"
        causes.append(f"it repeats one average year {span} at {listed(sites[average.any(axis=0)])}")
    if final.any():
        causes.append(f"it ends in a false zero at {listed(sites[final])}")
    words = f"Left out of the fit: {marked.sum():,} {step(record)}s of {name}, as {', and '.join(causes)}."
    # Four years bring the same day round, whether the average is laid out by date or by day of the year.
    lag, kept = {"day": 1461, "month": 48, "year": 4}[step(record)], np.where(marked, np.nan, values)
    both = (kept[lag:] > 0) & (kept[:-lag] > 0)
    still = average.any(axis=0) & ((both & (kept[lag:] == kept[:-lag])).sum(axis=0) > 0.9 * both.sum(axis=0))
    if still.any():
        words += f" The later years at {listed(sites[still])} repeat too, so the fit's {name} will hardly vary by year."
    return words


def flags(record: xr.Dataset) -> list[str]:
    """The names of the coordinates that say how each value was come by."""
    names = [str(name) for name in record.coords]
    sources = [name for name in names if name.startswith("source_") and is_variable(name.removeprefix("source_"))]
    return [name for name in names if name == ACCUMULATED or name.startswith(suspect_flag(""))] + sources


def _dataset(data: Any) -> xr.Dataset:
    if isinstance(data, pd.Series):
        name = _variable_called(data.name)
        return _from_frame(data.to_frame("site" if name or data.name is None else data.name)).to_dataset(
            name=name or "rain"
        )
    if isinstance(data, pd.DataFrame):
        array = _from_frame(data)
        columns = array["site"].values.tolist()
        names = list(map(_variable_called, columns))
        if not any(names):
            return array.to_dataset(name="rain")
        if not all(names) or len(set(names)) < len(names):
            raise InputError(
                f"The DataFrame's columns ({listed(columns)}) must be all sites, or all different variables of one "
                "site: rain, evap, evap_<kind> or flow. Drop or rename the others."
            )
        return array.assign_coords(site=names).to_dataset("site")
    if isinstance(data, xr.DataArray):
        return data.to_dataset(name=_variable_called(data.name) or "rain")
    if isinstance(data, xr.Dataset):
        return data
    raise InputError(
        f"Expected a record from jh.read, or a DataFrame with a column per site, not {type(data).__name__}."
    )


def _variable_called(label: object) -> str:
    name = str(label).strip().lower()
    return str(label) if is_variable(label) else name if is_variable(name) else ""


def _from_frame(frame: pd.DataFrame) -> xr.DataArray:
    dated = [name for name in frame if str(name).strip().lower() in ("year", "water_year", "date", "time", "datetime")]
    if dated:
        frame = frame.set_index(dated[0])
    if any(str(name).strip().lower() in ("month", "day") for name in frame) or isinstance(frame.index, pd.MultiIndex):
        raise InputError("The DataFrame needs one index, of dates or years, and a column per site.")
    index = frame.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif len(index) and all(str(label).isdigit() for label in index[:1]) and not pd.api.types.is_numeric_dtype(index):
        index = pd.Index(pd.to_numeric(index, errors="coerce"))
    elif not isinstance(index, pd.DatetimeIndex) and not pd.api.types.is_numeric_dtype(index):
        try:
            index = pd.to_datetime(index, format="ISO8601")
        except (ValueError, TypeError) as error:
            raise InputError(
                "The DataFrame's index must hold years or dates. jh.read reads other spellings."
            ) from error
    if pd.api.types.is_numeric_dtype(index) and len(index) and index.min() > 100_000 and frame.index.name != "year":
        raise InputError(
            f"The DataFrame's index starts at {index[0]}, which is no year. Convert it with pandas.to_datetime."
        )
    for name, column in frame.items():
        if (
            not pd.api.types.is_numeric_dtype(column)
            and (pd.to_numeric(column, errors="coerce").isna() & column.notna()).any()
        ):
            raise InputError(f"Column '{name}' of the DataFrame holds something other than numbers.")
    dim = "time" if isinstance(index, pd.DatetimeIndex) else "year"
    labels = (index.tz_localize(None) if dim == "time" else index).to_numpy()
    values = frame.to_numpy(float, na_value=np.nan)
    return xr.DataArray(values, {dim: labels, "site": [str(name) for name in frame]}, (dim, "site"))


def _with_sites(record: xr.Dataset) -> xr.Dataset:
    if "site" not in record.dims:
        record = record.expand_dims("site" if "site" in record.coords else {"site": ["site"]})
        per_site = [name for name in ("lat", "lon", "name", *flags(record)) if name in record.coords]
        record = record.assign_coords(
            {name: record[name].variable.set_dims(("site", *record[name].dims)) for name in per_site}
        )
    names = [name.decode() if isinstance(name, bytes) else str(name) for name in record["site"].values]
    twice = pd.Index(names)[pd.Index(names).duplicated()]
    if len(twice):
        raise InputError(f"Site '{twice[0]}' appears twice in the record. Give each site its own name.")
    return record.assign_coords(site=np.array(names, dtype=str))


def _regular(record: xr.Dataset) -> xr.Dataset:
    dim = axis(record)
    labels = record[dim].values
    if pd.isna(labels).any():
        raise InputError(f"The record's '{dim}' axis has a blank in it. Drop that row.")
    found: Step = "year"
    if dim == "year":
        if labels.dtype.kind not in "iuf" or (labels % 1).any():
            raise InputError("The record's years must be whole numbers.")
        ticks = labels.astype(np.int64)
    else:
        if labels.dtype.kind != "M" and not hasattr(labels[0], "year"):
            raise InputError("The record's 'time' axis must hold dates. For annual values, call it 'year'.")
        days = to_days(labels)
        found = infer_step(days) if len(days) > 1 else step(record)
        ticks = days.astype(RESOLUTION[found]).astype(np.int64)
        if found == "year":
            starts = first_months(days).astype(np.int64)
            record = record.rename(time="year").assign_attrs(start_month=int(starts[0] % 12 + 1))
            dim, ticks = "year", starts // 12 + 1970
    regular = ticks
    record = record.assign_coords({dim: ticks})
    if (np.diff(ticks) != 1).any():
        repeated = pd.Index(ticks).duplicated()
        if repeated.any():
            label = ticks[repeated][0] if found == "year" else ticks[repeated].astype(RESOLUTION[found])[0]
            raise InputError(f"The record has more than one row for {label}. It needs one per day, month or year.")
        check_size(int(np.ptp(ticks)) + 1, found, record.sizes["site"] * len(record.data_vars), "The record")
        regular = np.arange(ticks.min(), ticks.max() + 1)
        record = record.reindex({dim: regular}, fill_value=dict.fromkeys(flags(record), False))
    record = record.assign_coords({flag: _restored(flag, record[flag].variable) for flag in flags(record)})
    if dim == "time":
        return record.assign_coords(time=time_axis(regular, found))
    return record


def _restored(flag: str, marks: xr.Variable) -> xr.Variable:
    """Masking or joining in xarray turns a flag into floats with NaN."""
    if not flag.startswith(source_flag("")):
        return marks == 1
    return marks if marks.dtype == np.int8 else marks.copy(data=known_sources(marks.values))


def _check_positions(record: xr.Dataset) -> None:
    for name, limit in (("lat", 90), ("lon", 360)):
        if name in record.coords and record[name].dtype.kind in "iuf" and set(record[name].dims) <= {"site"}:
            degrees = np.broadcast_to(record[name].values, record.sizes["site"])
            if (beyond := np.abs(degrees) > limit).any():
                raise InputError(
                    f"Site '{record['site'].values[beyond.argmax()]}' has {name} {degrees[beyond.argmax()]:g}. "
                    "Positions must be in decimal degrees. Are lat and lon swapped?"
                )


def _checked(record: xr.Dataset, name: str) -> xr.DataArray:
    array = record[name]
    if array.dtype.kind not in "iuf":
        raise InputError(f"'{name}' must hold numbers, not {array.dtype}.")
    values = array.values if array.dtype.kind == "f" else array.values.astype(float)
    for *replicate, site in np.argwhere(((values < 0) | (values == np.inf)).any(-2)):
        series = values[(*replicate, slice(None), site)]
        if impossible := first_impossible(series, name, generated=bool(replicate)):
            row, what, advice = impossible
            raise InputError(
                f"Site '{record['site'].values[site]}' has {what} ({series[row]:g}) at {when(record, row)}. {advice}"
            )
    return array.copy(data=values)
