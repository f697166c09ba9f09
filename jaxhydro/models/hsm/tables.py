"""What the hidden state Markov model's parameters say: separation, persistence, differences and next year."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri, softmax

from jaxhydro.records.statistics import ratio

STATES = ("dry", "wet")
DISTINCT_WADSI = 1.645
PERSISTENT_FROM = 0.95  # the posterior probability of positive persistence that counts as showing it
TWO_STATES_FROM = 3.0  # the Bayes factor that counts as showing two states
MEASURES = {"mean": 0.0, "5th percentile": float(ndtri(0.05)), "95th percentile": float(ndtri(0.95))}

# The last two axes are (mean, sd, probability of leaving) and (dry, wet).
Packed = Float[np.ndarray, "*axes 3 2"]


def unpack(packed: Packed, axes: Sequence[str], coords: dict[Any, Any], unit: str) -> xr.Dataset:
    """Parameters under their names, with `site` as the last axis."""
    fields = {
        "mean": ((*axes, "state"), packed[..., 0, :], {"units": unit}),
        "sd": ((*axes, "state"), packed[..., 1, :], {"units": unit}),
        "p_wet_to_dry": (axes, packed[..., 2, 1]),
        "p_dry_to_wet": (axes, packed[..., 2, 0]),
    }
    return xr.Dataset(fields, coords | {"state": list(STATES)}).transpose(..., "state", "site")


def pack(posterior: xr.Dataset) -> Float[np.ndarray, "site draw 3 2"]:
    """The inverse of `unpack`, with the chains end to end."""
    ordered = posterior.transpose("site", "chain", "draw", "state")
    leave = np.stack([ordered["p_dry_to_wet"].values, ordered["p_wet_to_dry"].values], -1)
    packed = np.stack([ordered["mean"].values, ordered["sd"].values, leave], -2, dtype=float)
    return packed.reshape(len(packed), -1, 3, 2)


def signal_index(p_wet: Float[np.ndarray, "series chain year"], seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """SSI, the mean of |P(wet) − 0.5| over the observed years, and its Monte Carlo error from the chains' spread."""
    weights = (np.sign(p_wet.mean(1) - 0.5) * seen / seen.sum(1, keepdims=True)).astype(np.float32)
    by_chain = np.vecdot(p_wet - np.float32(0.5), weights[:, None]).astype(float)
    return by_chain.mean(1), np.sqrt(ratio(by_chain.var(1), p_wet.shape[1] - 1))


def persistence(packed: Packed) -> np.ndarray:
    """P(wet after wet) − P(wet after dry)."""
    return 1 - packed[..., 2, :].sum(-1)


def bayes_factor(logs: np.ndarray) -> np.ndarray:
    """The factor itself, kept within a float's range."""
    return np.exp(np.minimum(logs, 690))


def over_water_years(
    log_factors: Float[np.ndarray, "12 site"], p_persistent: Float[np.ndarray, "12 site"]
) -> dict[str, Float[np.ndarray, "site"]]:
    """The evidence for regimes when each of the twelve water years was as likely as any other to show them.

    With one state each factor has an expectation of 1, and so has their mean, however alike the twelve records are.
    """
    return {
        "bayes_factor_any_month": bayes_factor(logsumexp(log_factors, 0) - np.log(len(log_factors))),
        "p_persistent_any_month": (softmax(log_factors, 0) * p_persistent).sum(0).clip(0, 1),
    }


def state_moments(packed: Packed, log: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each state's mean and sd in the record's own unit."""
    mean, sd = packed[..., 0, :], packed[..., 1, :]
    if not log:
        return mean, sd
    with np.errstate(over="ignore"):
        return np.exp(mean + sd**2 / 2), np.exp(mean + sd**2 / 2) * np.sqrt(np.expm1(sd**2))


def to_logarithms(mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `state_moments`."""
    variance = np.log1p((sd / mean) ** 2)
    return np.log(mean) - variance / 2, np.sqrt(variance)


def overall_sd(packed: Packed) -> np.ndarray:
    """The long-run sd of the two states together."""
    mean, sd, leave = np.moveaxis(packed, -2, 0)
    share = leave[..., ::-1] / leave.sum(-1, keepdims=True)
    return np.sqrt(np.vecdot(share, sd**2) + share.prod(-1) * (mean[..., 1] - mean[..., 0]) ** 2)


def regime_columns(means: Float[np.ndarray, "site 3 2"], log: bool) -> dict[str, np.ndarray]:
    """All that follows from one set of parameters for each site."""
    wadsi = (means[:, 0, 1] - means[:, 0, 0]) / np.hypot(*means[:, 1].T)
    (to_wet, to_dry), (mean, sd) = means[:, 2].T, state_moments(means, log)
    columns = {
        "wadsi": wadsi,
        "distinct": wadsi >= DISTINCT_WADSI,
        "p_wet_to_dry": to_dry,
        "p_dry_to_wet": to_wet,
        "residence_wet": 1 / to_dry,
        "residence_dry": 1 / to_wet,
        "persistence": persistence(means),
    }
    with np.errstate(invalid="ignore"):
        for name, (dry, wet) in {"mean": mean.T, "sd": sd.T, "cv": ratio(sd, np.abs(mean)).T}.items():
            columns |= {f"{name}_wet": wet, f"{name}_dry": dry} | (
                {} if name == "sd" else {f"{name}_difference": wet - dry}
            )
    return columns


def differences(packed: Packed, log: bool) -> Float[np.ndarray, "measure *axes"]:
    """Wet minus dry in each of `MEASURES`, over the average of the two states' means, in the record's own unit."""
    mean, sd = packed[..., 0, :], packed[..., 1, :]
    levels = np.stack([mean + score * sd for score in MEASURES.values()])
    if log:
        levels[0] += sd**2 / 2
        # Only ratios matter, so divide by the larger mean before the exponential can overflow.
        levels = np.exp(levels - levels[0].max(-1, keepdims=True))
    return (levels[..., 1] - levels[..., 0]) / np.maximum(np.abs(levels[0].mean(-1)), np.finfo(np.float32).tiny)


def next_wet(draws: Float[np.ndarray, "draw 3 2"], wet_now: Any) -> Float[np.ndarray, "draw"]:
    """Each draw's probability that next year is wet."""
    return draws[:, 2, 0] + wet_now * persistence(draws)


def forecast_row(
    draws: Float[np.ndarray, "draw 3 2"], p_wet: Float[np.ndarray, "draw"], quantiles: np.ndarray, log: bool
) -> list[float]:
    """Exact quantiles of the mixture of every draw's two states."""
    mean, sd = draws[:, 0].ravel(), draws[:, 1].ravel()
    weights = np.column_stack([1 - p_wet, p_wet]).ravel() / len(draws)

    def solve(quantile: float) -> float:
        each = mean + ndtri(quantile) * sd
        low, high, tolerance = each.min() - sd.max(), each.max() + sd.max(), 1e-7 * np.median(sd)
        return brentq(lambda x: (weights * ndtr((x - mean) / sd)).sum() - quantile, low, high, xtol=tolerance)

    found = np.array([solve(quantile) for quantile in quantiles])
    return list(np.exp(found) if log else np.maximum(found, 0))
