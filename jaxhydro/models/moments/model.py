"""AR(1) by moments, each site on its own, with Wilson-Hilferty noise (Srikanthan et al. 2001).

The noise is the cube of a shifted normal, (k + η)³, cut at zero and standardised. The textbook takes k and the
standardisation from series in the skew, which fail past a skew of 2. Here they are solved, so three moments are exact.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.optimize import brentq

from jaxhydro.core.model import ANNUAL_STRIDE, Block, Model
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static

MOST_LAG1 = 0.99
MOST_NOISE_SKEW = 50.0
_LEAST_SKEW = 1e-4
_FAR = 12.0  # standard deviations beyond which a normal adds nothing to a moment
_FORGOTTEN = 1e-3  # the weight that is left on the starting value by year 0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def noise_skew(skew: np.ndarray, lag1: np.ndarray) -> np.ndarray:
    """The skew that the noise needs for the series to have `skew`."""
    return skew * (1 - lag1**3) / (1 - lag1**2) ** 1.5


def _cube(shift: float) -> tuple[Float[np.ndarray, "4"], float]:
    """The standardised (shift + η)³ as a polynomial in max(η, −shift), highest power first, and its skew."""
    lowest = max(-shift, -_FAR)
    eta = lowest + (_NODES + 1) * (_FAR - lowest) / 2
    weights = _WEIGHTS * (_FAR - lowest) / 2 * np.exp(-(eta**2) / 2) / math.sqrt(2 * math.pi)
    eta, weights = np.append(eta, lowest), np.append(weights, math.erfc(-lowest / math.sqrt(2)) / 2)
    cubic = np.array([1, 3 * shift, 3 * shift**2, 0])  # the constant would only cancel
    cubic[3] = -weights @ np.polyval(cubic, eta)
    cubic /= math.sqrt(weights @ np.polyval(cubic, eta) ** 2)
    return cubic, weights @ np.polyval(cubic, eta) ** 3


def wilson_hilferty(skew: float) -> tuple[Float[np.ndarray, "4"], float]:
    """A cubic, and the floor on its normal argument, that give noise of mean 0, variance 1 and this skew."""
    if abs(skew) < _LEAST_SKEW:
        return np.array([0.0, 0.0, 1.0, 0.0]), -_FAR
    shift = brentq(lambda shift: _cube(shift)[1] - abs(skew), -3, 12 / _LEAST_SKEW)
    return math.copysign(1, skew) * _cube(shift)[0], max(-shift, -_FAR)


class MomentsModel(Model):
    mean: Float[Array, "site 1"]
    sd: Float[Array, "site 1"]
    lag1: Float[Array, "site 1"]
    cubic: Float[Array, "4 site 1"]  # includes √(1 − r²)
    floor: Float[Array, "site 1"]
    least: Float[Array, "site 1"]  # 0, or -inf where flows can be negative
    spin_up: int = static()  # in strides. As data, it would make a loop that has no gradient

    def start(self, stream: Stream) -> Float[Array, "site lane"]:
        """No formula gives the stationary distribution under skewed noise, so run the years before year 0."""

        def earlier(block: Array, state: Array) -> Array:
            return self.advance(state, stream, jnp.int32(block * self.stride))[0]

        return lax.fori_loop(-self.spin_up, 0, earlier, jnp.zeros((len(self.mean), stream.lanes), jnp.float32))

    def advance(self, state: Float[Array, "site lane"], stream: Stream, year: Int[Array, ""]) -> tuple[Array, Block]:
        eta = jnp.maximum(stream.annual_normal("moments.shock", year, self.stride, len(self.mean)), self.floor[None])
        a, b, c, d = self.cubic[:, None]

        def persist(last: Array, shock: Array) -> tuple[Array, Array]:
            now = self.lag1 * last + shock
            return now, now

        state, standard = lax.scan(persist, state, ((a * eta + b) * eta + c) * eta + d)
        values = self.mean[None] + self.sd[None] * standard
        negative = (values < self.least[None]).sum(1, dtype=jnp.int32)
        return state, Block(jnp.maximum(values, self.least[None])[None], {}, {"negative": negative})


def moments(mean: np.ndarray, sd: np.ndarray, skew: np.ndarray, lag1: np.ndarray, least: np.ndarray) -> MomentsModel:
    """The simulator, from each site's four statistics."""
    cubics, floors = zip(*map(wilson_hilferty, noise_skew(skew, lag1)), strict=True)
    columns = mean, sd, lag1, np.transpose(cubics) * np.sqrt(1 - lag1**2), np.array(floors), least
    years = math.log(_FORGOTTEN) / math.log(max(np.abs(lag1).max(), _FORGOTTEN))
    fields: list = [each.astype(np.float32)[..., None] for each in columns]
    return MomentsModel(*fields, math.ceil(years / ANNUAL_STRIDE))  # type: ignore[call-arg]
