"""One of the ten Bayesian models as an ordinary NumPyro model, with its parameters in the record's own unit."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Float
from numpyro import distributions as dist
from numpyro.distributions import constraints, transforms

from jaxhydro.models.bayesian.likelihood import Parameters
from jaxhydro.models.bayesian.posterior import Posterior, Variant, about_the_centre, copula, correlation_by_distance

# NumPyro starts a chain anywhere within 2 of zero in its unconstrained space. This much of that is near enough.
_NEAR = 0.1


class _Around(constraints.Constraint):
    """A support as it is, with the origin of its unconstrained space moved to a likely value."""

    def __init__(self, support: Any, likely: ArrayLike, scale: float) -> None:
        self.support, self.likely, self.scale = support, likely, scale

    @property
    def event_dim(self) -> int:  # type: ignore[override]
        return self.support.event_dim

    def __call__(self, value: Any) -> Any:
        return self.support(value)

    def feasible_like(self, prototype: Any) -> Any:
        return self.support.feasible_like(prototype)

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self.support, self.likely), (("support", "likely"), {"scale": self.scale})


@transforms.biject_to.register(_Around)
def _to_around(around: _Around) -> transforms.Transform:
    plain = transforms.biject_to(around.support)
    shift = transforms.AffineTransform(plain.inv(jnp.asarray(around.likely)), around.scale)
    return transforms.ComposeTransform([transforms.IndependentTransform(shift, plain.domain.event_dim), plain])


class _Prior(dist.Distribution):
    """A prior as it is, from which NumPyro's default start is sensible. Otherwise 1,000 mm would start as 1 mm."""

    pytree_data_fields = ("base", "likely")
    pytree_aux_fields = ("scale",)

    def __init__(self, base: Any, likely: ArrayLike, scale: float = _NEAR) -> None:
        self.base = base.to_event(len(base.batch_shape))
        self.likely, self.scale = jnp.broadcast_to(likely, self.base.shape()), scale
        super().__init__((), self.base.event_shape)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return _Around(self.base.support, self.likely, self.scale)

    @property
    def has_rsample(self) -> bool:
        return self.base.has_rsample

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.base.sample(key, sample_shape)

    def log_prob(self, value: Any) -> Array:  # type: ignore[override]
        return self.base.log_prob(value)


def numpyro_model(target: Posterior, variant: Variant) -> Callable[[], dict[str, Array]]:
    """The model, which returns its parameters by name. Its joint density integrates to the evidence."""
    scale = np.asarray(target.scale)

    def model() -> dict[str, Array]:
        correlation, found = _correlation(target)
        m, s = _levels(target, variant, correlation)
        lam = _lambda(target, variant)
        if variant.states == 1:
            priors = target.priors
            prior = dist.TruncatedNormal(priors.phi_mean, priors.phi_sd, low=-1.0, high=1.0)
            dynamics = _by_site("phi", prior, priors.phi_mean, len(scale), variant.one_phi)
            found |= {"m": m[0], "s": s[0], "phi": dynamics}
        else:
            dynamics = numpyro.sample("p_leave_unsorted", dist.Beta(*target.priors.p_beta).expand([2]).to_event(1))[
                ::-1
            ]
            # The priors do not tell the states apart, so they are sorted afterwards, as in the fit's own posterior.
            order = jnp.argsort(m.mean(1))
            named = {
                "m": m[order],
                "s": s[order],
                "p_wet_to_dry": dynamics[order[0]],
                "p_dry_to_wet": dynamics[order[1]],
            }
            found |= {name: numpyro.deterministic(name, value) for name, value in named.items()}
        theta = Parameters(jnp.log(m / scale[None]), jnp.log(s / scale[None]), lam, dynamics, correlation)
        numpyro.factor("record", target.log_likelihood(theta) - np.log(scale) @ np.asarray(target.data.positives))
        return found | {"lambda": lam}

    return model


def _by_site(name: str, prior: Any, likely: ArrayLike, sites: int, pooled: bool) -> Float[Array, "site"]:
    if not pooled:
        return numpyro.sample(name, _Prior(prior.expand([sites]), likely))
    return numpyro.deterministic(name, jnp.full(sites, numpyro.sample(f"{name}_pooled", _Prior(prior, likely))))


def _lambda(target: Posterior, variant: Variant) -> Float[Array, "site"]:
    low, high = target.priors.lambda_low, target.priors.lambda_high
    if (low == high).all():
        return numpyro.deterministic("lambda", jnp.asarray(low))
    own = 0 if variant.lam == "one" else slice(None)
    likely = low + (high - low) * np.clip((0.4 - low) / (high - low), 0.1, 0.9)
    return _by_site("lambda", dist.Uniform(low[own], high[own]), likely[own], len(low), variant.lam == "one")


def _levels(target: Posterior, variant: Variant, correlation: Array) -> tuple[Array, Array]:
    """m and s, on [state, site]."""
    priors, scale, one = target.priors, np.asarray(target.scale), variant.states == 1
    shape, suffix = (variant.states, len(scale)), "" if one else "_unsorted"
    mean, typical = priors.m_mean * scale, priors.s_scale * scale
    # In units of its own scale, since the square of a large volume would overflow float32.
    squared = dist.InverseGamma(priors.s_dof / 2, priors.s_dof / 2).expand(shape[one or variant.one_s :])
    to_s = [
        transforms.PowerTransform(0.5),
        transforms.AffineTransform(0.0, np.broadcast_to(typical, squared.shape()), constraints.positive),
    ]
    s = jnp.broadcast_to(
        numpyro.sample(f"s{suffix}", _Prior(dist.TransformedDistribution(squared, to_s), typical)), shape
    )
    sd, means = s / np.sqrt(priors.m_weight), np.broadcast_to(mean, shape)
    own = 0 if one else slice(None)
    m = jnp.reshape(
        numpyro.sample(f"m{suffix}", _Prior(dist.TruncatedNormal(means[own], sd[own], low=0.0), mean)), shape
    )
    if target.m_joint:
        numpyro.factor("m_copula", copula((m - means) / sd, -means / sd, correlation).sum())
    return m, s


def _correlation(target: Posterior) -> tuple[Float[Array, "site site"], dict[str, Array]]:
    priors, sites = target.priors, np.size(target.scale)
    if target.correlation != "free":
        prior = _Prior(dist.Exponential(1 / priors.omega_mean), priors.omega_mean / 2)
        found = {"omega": numpyro.sample("omega", prior)}
        if target.correlation == "nugget":
            found["nugget"] = numpyro.sample("nugget", dist.Beta(*priors.nugget_beta))
        return correlation_by_distance(target.km, found["omega"], found.get("nugget", 0.0)), found
    if sites == 1:
        return jnp.ones((1, 1)), {}
    root = numpyro.sample(
        "correlation_root", _Prior(dist.LKJCholesky(sites, priors.lkj), np.eye(sites), _NEAR / sites**0.5)
    )
    strength = numpyro.sample("correlation_strength", dist.Normal()) if priors.leading_root.any() else 0.0
    correlation = numpyro.deterministic("correlation", about_the_centre(root, strength, priors))
    return correlation, {"correlation": correlation}
