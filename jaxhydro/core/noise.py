"""Random numbers addressed by seed, replicate, purpose, year and slot.

Each number is the Threefry-2x32-20 cipher of its own address (Salmon et al. 2011), the generator behind `jax.random`.
So a replicate cannot depend on how a run is split, and a model can look up the noise of any year.
The cipher is spelt out because `jax.random` takes no addresses, and on a CPU runs its rounds as an unfused loop.
"""

import hashlib
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from jaxhydro.numerics.fusion import together
from jaxhydro.numerics.powers import LN2, log2

Words = UInt32[Array, "..."]
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_SLOT_BITS = 24


# A purpose is a name, and gets a key of its own from the name's hash. These few came before names did, and stored fits
# rely on their numbers, so never add to them. Those that share a number belong to models that no ensemble combines.
_NUMBERED = {
    name: number
    for first, names in (
        (0, ("box_cox.shock", "box_cox.switch", "box_cox.first")),
        (0, ("hsm.shock", "hsm.switch")),
        (0, ("gibbs.path", "gibbs.normal", "gibbs.uniform")),
        (0, ("moments.shock",)),
        (0, ("latent.field",)),
        (0, tuple(f"multiscale.{part}" for part in ("first", "second", "storms", "weeks", "seasons", "decades"))),
        (0, ("tpm.days", "tpm.year")),
        (100, ("phases.length", "phases.offset")),
        (200, ("parameters.draw", "line.scatter", "fragments.donor")),
    )
    for number, name in enumerate(names, first)
}
_NAMED = 255


