"""Excel workbooks. Each sheet becomes tab-separated text, a line to a row, and is then read like any other table."""

import datetime
import io
import re
from typing import Any

from jaxhydro.common.errors import InputError
from jaxhydro.records.text import ignoring_warnings

MOST_CELLS = 50_000_000


def sheets(data: bytes, file: str) -> dict[str, str]:
    """The text of each visible sheet that is not empty, by the sheet's name."""
    import openpyxl  # Slow to import, and seldom needed.

    found, cells = {}, 0
    try:
        # openpyxl warns of styles and extensions that have no bearing on the values.
        with ignoring_warnings(module="openpyxl"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in (sheet for sheet in book.worksheets if sheet.sheet_state == "visible"):
                sheet.reset_dimensions()
                rows = []
                for row in sheet.iter_rows():
                    cells += len(row) + 1
                    if cells > MOST_CELLS:
                        raise InputError(f"{file} has more than the limit of {MOST_CELLS:,} cells. Save it as CSV.")
                    rows.append([_text(cell) for cell in row])
                width = max((at + 1 for row in rows for at, text in enumerate(row) if text), default=0)
                margin = min((next(at for at, text in enumerate(row) if text) for row in rows if any(row)), default=0)
                if width * len(rows) > MOST_CELLS:
                    raise InputError(f"{file} has more than the limit of {MOST_CELLS:,} cells. Save it as CSV.")
                if width:
                    found[sheet.title] = "\n".join("\t".join((row + [""] * width)[margin:width]) for row in rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(f"{file} is a damaged workbook ({error}). Open it in Excel and save it again.") from error
    if not found:
        raise InputError(f"{file} is empty.")
    return found


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.year < 9999:
        # A spreadsheet's times are fractions of a day, and may fall a hair short of the hour.
        value += datetime.timedelta(seconds=0.5)
        return value.isoformat(timespec="seconds").removesuffix("T00:00:00")
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        # A station number keeps its leading zeros only in the cell's format.
        return str(int(value)).zfill(len(cell.number_format) if re.fullmatch("0+", cell.number_format or "") else 0)
    text = " ".join(str(value).split())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
