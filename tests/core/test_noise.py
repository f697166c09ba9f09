import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxhydro.core.noise import _box_muller, stream_for, threefry, unit_interval

words = lambda *values: tuple(jnp.array([value], jnp.uint32) for value in values)  # noqa: E731


@pytest.mark.parametrize(
    ("key", "counter", "expected"),
    [  # the known answers that are published with Random123
        ((0, 0), (0, 0), (0x6B200159, 0x99BA4EFE)),
        ((0xFFFFFFFF,) * 2, (0xFFFFFFFF,) * 2, (0x1CB996FC, 0xBB002BE7)),
        ((0x13198A2E, 0x03707344), (0x243F6A88, 0x85A308D3), (0xC4923A9C, 0x483DF7A0)),
    ],
)
def test_threefry_gives_the_published_answers(key, counter, expected):
    assert tuple(int(word[0]) for word in threefry(words(*key), words(*counter))) == expected


def test_normals_match_box_muller_in_float64():
    a, b = np.random.default_rng(0).integers(0, 2**32, (2, 100_000), np.uint32)
    a[:2] = 0, 1
    radius = np.sqrt(-2 * np.log(((a >> 1) + 0.5) / 2**31))
    angle = b.view(np.int32) * np.pi / 2**32
    sine, cosine = jax.jit(_box_muller)(a, b)
    clear = radius > 0.1  # float32 cannot place a uniform near 1 more finely
    np.testing.assert_allclose(sine[clear], (radius * np.sin(angle))[clear], atol=5e-6)
    np.testing.assert_allclose(np.abs(cosine[clear]), (radius * np.cos(angle))[clear], atol=5e-6)
    assert np.hypot(sine[0], cosine[0]) == pytest.approx(6.66, abs=0.01)


def test_uniforms_stay_inside_the_interval_and_reach_past_24_bits():
    low, high = unit_interval(jnp.array([0, 2**32 - 1], jnp.uint32))
    assert low == 2.0**-32
    assert high < 1


def test_normals_are_normal_and_unrelated_along_every_axis():
    draw = jax.jit(lambda stream, purpose: stream.annual_normal(purpose, 0, 1000, 8), static_argnums=1)
    noise = np.asarray(draw(stream_for(0, 0, 128), "moments.shock"), float)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 1e-3
    assert stats.binomtest(int((np.abs(noise) > 4).sum()), noise.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    others = [np.roll(noise, 1, axis) for axis in range(3)] + [
        draw(stream_for(1, 0, 128), "moments.shock"),
        draw(stream_for(0, 0, 128), "hsm.switch"),
        draw(stream_for(0, 0, 128), "a name"),
        draw(stream_for(0, 0, 128).branch("part"), "moments.shock"),
    ]
    for other in others:
        for power in (1, 2):
            assert abs(np.corrcoef(noise.ravel() ** power, np.ravel(other) ** power)[0, 1]) < 4 / np.sqrt(noise.size)