@jax.jit  # so that its hundred operations are traced once for each shape, and not at each use
def threefry(key: tuple[Words, Words], counter: tuple[Words, Words]) -> tuple[Words, Words]:
    """Two random 32-bit words for each counter."""
    keys = (*key, key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = counter[0] + keys[0], counter[1] + keys[1]
    for group in range(5):
        for turn in _ROTATIONS[group % 2]:
            a = lax.add(a, b)
            b = lax.bitwise_xor(
                a, lax.shift_left(b, np.uint32(turn)) | lax.shift_right_logical(b, np.uint32(32 - turn))
            )
        a, b = a + keys[(group + 1) % 3], b + keys[(group + 2) % 3] + np.uint32(group + 1)
    return a, b


def unit_interval(word: Words) -> Float[Array, "..."]:
    """A uniform number in (0, 1). It keeps 31 bits near 0, so take a far tail from that end."""
    whole = (word >> 1).astype(jnp.int32).astype(jnp.float32)
    return jnp.minimum((whole + 0.5) * 2.0**-31, 1 - 2.0**-24)


def _box_muller(a: Words, b: Words) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Two independent standard normals. They reach 6.66, which is passed once in 4 x 10^10 draws."""
    radius = jnp.sqrt(-2 * LN2 * log2(unit_interval(a)))
    # On half a circle these series are good to float32, and unlike jnp.sin they vectorise on a CPU.
    angle = b.astype(jnp.int32).astype(jnp.float32) * (math.pi / 2**32)
    square = angle * angle
    sine = cosine = jnp.zeros_like(angle)
    for term in range(5, -1, -1):
        sine = sine * square + (-1) ** term / math.factorial(2 * term + 1)
        cosine = cosine * square + (-1) ** term / math.factorial(2 * term)
    # The bit that the radius did not use picks the half.
    return radius * angle * sine, jnp.where(a & 1, radius, -radius) * cosine


class Stream(NamedTuple):
    """The random numbers and calendar of one block of replicates, which the engine hands to a model.

    Each number has an address: a purpose, a year and a slot. The same address always gives the same number, and
    different ones give independent numbers. A purpose is any name, and a slot is a whole number below 2^24, such as
    the site, or 366 × site + day. `lanes` is the number of replicates.

    Args:
        seed: the run's.
        replicate: each lane's number in the run.
        start_year: the calendar year of year 0.

    Example:
        >>> stream = jh.Stream(jnp.uint32(0), jnp.arange(4, dtype="uint32"), start_year=1)
        >>> stream.lanes
        4
    """

    seed: UInt32[ArrayLike, ""]
    replicate: UInt32[ArrayLike, "lane"]
    start_year: Int[ArrayLike, ""]

    @property
    def lanes(self) -> int:
        return np.shape(self.replicate)[0]

    @property
    def runtime_true(self) -> Bool[Array, ""]:
        """True, though the compiler cannot know it."""
        return jnp.asarray(self.start_year) >= 0

    @property
    def wide(self) -> bool:
        """Whether the device is a GPU, where work should be side by side and loops of fixed length."""
        return False

    def branch(self, name: str) -> "Stream":
        """An independent stream, for a model inside another that may use the same purposes as its neighbour.

        Args:
            name: any name. The same one always gives the same stream.

        Returns:
            A new stream.

        Example:
            >>> north, south = stream.branch("north"), stream.branch("south")
        """
        if not isinstance(name, str):
            raise TypeError(f"A purpose of random numbers is a name, such as 'rain', not {name!r}")
        digest = np.frombuffer(hashlib.sha256(name.encode()).digest()[:8], "<u4")
        seed = jnp.asarray(self.seed, jnp.uint32)
        return self._replace(seed=threefry((seed, ~seed), (digest[0], digest[1]))[0])

    def words(self, purpose: str, year: Int[ArrayLike, "..."], slot: Int[ArrayLike, "..."] = 0) -> tuple[Words, Words]:
        """Two random words for each year (negative ones too) and slot (below 2^24), with a lane axis added last."""
        year, slot = jnp.broadcast_arrays(jnp.asarray(year, jnp.int32), jnp.asarray(slot, jnp.int32))
        shape = (*year.shape, self.lanes)
        seed = self.seed if purpose in _NUMBERED else self.branch(purpose).seed
        key = jnp.broadcast_to(seed, shape), jnp.broadcast_to(self.replicate, shape)
        address = slot.astype(jnp.uint32) | np.uint32(_NUMBERED.get(purpose, _NAMED) << _SLOT_BITS)
        return threefry(key, (year.astype(jnp.uint32)[..., None], address[..., None]))

    def uniform(
        self, purpose: str, year: Int[ArrayLike, "..."], slot: Int[ArrayLike, "..."] = 0
    ) -> Float[Array, "..."]:
        """A uniform number in (0, 1) for each year, slot and lane.

        Args:
            purpose: any name. Different names never share numbers.
            year: counted from 0. It may be negative.
            slot: a whole number below 2^24, such as the site. `year` and `slot` broadcast against each other.

        Returns:
            An array of their broadcast shape, with a lane axis added last.

        Example:
            >>> stream.uniform("wet", jnp.arange(20)).shape
            (20, 4)
        """
        return unit_interval(self.words(purpose, year, slot)[0])

    def normal(
        self, purpose: str, year: Int[ArrayLike, "..."], slot: Int[ArrayLike, "..."] = 0
    ) -> Float[Array, "... lane"]:
        """A standard normal for each year, slot and lane.

        Args:
            purpose: any name. Different names never share numbers.
            year: counted from 0. It may be negative.
            slot: a whole number below 2^24, such as the site. `year` and `slot` broadcast against each other.

        Returns:
            An array of their broadcast shape, with a lane axis added last.

        Example:
            >>> stream.normal("rain", jnp.arange(20)[:, None], jnp.arange(3)).shape
            (20, 3, 4)
        """
        return self.normal_pair(purpose, year, slot)[0]

    def normal_pair(
        self, purpose: str, year: Int[ArrayLike, "..."], slot: Int[ArrayLike, "..."] = 0
    ) -> tuple[Float[Array, "... lane"], Float[Array, "... lane"]]:
        """Two independent standard normals for each year, slot and lane, at the price of one."""
        return together(lambda: _box_muller(*self.words(purpose, year, slot)), self.runtime_true)

    def annual_normal(
        self, purpose: str, first: Int[ArrayLike, ""], years: int, series: int
    ) -> Float[Array, "year series lane"]:
        """Standard normals for `years` years from `first`. Both must be even, since years are drawn in pairs."""
        year = first + 2 * jnp.arange(years // 2, dtype=jnp.int32)
        pair = self.normal_pair(purpose, year[:, None], jnp.arange(series)[None, :])
        return jnp.stack(pair, axis=1).reshape(years, series, self.lanes)

    def pick(self, cumulative: Float[Array | np.ndarray, "draw"], slot: int = 0) -> Int[Array, "lane"]:
        """Each replicate's choice of parameter draw, given the running sum of the draws' probabilities."""
        chance = self.uniform("parameters.draw", 0, slot)
        return jnp.minimum(jnp.searchsorted(cumulative, chance), len(cumulative) - 1)


class _WideStream(Stream):
    """The same numbers. As a type of its own, it tells a trace of the device without being data."""

    wide = True


def stream_for(seed: int, first: int, lanes: int, start_year: int = 1, wide: bool = False) -> Stream:
    kind = _WideStream if wide else Stream
    return kind(np.uint32(seed), np.arange(first, first + lanes, dtype=np.uint32), np.int32(start_year))
