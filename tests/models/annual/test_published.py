"""Published and independently computed figures (Srikanthan et al. 2001; Thyer and Kuczera 2000)."""

import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.report.regimes import verdict

pytestmark = pytest.mark.slow
SCRIPTS = Path(__file__).parents[3] / "scripts"
AMOUNTS, CHANCES = ["mean_wet", "sd_wet", "mean_dry", "sd_dry"], ["p_wet_to_dry", "p_dry_to_wet"]
INDEPENDENT = {
    "sydney": (0.05, [1649, 284, 1124, 237], [0.487, 0.122], 0.377),
    "melbourne": (1.0, [714, 134, 622, 93], [0.544, 0.418], 0.164),
}


@pytest.mark.parametrize("city", INDEPENDENT)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_posteriors_match_the_independent_rows(city, seed, request):
    kappa, amounts, chances, ssi = INDEPENDENT[city]
    fit = jh.fit(request.getfixturevalue(city), "hsm", seed=seed, priors={"kappa": kappa})
    row = fit.regimes().iloc[0]
    assert list(row[AMOUNTS]) == pytest.approx(amounts, rel=0.02)
    assert list(row[CHANCES]) == pytest.approx(chances, abs=0.03)
    assert row["ssi"] == pytest.approx(ssi, abs=0.015)
    assert (row["p_persistent"] >= 0.95) == (city == "sydney")
    assert fit.converged


def test_exact_sampling_with_kappa_1_gives_the_published_melbourne_row(melbourne):
    """Table 2 of Srikanthan et al. The tolerances are about three times the Monte Carlo errors of the two together."""
    row = jh.fit(melbourne, "hsm", exact=True, priors={"kappa": 1}).regimes().iloc[0]
    assert list(row[AMOUNTS]) == pytest.approx([707.8, 133.5, 620.5, 91.6], abs=5)
    assert list(row[CHANCES]) == pytest.approx([0.52, 0.44], abs=0.025)
    assert row["ssi"] == pytest.approx(0.151, abs=0.012)
    assert row["bayes_factor"] < 3


@pytest.mark.validation
def test_sydneys_ssi_by_month_follows_the_independent_pattern(cities):
    record = cities.sel(site=["Sydney"], time=slice("1859-01", "1997-04"))
    fit = jh.fit(record, "hsm", water_years=True, chains=32, warmup=500, thin=20)
    found, words = fit.water_years.isel(site=0), verdict(fit)
    assert "persist (with 95% probability) at no site" in words and "two persistent states show at Sydney" in words
    wanted = [0.25, 0.18, 0.20, 0.21, 0.36, 0.38, 0.33, 0.37, 0.39, 0.37, 0.32, 0.22]
    # The reference is rounded, and is taken to have the same Monte Carlo error as ours.
    assert (np.abs(found["ssi"] - wanted) < 0.005 + 3 * np.sqrt(2) * found["ssi_error"]).all()
    assert set(np.argsort(found["ssi"].values)[-5:] + 1) == {5, 6, 8, 9, 10}


def test_melbournes_generated_rows_are_within_sampling_error(melbourne):
    published = pd.read_csv(SCRIPTS / "published" / "victorian-statistics.csv", index_col=["site", "model"])
    given = dict(zip(AMOUNTS + CHANCES, [707.8, 133.5, 620.5, 91.6, 0.52, 0.44], strict=True))
    fits = [jh.fit(melbourne, "ar1-moments"), jh.from_parameters("hsm", given | {"site": "Melbourne"})]
    replicated = jh.evaluate(fits, record=melbourne, replicates=4000).statistics["replicated"].isel(site=0)
    error = replicated.std("replicate").to_pandas() * np.sqrt(1 / 100 + 1 / 4000)
    z = (replicated.mean("replicate").to_pandas() - published.loc["Melbourne RO"]) / error
    assert (z.abs() < 3).all(axis=None)


@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_all_twenty_victorian_stations_are_within_sampling_error(capsys, monkeypatch):
    script = runpy.run_path(str(SCRIPTS / "victorian_stations.py"))
    z = script["compare"](1000).xs("z", level="source")
    assert z.shape == (40, 13)
    assert (z.abs() < 4).all(axis=None) and (z.abs() < 2).mean(axis=None) > 0.9
    derived = script["derived"]()
    assert derived["difference"].abs().max() < 0.001
    assert list(derived.index[derived["our form"] != derived["published form"]]) == ["Wilson's Promontory"]
    monkeypatch.setattr(sys, "argv", ["victorian_stations.py", "--replicates", "100"])
    script["main"]()
    assert "Penshurst" in capsys.readouterr().out


def chance_of_negative_phi(y):
    """The Box-Cox AR(1) posterior of one site, summed over a grid of all four parameters."""
    y = y / y.mean()
    m, s, phi = np.ix_(np.linspace(0.85, 1.15, 41), y.std() * np.linspace(0.6, 1.6, 41), np.arange(-0.595, 0.7, 0.01))
    prior = stats.norm.logpdf(m, 1, s) - stats.norm.logcdf(1 / s) - 3 * np.log(s) - y.var(ddof=1) / s**2 - 2 * phi**2
    logs = []
    for lam in np.linspace(-1.95, 1.95, 40):
        d = special.boxcox(y, lam) - special.boxcox(m, lam)[..., None]
        squares = (1 - phi**2) * d[..., 0] ** 2 + ((d[..., 1:] - phi[..., None] * d[..., :-1]) ** 2).sum(-1)
        sigma = m ** (lam - 1) * s * np.sqrt(1 - phi**2)
        fit = np.log(1 - phi**2) / 2 - len(y) * np.log(sigma) - squares / (2 * sigma**2)
        logs.append(prior + fit + (lam - 1) * np.log(y).sum())
    return special.softmax(np.array(logs))[..., phi.ravel() < 0].sum()


@pytest.mark.validation
@pytest.mark.parametrize(
    ("city", "years", "rough"), [("Sydney", (1859, 1995), 0.05), ("Melbourne", (1856, 1996), 0.17)]
)
def test_a_bayesian_ar1_finds_little_persistence_in_june_years(cities, city, years, rough):
    record = jh.annual(cities, 6).sel(site=[city], year=slice(*years))
    fit, exact = jh.fit(record, "ar1"), chance_of_negative_phi(record["rain"].values[:, 0])
    error = np.sqrt(exact * (1 - exact) / fit.summary()["ess"].min())
    assert float((fit.posterior["phi"] < 0).mean()) == pytest.approx(exact, abs=4 * error)
    assert exact == pytest.approx(rough, abs=0.04)
    assert fit.posterior["phi"].mean() < 0.2


@pytest.mark.validation
def test_78_gauges_by_12_water_years_run_as_one_job_in_under_2_gb(data):
    """Memory follows the chains and draws, which are the defaults, and not the sweeps, which are cut short."""
    job = f"""
import sys
sys.path.insert(0, {str(SCRIPTS / "benchmarks")!r})
import harness, jaxhydro as jh
record = jh.read({str(data / "monthly" / "murray-darling-rain.csv")!r}, variable="rain")
with jh.show_progress():
    fit = jh.fit(record, "hsm", start_month="best", warmup=201, thin=1)
print(int(fit.water_years["ssi"].count()), harness.peak_mb())
"""
    done = subprocess.run([sys.executable, "-c", job], capture_output=True, text=True, check=True)
    count, peak = done.stdout.split()
    assert int(count) == 936 and float(peak) < 2000
    assert done.stderr.count("Sampling 936 series") >= 1
