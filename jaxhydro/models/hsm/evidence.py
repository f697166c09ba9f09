"""Are there two states at all? The Bayes factor of the hidden state model against one Gaussian with the same prior.

One state's evidence has a closed form. That of two comes from importance sampling. Given a path of states the
posterior is conjugate, so the proposal is a mixture of those posteriors over sampled paths (Frühwirth-Schnatter 2004).
Some are widened, as far as the prior itself, so that no part of the posterior goes uncovered.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import betaln, gammaln, logsumexp

from jaxhydro.models.hsm.posterior import HsmPriors
from jaxhydro.models.hsm.tables import Packed

_PATHS, _DRAWS_EACH = 240, 12
_WIDENED = np.resize([1, 0.6, 1, 0.6, 0.3, 1, 0.6, 1, 0.3, 0.1, 0.6, 0], _PATHS)  # the weight of each path's years


class _Conjugate(NamedTuple):
    """For each state: variance ~ inverse-gamma(shape, rate), mean ~ N(centre, variance / kappa), leaving ~ Beta."""

    centre: Float[np.ndarray, "*paths state"]
    kappa: Float[np.ndarray, "*paths state"]
    shape: Float[np.ndarray, "*paths state"]
    rate: Float[np.ndarray, "*paths state"]
    switches: Float[np.ndarray, "*paths state"]
    stays: Float[np.ndarray, "*paths state"]

    def after(self, years: np.ndarray, total: np.ndarray, squares: np.ndarray, *moves: np.ndarray) -> "_Conjugate":
        kappa, average = self.kappa + years, total / np.maximum(years, 1e-9)
        scatter = np.maximum(squares - total * average, 0) + self.kappa * years / kappa * (average - self.centre) ** 2
        centre, (switches, stays) = (self.kappa * self.centre + total) / kappa, moves or (0, 0)
        gaussian = centre, kappa, self.shape + years / 2, self.rate + scatter / 2
        return _Conjugate(*gaussian, self.switches + switches, self.stays + stays)

    def log_constant(self) -> np.ndarray:
        gaussian = np.log(self.kappa / (2 * np.pi)) / 2 + self.shape * np.log(self.rate) - gammaln(self.shape)
        return gaussian - betaln(self.switches, self.stays)

    def log_density(self, points: Float[np.ndarray, "draw 3 2"]) -> Float[np.ndarray, "draw path"]:
        mean, variance, leave = points[:, 0], points[:, 1] ** 2, points[:, 2]
        terms = np.log(variance), 1 / variance, mean / variance, mean**2 / variance, np.log(leave), np.log1p(-leave)
        pull = self.kappa * self.centre
        weights = -self.shape - 1.5, -self.rate - pull * self.centre / 2, pull, -self.kappa / 2
        natural = np.hstack([*weights, self.switches - 1, self.stays - 1])
        return np.hstack(terms) @ natural.T + self.log_constant().sum(1)

    def draw(self, rng: np.random.Generator) -> Float[np.ndarray, "draw 3 2"]:
        each = _Conjugate(*(np.repeat(field, _DRAWS_EACH, 0) for field in self))
        sd = np.sqrt(each.rate / np.maximum(rng.gamma(each.shape), 1e-100))
        leave = np.clip(rng.beta(each.switches, each.stays), 1e-14, 1 - 1e-14)
        return np.stack([rng.normal(each.centre, sd / np.sqrt(each.kappa)), sd, leave], 1)


def _filter(
    values: Float[np.ndarray, "year"], points: Packed
) -> tuple[Float[np.ndarray, "draw"], Float[np.ndarray, "year draw"]]:
    """The log likelihood, and P(wet) in each year given the years up to it."""
    mean, sd, (to_wet, to_dry) = np.ascontiguousarray(np.moveaxis(points, 0, -1))
    offset, memory = -np.log(sd * np.sqrt(2 * np.pi)), 1 - to_wet - to_dry
    ahead, total, filtered = to_wet / (to_wet + to_dry), np.zeros(len(points)), np.empty((len(values), len(points)))
    for year, value in enumerate(values):
        filtered[year] = ahead
        if not np.isnan(value):
            logs = offset - ((value - mean) / sd) ** 2 / 2
            most = np.maximum(*logs)
            if_dry, if_wet = np.exp(np.maximum(logs - most, -200))
            either = if_dry * (1 - ahead) + if_wet * ahead
            filtered[year] *= if_wet / either
            total += most + np.log(either)
        ahead = to_wet + memory * filtered[year]
    return total, filtered


def _paths(
    values: Float[np.ndarray, "year"], points: Packed, rng: np.random.Generator
) -> Bool[np.ndarray, "year draw"]:
    """A path of states under each draw."""
    filtered, (to_wet, to_dry) = _filter(values, points)[1], points[:, 2].T
    chances = rng.random(filtered.shape)
    wet = chances < filtered
    for year in range(len(values) - 2, -1, -1):
        if_wet = filtered[year] * np.where(wet[year + 1], 1 - to_dry, to_dry)
        if_dry = (1 - filtered[year]) * np.where(wet[year + 1], to_wet, 1 - to_wet)
        wet[year] = chances[year] * (if_wet + if_dry) < if_wet
    return wet


def log_bayes_factor(
    values: Float[np.ndarray, "year"], draws: Float[np.ndarray, "draw 3 2"], priors: HsmPriors, seed: int
) -> tuple[float, float]:
    """The logarithm of the Bayes factor of two states against one, and its Monte Carlo standard error.

    The posterior `draws` only guide the sampling: poor ones cost precision, and add no bias to the factor.
    """
    seen, rng = np.flatnonzero(np.isfinite(values)), np.random.default_rng(seed)
    centre, scale = values[seen].mean(), values[seen].std(ddof=1)
    values = (values[seen[0] : seen[-1] + 1] - centre) / scale
    draws = (draws[np.arange(_PATHS) * len(draws) // _PATHS] - [[centre], [0], [0]]) / [[scale], [scale], [1]]
    mean, sd = 0 if priors.mean is None else (priors.mean - centre) / scale, (priors.sd or scale) / scale
    own = mean, priors.kappa, priors.freedom / 2, priors.freedom * sd**2 / 2, priors.switches, priors.stays
    prior = _Conjugate(*(np.full((1, 2), each, float) for each in own))

    powers = np.nan_to_num([np.isfinite(values), values, values**2])
    one_state = prior.log_constant() - prior.after(*powers.sum(1)).log_constant() - len(seen) * np.log(2 * np.pi) / 2

    wet = _paths(values, draws, rng)
    member = np.stack([~wet, wet], -1)
    stays = (member[:-1] & member[1:]).sum(0)
    counts = *np.tensordot(powers, member, 1), member[:-1].sum(0) - stays, stays
    proposal = prior.after(*(each * _WIDENED[:, None] for each in counts))
    points = proposal.draw(rng)
    # The posterior is the same under either naming of the states, so the proposal is averaged over both.
    density = np.hstack([proposal.log_density(points), proposal.log_density(points[..., ::-1])])
    most = density.max(1, keepdims=True)
    covered = np.log(np.exp(np.maximum(density - most, -60).astype(np.float32)).mean(1)) + most[:, 0]
    weights = _filter(values, points)[0] + prior.log_density(points)[:, 0] - covered
    two_states = logsumexp(weights) - np.log(len(weights))
    return float(two_states - one_state[0, 0]), float(np.exp(weights - two_states).std() / np.sqrt(len(weights)))
