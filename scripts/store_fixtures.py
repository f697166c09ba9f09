"""Write a small synthetic file of each new or changed kind to tests/stored/FORMAT, with the numbers that it must give.

Files that are already there are left alone: they stand for what users have saved.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import jaxhydro as jh
from jaxhydro.common import store

ROOT = Path(__file__).parents[1]
DATA, FOLDER = ROOT / "configs" / "data", ROOT / "tests" / "stored" / str(store.FORMAT_VERSION)
SHORT = {"chains": 2, "draws": 300}


def daily_record():
    days = jh.read(DATA / "synthetic-daily.csv", sites=DATA / "synthetic-daily-sites.csv")
    return days.isel(site=[0, 1]).sel(time=slice("1986", "2009"))


def fits():
    """The kinds whose layout this format changed. The folders of earlier formats hold the rest."""
    sites = {"sites": DATA / "synthetic-regimes-sites.csv"}
    months = jh.read(DATA / "synthetic-regimes-rain.csv", **sites).isel(site=[0, 1], time=slice(41 * 12))
    annual, days = jh.annual(months, 7), daily_record()
    river = jh.read(DATA / "synthetic-catchment.csv")[["flow"]].sel(time=slice("1990", None))
    # Skewed flows, with negative months and a few negative years.
    flows = ((months["rain"] / months["rain"].mean("time")) ** 3 - 2).drop_attrs().to_dataset(name="flow")
    design = {"design_rain": [190, 260, 330], "design_interval": [100, 500, 2000]}
    return {
        "river": lambda: jh.fit(jh.annual(flows, 7), "ar1", **SHORT).with_months(flows),
        "overlaid": lambda: jh.fit(annual, "ar1-moments").with_months(months).with_scenario(mean=0.9, variability=1.1),
        "days": lambda: jh.fit(jh.annual(river, 7), "ar1-moments").with_days(river),
        "hsm": lambda: jh.fit(months, "hsm", start_month="best", chains=8, warmup=200, thin=5, draws=20),
        "latent": lambda: jh.fit(days, "latent", regime="paleo", draws=5),
        "multiscale": lambda: jh.fit(days, "multiscale", regime="paleo", draws=5),
        "tpm": lambda: jh.fit(days.isel(site=[0]), "tpm", **design),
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
    for name, make in fits().items():
        if not (path := FOLDER / f"fit-{name}.nc").exists():
            fit = make()
            fit.save(path)
            sizes = {str(dim): size for dim, size in fit.record.sizes.items()}
            expected[path.name] = {"model": fit.model, "record": sizes, "totals": totals(fit.generate(30, 2, seed=1))}
    if not (path := FOLDER / "ensemble.nc").exists():
        source = jh.load(FOLDER / "fit-latent.nc")
        jh.export(source, path, years=2, replicates=2)
        expected[path.name] = {"totals": totals(source.generate(2, 2))}
    listing.write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
