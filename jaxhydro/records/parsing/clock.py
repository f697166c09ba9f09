"""Times of day: in the dates or in a column of their own, and in local time or UTC."""

import re

import numpy as np
from jaxtyping import Int

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.cells import Cells
from jaxhydro.records.parsing.dates import Days, by_shape, from_digits, whole_numbers
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.series import Reading

Seconds = Int[np.ndarray, "row"]
HOUR, WHOLE_DAY = 3600, 86_400
_ZONE = r" ?(?P<half>[ap]m)? ?(?:(?P<utc>z|utc|gmt)|(?P<sign>[+-])(?P<hours>99)(?::?(?P<minutes>99))?)?[\s\"]*$"
_TIMES = [
    re.compile(rf"^[\s\"]*9{{8}}[t ]?(?P<hour>99)(?::?(?P<minute>99))?(?::?(?P<second>99))?{_ZONE}"),
    re.compile(rf"(?P<hour>9{{1,2}}):(?P<minute>99)(?::(?P<second>99)(?:\.9+)?)?{_ZONE}"),
]
_UTC = re.compile(r"(?i)(\dz|(?<![a-z])(utc|gmt)\W*|[+-]00:?00)$")


def local_times(
    table: Table, cells: Cells, date: int | None, days: Days, reading: Reading
) -> tuple[Days, Seconds | None]:
    """The rows' local dates, and their times unless there is plainly one reading a day."""
    own = [at for at, role in enumerate(table.roles) if role == "time" and at != date and table.words[at] != "period"]
    sample = "" if date is None else " ".join(cells.cell(row, date) for row in range(min(len(cells), 3)))
    within = re.search(r"\d:\d\d|\d{8}[T ]?\d\d", sample) is not None
    # Beside a column of times, a spreadsheet may give every date a midnight.
    column = own[0] if own and (not within or sample.count("00:00:00") + sample.count(" 0:00") > 1) else None
    column = date if column is None and within else column
    if column is None:
        return days, None
    utc = any(_UTC.search(text) for text in (cells.cell(0, column), table.header[column]))
    if not utc and reading.utc_offset is None and (days[1:] > days[:-1]).all():
        return days, None
    seconds, zones = _spelt(cells, column)
    if seconds is None:
        seconds = _counted(table, cells, column)
    if seconds is None:
        return days, None
    if zones.any() and reading.utc_offset is None:
        # Standard time throughout, so that every day has 24 hours.
        return (days, None) if _once_a_day(days, seconds) else (days, seconds - zones + zones.min())
    return shifted(days, seconds - zones, utc, cells.file, reading)


def _once_a_day(days: Days, seconds: Seconds) -> bool:
    """Whether the readings keep to one time of day, give or take daylight saving."""
    least, most = seconds.min(), seconds.max()
    if most - least not in (0, HOUR, WHOLE_DAY - HOUR) or ((seconds != least) & (seconds != most)).any():
        return False
    return bool(((days[1:] == days[:-1]) & (seconds[1:] != seconds[:-1])).sum() < len(days) / 4)


def shifted(days: Days, seconds: Seconds, utc: bool, file: str, reading: Reading) -> tuple[Days, Seconds | None]:
    """Dates and times moved by the user's `utc_offset`. Without one, dates that may be a day early are refused."""
    daily = _once_a_day(days, seconds)
    if reading.utc_offset is not None:
        seconds = seconds + round(reading.utc_offset * HOUR)
        if daily and reading.utc_offset:
            # A summer midnight is 23:00 in standard time.
            seconds = np.where(seconds % WHOLE_DAY == WHOLE_DAY - HOUR, seconds + HOUR, seconds)
        days, seconds = days + (seconds // WHOLE_DAY).astype("timedelta64[D]"), seconds % WHOLE_DAY
    elif utc and daily and (latest := int(seconds.max())) >= 11 * HOUR and latest % 900 == 0 and latest < WHOLE_DAY:
        words = (
            f"Each date is stamped {latest // HOUR}:{latest % HOUR // 60:02d} UTC, which is midnight of the next day "
            f"at {(WHOLE_DAY - latest) / HOUR:+g} hours. Give the site's hours ahead of UTC with utc_offset= "
            "(--utc-offset), or 0 to keep the dates as they are written"
        )
        if latest > 12 * HOUR:
            raise InputError(f"{file}: {words}.")
        reading.doubt(file, words)
    elif utc and not daily:
        reading.doubt(
            file, "The times are in UTC, and so are the days. For local days, give utc_offset= (--utc-offset)"
        )
    return days, None if daily else seconds


def _spelt(cells: Cells, column: int) -> tuple[Seconds | None, Seconds]:
    """Times written as 09:30, and each one's offset from UTC. A date alone is at midnight."""
    digits, alike = by_shape(cells.raw(column))
    seconds, zones, found = np.zeros(len(cells), np.int64), np.zeros(len(cells), np.int64), False
    for rows, shape in alike:
        match = next(filter(None, (time.search(shape.decode("latin-1").lower()) for time in _TIMES)), None)
        if match is None:
            continue
        hour, minute, second, hours, minutes = (
            from_digits(digits[rows, slice(*match.span(name))]) if match[name] else 0
            for name in ("hour", "minute", "second", "hours", "minutes")
        )
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "pm")
        seconds[rows], found = hour * HOUR + minute * 60 + second, True
        zones[rows] = (hours * HOUR + minutes * 60) * (-1 if match["sign"] == "-" else 1)
    if seconds.max() > WHOLE_DAY:
        raise cells.error(row := int(seconds.argmax()), f"'{cells.cell(row, column)}' has no such time of day.")
    return seconds if found else None, zones


def _counted(table: Table, cells: Cells, column: int) -> Seconds | None:
    """Times written as a number of hours, with or without a column of minutes, or as 930."""
    hours, minute = whole_numbers(cells, column), table.column("minute", "minutes", "min", "mi", "mn")
    if hours.min() < 0 or hours.max() > 2400:
        return None
    if hours.max() > 24:
        return hours // 100 * HOUR + hours % 100 * 60
    return hours * HOUR + (whole_numbers(cells, minute) * 60 if minute == column + 1 else 0)
