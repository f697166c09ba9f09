"""Generate 20 Victorian stations from their published parameters, and print our figures beside the published ones.

    python scripts/victorian_stations.py [--replicates 2000] [--seed 0]

The files in published/ hold numbers from Tables 1 to 5 of Srikanthan et al. (2001). Each published statistic is a mean
of 100 replicates, so a difference is also given as z: in standard errors of the two means.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxhydro as jh
from jaxhydro.records.statistics import by_site, statistics

PUBLISHED = Path(__file__).parent / "published"
PUBLISHED_REPLICATES = 100
MODELS = ("ar1-moments", "hsm")


def stations():
    return pd.read_csv(PUBLISHED / "victorian-parameters.csv", index_col="site")


def compare(replicates=2000, seed=0):
    """A row for each site, model and source (published, ours, difference, z), and a column for each statistic."""
    given = stations()
    published = pd.read_csv(PUBLISHED / "victorian-statistics.csv", index_col=["site", "model"])
    # The report generated one station as independent although its lag1 passes the report's own threshold.
    as_published = given.assign(lag1=given["lag1"].where(given["form"].str.startswith("dependent"), 0))
    rows = {}
    for model in MODELS:
        made = by_site(jh.from_parameters(model, as_published).generate(given["years"].max(), replicates, seed))
        for index, (site, years) in enumerate(given["years"].items()):
            found = pd.DataFrame(statistics(made[:, index, :years]))
            difference = found.mean() - published.loc[site, model]
            error = found.std() * np.sqrt(1 / PUBLISHED_REPLICATES + 1 / replicates)
            rows[site, model, "published"] = published.loc[site, model]
            rows[site, model, "ours"] = found.mean()
            rows[site, model, "difference"] = difference
            rows[site, model, "z"] = difference / error
    return pd.DataFrame(rows).T.rename_axis(["site", "model", "source"]).loc[given.index]


def derived():
    """The form and the WADSI that follow from the parameters, beside the published ones."""
    given = stations()
    wadsi = jh.from_parameters("hsm", given).regimes()["wadsi"]
    columns = {
        "published form": given["form"],
        "our form": jh.from_parameters("ar1-moments", given).summary()["form"],
        "published WADSI": given["wadsi"],
        "our WADSI": wadsi,
        "difference": wadsi - given["wadsi"],
    }
    return pd.DataFrame(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore", jh.Notice)
    table = compare(options.replicates, options.seed)
    print(table.to_string(float_format="{:.3f}".format), derived().to_string(float_format="{:.3f}".format), sep="\n\n")
    for model, z in table.xs("z", level="source").groupby("model"):
        sizes = z.droplevel("model").abs().stack()
        print(f"\n{model}: {(sizes < 2).sum()} of {len(sizes)} within 2 standard errors, {(sizes < 3).sum()} within 3.")
        for (site, statistic), size in sizes[sizes >= 3].items():
            print(f"  {site}, {statistic}: {size:.1f}")


if __name__ == "__main__":
    main()
