"""A hidden Markov model fitted to each site alone, to set beside the region's states (Frost et al. 2007, Figure 2)."""

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import notify
from jaxhydro.common.progress import progress
from jaxhydro.engine.devices import spread
from jaxhydro.models.bayesian import inputs, tables
from jaxhydro.models.bayesian.posterior import Posterior, Variant, first_guess, posterior
from jaxhydro.models.bayesian.priors import PriorSettings, resolve_priors
from jaxhydro.samplers import population
from jaxhydro.samplers.normal import Normal
from jaxhydro.samplers.target import SamplingError, one_blas_thread

_EFFORT = {"particles": 1000, "moves": 6}  # gives P(wet) to about 0.02


def p_wet_alone(
    totals: xr.Dataset, variant: Variant, given: PriorSettings, seed: int
) -> Float[np.ndarray, "year site"]:
    """The probability that each year was wet, from the posterior that a fit to that one site would have."""
    sites = [str(site) for site in totals["site"].values]
    with one_blas_thread(), progress("Fitting each site alone", len(sites)) as advance:

        def alone(index: int) -> np.ndarray | SamplingError:
            try:
                return _one_site(totals.isel(site=[index]), variant, given.at(sites[index]), seed)
            except SamplingError as error:
                return error
            finally:
                advance()

        found = spread(alone, range(len(sites)))
    for index, error in enumerate(found):
        if isinstance(error, SamplingError):
            notify(f"The states of {sites[index]} alone are left blank: {error}.")
            found[index] = np.full(totals.sizes["year"], np.nan)
    return np.column_stack(found)


def _one_site(totals: xr.Dataset, variant: Variant, given: PriorSettings, seed: int) -> Float[np.ndarray, "year"]:
    priors, km = resolve_priors(given, totals, variant, "free"), np.zeros((1, 1))
    # Empty years at either end are kept, so that sites of different lengths share one compiled program.
    target = posterior(variant, inputs.above_floors(totals), priors, "free", km)
    points = population.sample(target, _broad(target), np.random.default_rng(seed), **_EFFORT)
    return tables.p_wet(tables.simulation_draws(tables.labelled(target, points[None], totals), km, 1.0), totals)


def _broad(target: Posterior) -> Normal:
    """About the record's moments, and as wide as a state of a year or two would leave the posterior."""
    centre, at = first_guess(target), target.slots
    sds = np.full(len(centre), 2.0)
    sds[at.m], sds[at.s] = np.minimum(np.exp(centre[at.s] - centre[at.m]), 1), 0.7
    return Normal(np.where(target.active, centre, 0), np.diag(np.where(target.active, sds, 1)))
