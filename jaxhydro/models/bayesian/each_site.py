"""A hidden Markov model fitted to each site alone, to set beside the region's states (Frost et al. 2007, Figure 2)."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import notify
from jaxhydro.common.progress import progress
from jaxhydro.models.bayesian import inputs, sampling, tables
from jaxhydro.models.bayesian.posterior import Variant, posterior
from jaxhydro.models.bayesian.priors import PriorSettings, resolve_priors
from jaxhydro.samplers import smc
from jaxhydro.samplers.target import SamplingError, one_blas_thread

_EFFORT = {"runs": 2, "particles": 250, "moves": 3, "draws": 500}  # gives P(wet) to about 0.02


def p_wet_alone(
    totals: xr.Dataset, variant: Variant, given: PriorSettings, seed: int
) -> Float[np.ndarray, "year site"]:
    """The probability that each year was wet, from the posterior that a fit to that one site would have."""
    found = np.full((totals.sizes["year"], totals.sizes["site"]), np.nan)
    with one_blas_thread(), progress("Fitting each site alone", totals.sizes["site"]) as advance:
        for index, site in enumerate(map(str, totals["site"].values)):
            try:
                found[:, index] = _one_site(totals.isel(site=[index]), variant, given.at(site), seed)
            except SamplingError as error:
                notify(f"The states of {site} alone are left blank: {error}.")
            advance()
    return found


def _one_site(totals: xr.Dataset, variant: Variant, given: PriorSettings, seed: int) -> Float[np.ndarray, "year"]:
    priors, km = resolve_priors(given, totals, variant, "free"), np.zeros((1, 1))
    # Empty years at either end are kept, so that sites of different lengths share one compiled program.
    target, one_state = (
        posterior(each, inputs.above_floors(totals), priors, "free", km)
        for each in (variant, variant._replace(one_m=True, one_s=True))
    )
    broad = sampling.reference(target, one_state)[1]
    chains = smc.sample(target, broad, np.random.default_rng(seed), lambda share: None, **_EFFORT)
    return tables.p_wet(tables.simulation_draws(tables.labelled(target, chains.points, totals), km, 1.0), totals)
