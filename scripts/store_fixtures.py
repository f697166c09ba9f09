"""Write a small synthetic file of each stored kind to tests/stored/FORMAT, with the numbers that each must give.

Files that are already there are left alone: they stand for what users have saved.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import jaxhydro as jh
from jaxhydro.common import store

ROOT = Path(__file__).parents[1]
DATA, FOLDER = ROOT / "configs" / "data", ROOT / "tests" / "stored" / str(store.FORMAT_VERSION)
SHORT = {"chains": 2, "draws": 300}


def runoff(days):
    """gr4j at two invented rivers, whose flow comes from awbm with errors that they partly share."""
    weights = {"Upper": {"Upland": 0.8, "Midland": 0.2}, "Lower": {"Midland": 1}}
    days = days[["rain", "evap"]].reset_coords(drop=True).astype("float32")
    rain = xr.concat(
        [sum(w * days["rain"].sel(site=s, drop=True) for s, w in each.items()) for each in weights.values()], "site"
    )
    rivers = xr.Dataset({"rain": rain.assign_coords(site=list(weights))})
    rivers["evap"] = days["evap"].sel(site="Midland", drop=True).broadcast_like(rivers["rain"])
    truth = jh.from_parameters("awbm", {"c1": 5, "c2": 20, "c3": 60, "bfi": 0.4, "kb": 0.98, "ks": 0.5})
    flow = truth.simulate(rivers)["flow"]
    errors = np.random.default_rng(0).standard_normal((24, 3)) @ [[0.2, 0.2], [0.1, 0], [0, 0.1]]
    flow *= np.exp(errors[flow["time.year"] - 1986])
    record = xr.merge([days, flow], join="outer")
    return jh.fit_runoff(record, "gr4j", weights=weights, area={"Upper": 150, "Lower": 400})


def daily_record():
    days = jh.read(DATA / "synthetic-daily.csv", sites=DATA / "synthetic-daily-sites.csv")
    return days.isel(site=[0, 1]).sel(time=slice("1986", "2009"))


def fits():
    sites = {"sites": DATA / "synthetic-regimes-sites.csv"}
    months = jh.read(DATA / "synthetic-regimes-rain.csv", **sites).isel(site=[0, 1], time=slice(41 * 12))
    annual = jh.annual(months, 7)
    days = daily_record()
    # Skewed flows, with negative months and a few negative years.
    flows = ((months["rain"] / months["rain"].mean("time")) ** 3 - 2).drop_attrs().to_dataset(name="flow")
    return {
        "river": lambda: jh.fit(jh.annual(flows, 7), "ar1", **SHORT).with_months(flows),
        "ar1": lambda: jh.fit(annual, "ar1", correlation="free", **SHORT),
        "hmm": lambda: jh.fit(annual, "hmm-mean", correlation="nugget", **SHORT),
        "mixture": lambda: jh.compare(annual, ["ar1-onebcphi", "hmm-meanonebc"], **SHORT),
        "moments": lambda: jh.fit(annual, "ar1-moments"),
        "overlaid": lambda: jh.fit(annual, "ar1-moments").with_months(months).with_scenario(mean=0.9, variability=1.1),
        "hsm": lambda: jh.fit(months, "hsm", start_month=7, water_years=True, chains=4, draws=50),
        "latent": lambda: jh.fit(days, "latent", regime="paleo"),
        "multiscale": lambda: jh.fit(days, "multiscale", regime="paleo"),
        "tpm": lambda: jh.fit(days.isel(site=[0]), "tpm"),
        "with-runoff": lambda: jh.load(FOLDER / "fit-latent.nc").with_runoff(jh.load(FOLDER / "runoff.nc")),
    }


def totals(ensemble):
    """Each replicate's total at each site, which any change to parameters or random numbers would move."""
    axis = "year" if "year" in ensemble.dims else "time"
    return {name: np.nan_to_num(values.astype(float).sum(axis)).tolist() for name, values in ensemble.items()}


def main():
    warnings.simplefilter("ignore", jh.Notice)
    FOLDER.mkdir(parents=True, exist_ok=True)
    listing = FOLDER / "expected.json"
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    if not (path := FOLDER / "runoff.nc").exists():
        fit = runoff(daily_record())
        fit.save(path)
        expected[path.name] = {"totals": totals(fit.simulate(fit.record, 2, seed=1))}
    for name, make in fits().items():
        if not (path := FOLDER / f"fit-{name}.nc").exists():
            fit = make()
            fit.save(path)
            sizes = {str(dim): size for dim, size in fit.record.sizes.items()}
            expected[path.name] = {"model": fit.model, "record": sizes, "totals": totals(fit.generate(30, 2, seed=1))}
    source = jh.load(FOLDER / "fit-latent.nc")
    for name, step in (("ensemble.nc", "day"), ("ensemble-csv", "month")):
        if not (FOLDER / name).exists():
            jh.export(source, FOLDER / name, years=2, replicates=2, step=step)
            expected[name] = {"totals": totals(source.generate(2, 2, step=step))}
    if not (path := FOLDER / "result.nc").exists():
        rule = {"name": "security", "below": 0.05, "at_most": 0.01}
        catchment = {"weights": {"Coast": 1}, "slope": 1, "intercept": -400}
        system = jh.System(catchment=catchment, reservoir={"capacity": 1000}, criteria=[rule])
        result = jh.sweep(jh.load(FOLDER / "fit-ar1.nc"), system, {"capacity": [800, 1200]}, years=200, replicates=50)
        store.save(path, "result", {"/": result})
        expected[path.name] = {"yield": result["yield"].values.tolist()}
    listing.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
