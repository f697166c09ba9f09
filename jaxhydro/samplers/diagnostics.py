"""Whether chains have converged: rank-normalised split R-hat and effective sample size (Vehtari et al. 2021)."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import ndtri

from jaxhydro.common.errors import listed

MOST_R_HAT = 1.05
LEAST_ESS = 100
LEAST_DRAWS = 8  # per chain: each half needs a few

Chains = Float[np.ndarray, "chain draw *shape"]


def effective_sample_size(draws: Chains) -> Float[np.ndarray, "*shape"]:
    import numpyro  # late, since a saved fit has no need of it; and whole, since threads may race for its parts

    return numpyro.diagnostics.effective_sample_size(draws)


def _halves(draws: Chains) -> Chains:
    """Each half of a chain counts as a chain, so that drift shows as disagreement."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Chains) -> Chains:
    ranks = pd.DataFrame(draws.reshape(draws.shape[0] * draws.shape[1], -1)).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def convergence(draws: Chains) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """R-hat (the worse of location and spread) and bulk effective sample size. Both are NaN for a constant."""
    import numpyro

    halves = _halves(np.asarray(draws, float))
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
    count = halves.shape[0] * halves.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat = np.fmax(*map(numpyro.diagnostics.gelman_rubin, (scores, folded)))
        # Antithetic chains can give a correlation time of zero or less, so it has Stan's floor.
        ess = count / np.maximum(count / effective_sample_size(scores), 1 / np.log10(count))
    constant = np.ptp(halves, axis=(0, 1)) == 0
    return np.where(constant, np.nan, r_hat), np.where(constant, np.nan, ess)


def nested_r_hat(draws: Chains, groups: int) -> Float[np.ndarray, "*shape"]:
    """R-hat for many short chains (Margossian et al. 2024), on ranks: the worse of location and spread.

    Chain k belongs to group k mod `groups`, whose chains share a starting point. Groups are compared, and not single
    chains, so it nears 1 once the start is forgotten, even if no one chain is long enough to cross the posterior.
    """

    def of(scores: Chains) -> np.ndarray:
        means, variances = scores.mean(1), scores.var(1, ddof=1)
        members = [slice(group, None, groups) for group in range(groups)]
        within = np.mean([means[each].var(0, ddof=1) + variances[each].mean(0) for each in members], axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.sqrt(1 + np.var([means[each].mean(0) for each in members], axis=0, ddof=1) / within)

    draws = np.asarray(draws, float)
    return np.fmax(of(_normal_scores(draws)), of(_normal_scores(np.abs(draws - np.median(draws, axis=(0, 1))))))


def nested_limit(chains_in_group: int) -> float:
    """The limit on nested R-hat: what converged chains of one draw each would give, and a little more."""
    return min(round((1 + 1 / chains_in_group + 0.01) ** 0.5, 3), MOST_R_HAT)


def scalars(posterior: xr.Dataset) -> tuple[list[str], Float[np.ndarray, "chain draw scalar"]]:
    """Each scalar of a Dataset on (chain, draw, ...), named as ArviZ does: `m[dry, 041013]`."""
    names, columns = [], []
    for name, variable in posterior.data_vars.items():
        variable = variable.transpose("chain", "draw", ...)
        for labels in itertools.product(*(variable[axis].values for axis in variable.dims[2:])):
            names.append(f"{name}[{', '.join(map(str, labels))}]" if labels else str(name))
        columns.append(variable.values.reshape(*variable.shape[:2], -1))
    return names, np.concatenate(columns, axis=2, dtype=float)


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each scalar of a Dataset on (chain, draw, ...)."""
    names, draws = scalars(posterior)
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=(0, 1))
    r_hat, ess = convergence(draws)
    table = {"mean": draws.mean((0, 1)), "sd": draws.std((0, 1), ddof=1), "5%": low, "50%": median, "95%": high}
    return pd.DataFrame(table | {"r_hat": r_hat, "ess": ess}, index=pd.Index(names, name="parameter"))


def doubt(summary: pd.DataFrame, most_r_hat: float = MOST_R_HAT) -> str | None:
    """What is wrong with the chains behind a table from `summarise`, as a clause, or None if they have converged."""
    failing = summary[(summary["r_hat"] > most_r_hat) | (summary["ess"] < LEAST_ESS)]
    if failing.empty:
        return None
    return (
        f"R-hat is up to {summary['r_hat'].max():.3f} (limit {most_r_hat}) and the effective sample size is down to "
        f"{summary['ess'].min():.0f} (at least {LEAST_ESS} needed), worst for "
        f"{listed(failing.sort_values('r_hat', ascending=False).index, most=4)}"
    )
