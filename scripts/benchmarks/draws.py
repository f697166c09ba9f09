"""What 200 draws of a daily model's parameters cost: to fit, and to generate from."""

from functools import partial

from daily import SERIES, synthetic_record
from harness import measure

import jaxhydro as jh

DRAWS = 200
GR4J = {"x1": 350, "x2": -0.5, "x3": 90, "x4": 1.7}


def generating(workload, fit, years, replicates):
    drawn, fixed = (
        partial(fit.generate, years, replicates, step="month", uncertainty=each) for each in ("posterior", "mode")
    )
    fixed()
    return measure(workload, drawn, fixed, repeats=3, against="at the mode", target="at least 2/3 as fast")


def costs(model, record, series, replicates):
    fits = {}

    def fit(draws):
        fits[draws] = jh.fit(record, model, draws=draws)

    fitting = measure(
        f"{model}: fit 129 years of {series} series, with {DRAWS} draws",
        partial(fit, DRAWS),
        partial(fit, 0),
        repeats=1,
        against="without draws",
        target="at least 1/5 as fast; under 2 GB",
    )
    workload = f"{model}, with draws: {replicates} × 400 years of {series} series, as monthly totals"
    return [fitting, generating(workload, fits[DRAWS], 400, replicates)]


def ten_sites(model):
    record = synthetic_record()[["rain", "evap_morton"]].isel(site=slice(10)).rename(evap_morton="evap")
    river = jh.fit(record.isel(site=[0]), model, draws=DRAWS).with_runoff(jh.from_parameters("gr4j", GR4J), error=False)
    rows = costs(model, record, 20, 16)
    return [*rows, generating(f"{model}, with draws, and gr4j: 256 × 400 years at one site", river, 400, 256)]


def large(model):
    return costs(model, synthetic_record(), SERIES, 4)


CASES = {
    f"{model}-draws-{size}": partial(case, model)
    for model in ("latent", "multiscale")
    for size, case in (("10", ten_sites), ("145", large))
}
