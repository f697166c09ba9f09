"""Comparing the ten Bayesian annual models from a cold start, and how a fit grows with the number of sites."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from harness import DATA, Row, peak_mb, seconds

import jaxhydro as jh
from jaxhydro.common.geo import distances_km


def gauges(table, count=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.Notice)
        record = jh.read(DATA / "monthly" / table, sites=DATA / "monthly" / "murray-darling-sites.csv", variable="rain")
        return jh.annual(record.isel(site=slice(count)), start_month=4)


def plain_numpyro(annual, warmup=500, draws=1000):
    """`ar1` and `hmm` on the Condamine gauges as a NumPyro user would write them: NUTS, 4 chains of 500 + 1,000."""
    import jax
    import jax.numpy as jnp
    import numpyro
    from numpyro import distributions as dist
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()
    relative = annual["rain"].values / annual["rain"].values.mean(0)
    (years, sites), logs = relative.shape, np.log(relative)
    km = distances_km(annual["lat"].values, annual["lon"].values)

    def scores(states):
        """Each year's standard score in each state, the scores' joint distribution, and each state's log scale."""
        variance = numpyro.sample("variance", dist.InverseGamma(1.0, jnp.ones((states, sites))))
        spread = relative.std(0) * jnp.sqrt(variance)
        median = numpyro.sample("median", dist.TruncatedNormal(1.0, spread, low=0.0))
        power = numpyro.sample("power", dist.Uniform(jnp.full(sites, -2.0), 2.0))
        length = numpyro.sample("length", dist.Exponential(1 / 500))
        numpyro.factor("box_cox", ((power - 1) * logs).sum())
        scale = spread * median ** (power - 1)
        score = (jnp.exp(power * logs)[:, None] - median**power) / (power * scale)
        return score, dist.MultivariateNormal(0.0, jnp.exp(-km / length)), jnp.log(scale).sum(1)

    def ar1():
        score, joint, log_scale = scores(1)
        phi = numpyro.sample("phi", dist.TruncatedNormal(jnp.zeros(sites), 0.5, low=-1, high=1))
        shrink = jnp.sqrt(1 - phi**2)
        shocks = (score[1:, 0] - phi * score[:-1, 0]) / shrink
        total = joint.log_prob(score[0, 0]) + joint.log_prob(shocks).sum()
        numpyro.factor("record", total - (years - 1) * jnp.log(shrink).sum() - years * log_scale[0])

    def hmm():
        score, joint, log_scale = scores(2)
        to_wet, to_dry = numpyro.sample("switch", dist.Uniform(jnp.zeros(2), 1.0))
        table = joint.log_prob(score) - log_scale
        peak = table.max(1, keepdims=True)

        def year(wet, chance):
            both = (1 - wet) * chance[0] + wet * chance[1]
            return to_wet + wet * chance[1] / both * (1 - to_dry - to_wet), both

        chances = jax.lax.scan(year, to_wet / (to_wet + to_dry), jnp.exp(table - peak))[1]
        numpyro.factor("record", jnp.log(chances).sum() + peak.sum())

    for model in (ar1, hmm):
        sizes = {"num_warmup": warmup, "num_samples": draws, "num_chains": 4}
        sampler = MCMC(NUTS(model, dense_mass=True), chain_method="vectorized", progress_bar=False, **sizes)
        sampler.run(jax.random.key(0))
        jax.block_until_ready(sampler.get_samples())


def ten_models():
    annual, mixtures = gauges("condamine-rain.csv"), []
    cold = seconds(lambda: mixtures.append(jh.compare(annual)))
    summary, peak = mixtures[0].summary(), peak_mb()
    # In its own process, so that it too pays for its imports and compilation.
    baseline = float(subprocess.run([sys.executable, __file__], check=True, capture_output=True, text=True).stdout)
    note = f"{(summary['status'] == 'converged').sum()} of 10 converged; worst R-hat {summary['r_hat'].max():.3f}"
    words = {"against": "NumPyro, two models", "target": "1×, and toward 3×", "note": note}
    return [Row("compare: ten models, 5 sites, 99 years", cold=cold, peak_mb=peak, baseline=baseline, **words)]


def growth(model, count):
    annual, fits = gauges("condamine-rain.csv" if count == 5 else "murray-darling-rain.csv", count), []
    cold = seconds(lambda: fits.append(jh.fit(annual, model)))
    summary = fits[0].summary()
    note = (
        f"{len(summary)} parameters; R-hat {summary['r_hat'].max():.3f}; {'' if fits[0].converged else 'NOT '}converged"
    )
    return [Row(f"fit {model}: {count} sites, 99 years", cold=cold, peak_mb=peak_mb(), note=note)]


CASES = {"compare": ten_models}
CASES |= {f"ar1-{count}-sites": partial(growth, "ar1", count) for count in (5, 20, 78)}
CASES |= {f"hmm-{count}-sites": partial(growth, "hmm", count) for count in (5, 20, 78)}

if __name__ == "__main__":
    print(seconds(partial(plain_numpyro, gauges("condamine-rain.csv").dropna("year"))))
