"""Reading 150 station files, and writing 145 daily series as CSV and NetCDF."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, measure, peak_mb, seconds

import jaxhydro as jh

FILES, YEARS = 150, 130
MET_HEAD = """[weather.met.weather]
!station number = {site:06d}
latitude = -27.0 (DECIMAL DEGREES)
longitude = 151.0 (DECIMAL DEGREES)
year  day radn  maxt   mint  rain  evap    vp   code
 ()   () (MJ/m^2) (oC)  (oC)  (mm)  (mm) (hPa)     ()
"""


def weather(years):
    """One synthetic station's days, with the columns of a SILO .met file."""
    days = pd.date_range("1889-01-01", f"{1888 + years}-12-31", name="date")
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.uniform(5, 35, (len(days), 4)), days, ["radn", "maxt", "mint", "vp"])
    frame.insert(3, "rain", random.gamma(0.7, 10, len(days)) * (random.random(len(days)) < 0.25))
    frame.insert(4, "evap", random.uniform(1, 12, len(days)))
    return frame.round(1).assign(code=222222)


def as_met(frame):
    rows = zip(frame.index.year, frame.index.day_of_year, *frame.to_numpy().T, strict=True)
    return "".join(("%4d %3d %6.1f" + " %5.1f" * 5 + " %6d\n") % row for row in rows)


def as_bureau(frame):
    head = "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
    rows = (f"IDCJAC0009,######,{day:%Y,%m,%d},{rain},{'1' if rain else ''},Y\n" for day, rain in frame["rain"].items())
    return head + "Period over which rainfall was measured (days),Quality\n" + "".join(rows)


def read_row(kind, files=FILES, years=YEARS):
    """`jh.read` on a folder, against pandas.read_csv on the same rows and columns as CSV, with dates left as text."""
    frame = weather(years)
    if kind == "SILO .met":
        body, plain = as_met(frame), frame.to_csv()
    elif kind == "Bureau daily":
        body = as_bureau(frame)
        plain = body.replace("######", "041522")
    else:
        body = plain = frame[["rain"]].to_csv()
    with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs, warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.Notice)
        for site in range(1, files + 1):
            text = MET_HEAD.format(site=site) + body if kind == "SILO .met" else body.replace("######", f"{site:06d}")
            Path(ours, f"{site:06d}.txt").write_text(text)
            Path(theirs, f"{site:06d}.csv").write_text(plain)
        return measure(
            f"read {files} files of {years} daily years, {kind}",
            lambda: jh.read(ours),
            lambda: [len(pd.read_csv(path)) for path in Path(theirs).iterdir()],
            repeats=3,
            against="pandas.read_csv",
            target="0.5x",
        )


def export_rows(years=2000):
    """Each format against generation alone. The CSV per series takes about 0.75 GB of disk per 1,000 years."""
    random = np.random.default_rng(0)
    days = pd.date_range("1980-01-01", "2009-12-31")
    latent = 0.8 * random.normal(size=(len(days), 1)) + 0.6 * random.normal(size=(len(days), 100))
    rain = pd.DataFrame(np.maximum(latent - 0.6, 0) ** 1.5 * 12, days).add_prefix("s")
    evap = pd.DataFrame(random.gamma(9, 0.6, (len(days), 45)), days).add_prefix("s")
    record = rain.rename_axis(index="time", columns="site").stack().to_xarray().to_dataset(name="rain")
    record["evap"] = evap.rename_axis(index="time", columns="site").stack().to_xarray()
    record = record.assign_coords(
        lat=("site", random.uniform(-29, -26, 100)), lon=("site", random.uniform(149, 152, 100))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.Notice)
        fit = jh.fit(record, "latent")

    def generate():
        from jaxhydro.engine.runner import Run

        for _ in fit.simulator().datasets(Run(years)):
            pass

    generate()
    alone = seconds(generate)
    rows = []
    for format, name in [("netcdf", "out.nc"), ("csv-by-site", "out"), ("csv", "out")]:
        with tempfile.TemporaryDirectory() as folder:
            taken = seconds(lambda path=Path(folder, name), kind=format: jh.export(fit, path, format=kind, years=years))
        workload = f"generate and export 145 daily series x {years:,} years, {format}"
        rows.append(Row(workload, warm=taken, peak_mb=peak_mb(), baseline=alone, against="generation alone"))
    return rows


CASES = {
    "read-csv": lambda: [read_row("plain CSV"), read_row("plain CSV", files=2 * FILES)],
    "read-silo": lambda: [read_row("SILO .met")],
    "read-bureau": lambda: [read_row("Bureau daily")],
    "export": export_rows,
}
