"""The priors of the Bayesian annual models: what a user can set, and the defaults that the record gives."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import xarray as xr
from jaxtyping import Float
from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from jaxhydro.common.errors import InputError, listed, unknown
from jaxhydro.common.settings import Settings
from jaxhydro.models.bayesian.correlation_prior import free_centre
from jaxhydro.models.bayesian.inputs import floors, values_of
from jaxhydro.models.bayesian.posterior import BayesianPriors, Variant

PAPER_LAMBDAS = (-2.0, 2.0)
# Below 0 the inverse transform has a pole, which a short record cannot rule out.
RAIN_LAMBDAS = (0.0, 2.0)
# Nearer to the logarithm, a tail that no observed year supports carries much of a skewed river's mean. Above 1, a
# river that has never come near to drying up gets zero years.
FLOW_LAMBDAS = (0.2, 1.0)
# With the paper's, s² has no finite mean, and a state that holds few years can have any spread.
_PAPER_S_DOF, _S_DOF = 2.0, 6.0
_GAMMA_POWER = 1 / 3  # makes a gamma variable nearly normal (Wilson and Hilferty)

# Below 1 these densities are infinite at an edge, and the posterior would have no mode.
Shape = Annotated[float, Field(ge=1, le=1e6)]
Lambda = Annotated[float, Field(ge=-5, le=5)]
_EVERY_SITE = "*"
BySite = Annotated[
    dict[str, PositiveFloat],
    BeforeValidator(lambda given: given if isinstance(given, Mapping) else {_EVERY_SITE: given}),
]


class PriorSettings(Settings):
    """The `priors` option. `m_mean` and `s_scale` are in the data's unit: one number, or a number for each site."""

    m_mean: BySite = Field(default_factory=dict)
    m_weight: PositiveFloat | None = None
    s_scale: BySite = Field(default_factory=dict)
    s_dof: PositiveFloat | None = None
    lambda_range: tuple[Lambda, Lambda] | None = None
    phi_mean: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    phi_sd: PositiveFloat = 0.5
    omega_mean: PositiveFloat = 500.0
    p_beta: tuple[Shape, Shape] = (1.0, 1.0)
    nugget_beta: tuple[Shape, Shape] = (1.0, 1.0)
    correlation_centre: Annotated[float, Field(ge=0, lt=1)] | None = None
    lkj: Shape | None = None

    @model_validator(mode="after")
    def _ordered(self) -> "PriorSettings":
        if self.lambda_range is not None and self.lambda_range[0] > self.lambda_range[1]:
            raise ValueError("lambda_range must be (lowest, highest)")
        return self

    def at(self, site: str) -> "PriorSettings":
        """The same priors, for a record of this one site."""
        by_site = {"m_mean": self.m_mean, "s_scale": self.s_scale}
        own = {name: {key: given[key] for key in given.keys() & {site, _EVERY_SITE}} for name, given in by_site.items()}
        return self.model_copy(update=own)

    @property
    def shape_the_distribution(self) -> bool:
        """Whether the user has a view of their own on a site's mean, spread or skew."""
        return any((self.m_mean, self.m_weight, self.s_scale, self.s_dof, self.lambda_range))


def as_in_the_paper(totals: xr.Dataset, correlation: str) -> bool:
    """Whether this is the case that Frost et al. chose their priors for: no flow, and no free correlation."""
    return "flow" not in totals and (correlation != "free" or totals.sizes["site"] == 1)


def resolve_priors(
    given: PriorSettings, totals: xr.Dataset, variant: Variant, correlation: str, *, first_revision: bool = False
) -> BayesianPriors:
    """The priors of one model on one record. Fits of the `first_revision` had the paper's defaults throughout."""
    floor, sites = floors(totals), [str(site) for site in totals["site"].values]
    values, paper = values_of(totals) - floor, first_revision or as_in_the_paper(totals, correlation)
    flow = "flow" in totals and not paper

    def per_site(name: str, default: np.ndarray, origin: np.ndarray) -> np.ndarray:
        setting = getattr(given, name)
        for site in sorted(setting.keys() - {_EVERY_SITE, *sites}):
            raise unknown(f"site in the prior {name}:", site, sites)
        own = np.array([setting.get(site, setting.get(_EVERY_SITE, np.nan)) for site in sites])
        chosen = np.where(np.isnan(own), default, own - origin)
        if (astray := np.abs(np.log10(chosen / default)) > 3).any():
            raise InputError(
                f"The prior {name} is over a thousand times from the record's own value at "
                f"{listed(np.array(sites)[astray])}. Give it in the record's unit."
            )
        return chosen

    (low, high), zeros = (
        given.lambda_range or (PAPER_LAMBDAS if paper else FLOW_LAMBDAS if flow else RAIN_LAMBDAS),
        (values == 0).any(0),
    )
    if floor.any() and given.lambda_range is None:  # a flow that can be negative can be skewed either way
        high = RAIN_LAMBDAS[1]
    if high <= 0 and zeros.any() and variant.lam != "none":
        raise InputError(
            f"There are zero years at {listed(np.array(sites)[zeros])}, which λ ≤ 0 cannot produce. "
            "Let the prior lambda_range reach above 0, as its default does, or use ar1-nobc or hmm-nobc."
        )
    m, s = _median_and_spread(values, max(_GAMMA_POWER, low) if flow and variant.lam != "none" else 1.0)
    return BayesianPriors(
        m_mean=per_site("m_mean", m, floor),
        m_weight=given.m_weight or 1.0,
        m_joint=not (paper or given.m_mean or given.m_weight or len(sites) == 1),
        s_scale=per_site("s_scale", s, 0 * floor),
        s_dof=given.s_dof or (_PAPER_S_DOF if paper else _S_DOF),
        lambda_low=np.where(zeros | (zeros.any() and variant.lam == "one"), max(low, 0.0), low),
        lambda_high=np.full(len(sites), high),
        **free_centre(values, given.correlation_centre, given.lkj)._asdict(),
        **given.model_dump(include={"phi_mean", "phi_sd", "omega_mean", "p_beta", "nugget_beta"}),
    )


def _median_and_spread(values: Float[np.ndarray, "year site"], power: float) -> tuple[np.ndarray, np.ndarray]:
    """The record's own m and s, were λ this power. On a skewed river they lie far below its mean and sd."""
    transformed = values**power
    m = np.nanmean(transformed, axis=0) ** (1 / power)
    return m, np.nanstd(transformed, axis=0, ddof=1) / power * m ** (1 - power)
