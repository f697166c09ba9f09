"""Grade monthly and daily streamflow on real records, beside SynHydro's Kirsch generator and Nowak's daily step.

    python scripts/streamflow_validation.py targets   # the join, other correlations, means and coverage
    python scripts/streamflow_validation.py months    # beside Kirsch; needs `pip install synhydro`
    python scripts/streamflow_validation.py days      # beside Kirsch and Nowak

It prints the tables of docs/results/streamflow.md. The records are in the folder that JAXHYDRO_TEST_DATA names.
"""

import argparse
import calendar
import logging
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxhydro as jh

DATA = Path(os.environ.get("JAXHYDRO_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
RIVERS, STARTS = ("Potomac", "Canberra", "Oroville"), (1, 10)
REPLICATES = {"month": 300, "day": 50}
CORRELATIONS = ("join", "lag1", "between sites", "pair of sites", "zero days")  # judged by difference, not by ratio


def read(river):
    if river == "Oroville":
        return jh.read(DATA / "monthly" / "oroville-flow.csv", variable="flow")
    sites = pd.read_csv(DATA / "catchments" / "sites.csv", index_col="site").query("group == @river.lower()")
    tables = {
        site: pd.read_csv(DATA / "catchments" / f"{site}.csv", index_col=0, parse_dates=True) for site in sites.index
    }
    flow = pd.concat({site: table["flow (mm/d)"] for site, table in tables.items()}, axis=1, sort=True)
    coords = {"time": flow.index.values, "site": list(flow)} | {name: ("site", sites[name]) for name in ("lat", "lon")}
    return xr.Dataset({"flow": (("time", "site"), flow.values, {"units": "mm/d"})}, coords)


def annual_fit(record, start_month, cache, name):
    if cache and (cache / name).exists():
        return jh.load(cache / name)
    fit = jh.fit(jh.annual(record, start_month), "ar1")
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
        fit.save(cache / name)
    return fit


def unbroken(record):
    """The calendar years that are complete at every site, end to end, since Kirsch's method takes no gaps."""
    whole = jh.annual(record)["flow"].notnull().all("site").to_series()
    years = whole.index[whole]
    record = record.sel(time=record["time"].dt.year.isin(years))
    if years[-1] - years[0] < len(years):
        return record
    # Years that move must take the leap days of their new places.
    dates, old = pd.date_range(f"{years[0]}-01-01", f"{years[0] + len(years) - 1}-12-31"), record.indexes["time"]
    record = record.isel(time=(old.month != 2) | (old.day != 29))
    record = record.assign_coords(time=dates[(dates.month != 2) | (dates.day != 29)])
    return record.reindex(time=dates, method="ffill")


def kirsch(record, step):
    """SynHydro with its defaults, as a list of DataFrames."""
    from synhydro import KirschGenerator, NowakDisaggregator

    months = jh.monthly(record)["flow"].to_pandas()
    generator = KirschGenerator()
    generator.fit(months)
    ensemble = generator.generate(n_realizations=REPLICATES[step], n_years=len(months) // 12, seed=0)
    if step == "day":
        nowak = NowakDisaggregator()
        nowak.fit(record["flow"].to_pandas())
        ensemble = nowak.disaggregate(ensemble, seed=0)
    return list(ensemble.data_by_realization.values())


def show(rows):
    table = pd.DataFrame(rows)
    lines = [list(table), ["---"] * table.shape[1], *table.astype(str).values]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n", flush=True)


def other_measures(fit, months, start_month):
    """The correlations again, by pandas alone, on ranks and on the flows as they are."""
    record = months["flow"].to_pandas()
    skip = (record.index[0].month - start_month) % 12
    made = fit.generate(len(record) // 12 + 2, 50, step="month")["flow"].values[:, skip : skip + len(record)]

    def measures(frame, method):
        lags, pairs = {}, []
        for month, now in frame.groupby(frame.index.month):
            lags[month] = now.corrwith(frame.shift().loc[now.index], method=method).mean()
            pairs.append(now.corr(method).values[np.triu_indices(frame.shape[1], 1)])
        return lags.pop(start_month), np.mean(list(lags.values())), np.nanmean(pairs) if frame.shape[1] > 1 else np.nan

    found = {}
    for label, method in (("ranks", "spearman"), ("flows", "pearson")):
        generated = np.mean([measures(0 * record + each, method) for each in made], 0)
        for name, gap in zip(("join", "other months", "between"), generated - measures(record, method), strict=True):
            found[f"{name}, {label}"] = "" if np.isnan(gap) else f"{gap:+.2f}"
    return found


def targets(cache):
    rows, others = [], []
    for river in RIVERS:
        record = read(river)
        months = jh.monthly(record)
        count = months["flow"].groupby("time.month").count().to_pandas().rename(dict(enumerate(calendar.month_abbr)))
        for start in STARTS:
            fit = annual_fit(record, start, cache, f"{river.lower()}{start}.nc").with_months(record)
            table = jh.evaluate(fit, step="month", replicates=REPLICATES["month"]).summary().loc["ar1", "flow"]
            label = {"record": river, "years from": calendar.month_name[start]}
            row = dict(label)
            for name, statistic in {"join": "join", "other months": "lag1", "between sites": "between sites"}.items():
                found = table[table.index.get_level_values(0) == statistic][["observed", "mean"]]
                row[name] = "{:.2f}, {:.2f}".format(*found.mean()) if len(found) else ""
                if statistic != "join":
                    worst = (found["mean"] - found["observed"]).groupby("at").mean().abs().max()
                    row[name] += f" ({worst:.2f})" if len(found) else ""
            error = table.loc["sd", "observed"] / np.sqrt(count.unstack().rename_axis(["site", "at"]))
            row["worst mean, in standard errors"] = (
                f"{((table.loc['mean', 'mean'] - table.loc['mean', 'observed']).abs() / error).max():.2f}"
            )
            rows.append(row | {"inside the band": f"{table['inside'].mean():.0%} of {len(table)}"})
            others.append(label | other_measures(fit, months, start))
    show(rows)
    show(others)


def distances(table):
    """For each model and row, the mean distance of the replicates' mean from the record, over sites and months."""
    table = table.droplevel("variable").reset_index()
    apart = (table["mean"] - table["observed"]).abs()
    relative = ~table["statistic"].isin(CORRELATIONS)
    split = table["statistic"].isin(("lowest total", "drought length", "drought depth", "daily change"))
    table["row"] = table["statistic"].where(~split, table["statistic"] + ", " + table["at"])
    curve = table["statistic"] == "flow duration"
    part = pd.cut(table["at"][curve].str[:-1].astype(float), [0, 5, 75, 100], labels=["high", "middle", "low"])
    table.loc[curve, "row"] = "flow duration, " + part.astype(str)
    # The sum of a site's errors over the sum of its values, so that a value of zero can count.
    sums = table.assign(apart=apart, size=table["observed"].abs().where(relative, 1)).groupby(
        ["row", "model", "site"], sort=False
    )
    each = sums["apart"].sum() / sums["size"].sum().where(lambda size: size > 0)
    return each.groupby(["row", "model"], sort=False).mean().unstack(sort=False), set(table["row"][relative])


def beside_synhydro(step, cache):
    columns, tally = {}, []
    for river in RIVERS[: 3 if step == "month" else 2]:  # Oroville's record is monthly
        record = unbroken(read(river))
        print(f"{river}: {len(set(record['time'].dt.year.values))} years")
        theirs = kirsch(record, step)
        for start in STARTS:
            fit = annual_fit(record, start, cache, f"{river.lower()}{start}-unbroken.nc")
            sources = {"ours": fit.with_months(record) if step == "month" else fit.with_days(record), "theirs": theirs}
            table = jh.evaluate(sources, step=step, record=record, replicates=REPLICATES[step]).summary()
            apart, relative = distances(table)
            cells = {}
            for row, pair in apart.dropna().iterrows():
                ours, other = (f"{pair[name]:.1%}" if row in relative else f"{pair[name]:.3f}" for name in sources)
                tally.append(pair["ours"] > pair["theirs"] and ours != other)
                cells[row] = f"**{ours} / {other}**" if tally[-1] else f"{ours} / {other}"
            inside = table["inside"].groupby("model").mean()
            cells["inside the band"] = f"{inside['ours']:.0%} / {inside['theirs']:.0%}"
            columns[f"{river}, {calendar.month_abbr[start]}"] = cells
    show(pd.DataFrame(columns).fillna("").rename_axis("jaxhydro / SynHydro").reset_index())
    print(f"jaxhydro is as close or closer in {len(tally) - sum(tally)} of {len(tally)} cells. Its losses are in bold.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["targets", "months", "days"])
    parser.add_argument("--cache", type=Path, help="a folder in which to keep the annual fits")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", jh.Notice)
    if arguments.table == "targets":
        targets(arguments.cache)
    else:
        beside_synhydro(arguments.table[:-1], arguments.cache)
