"""Flow from a record's own weather, with and without the model's error."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxhydro.core.noise import Stream, stream_for
from jaxhydro.runoff.error import TRICKLE, FlowError
from jaxhydro.runoff.inputs import Weather
from jaxhydro.runoff.stores import RunoffModel
from jaxhydro.runoff.water_years import filled_totals, water_years

_ROUND_DAYS, _ROUND_YEARS = 4096, 32  # sizes are rounded up to these, so that few programs are compiled

_flow = jax.jit(lambda model, net: model(net, jnp.zeros_like(net)))


@jax.jit
def _factors(error: FlowError, stream: Stream, flow: Array, rain: Array) -> Float[Array, "year catchment lane"]:
    return error.factors(error.start(stream, -1), stream, 0, flow[..., None], rain[..., None])[1]


def modelled_flow(model: RunoffModel, weather: Weather) -> Float[np.ndarray, "day site"]:
    """Each catchment starts on its own first day."""
    spans = weather.spans
    longest = max(span.stop - span.start for span in spans)
    net = np.zeros((longest + -longest % _ROUND_DAYS, len(spans)), np.float32)
    for site, span in enumerate(spans):
        net[: span.stop - span.start, site] = weather.rain[span, site] - weather.evap[span, site]
    found, flow = np.asarray(_flow(model, net)), np.full(weather.rain.shape, np.nan, np.float32)
    for site, span in enumerate(spans):
        flow[span, site] = found[: span.stop - span.start, site]
    return flow


def with_error(
    error: FlowError, weather: Weather, flow: Float[np.ndarray, "day site"], replicates: int, seed: int
) -> Float[np.ndarray, "replicate day site"]:
    flow = flow + np.float32(TRICKLE)
    first = water_years(weather.days[:1], 11)[0]
    years = np.column_stack([water_years(weather.days, month) - first for month in np.asarray(error.month)])
    count = years.max() + 1
    # The year before a catchment's first counts as a usual one.
    usual = np.maximum(np.square(error.usual) - np.asarray(error.offset), TRICKLE)
    totals = np.tile(usual.astype(np.float32), (2, count + -count % _ROUND_YEARS, 1))
    for site, month in enumerate(np.asarray(error.month)):
        for into, values in zip(totals, (flow, weather.rain), strict=True):
            found = filled_totals(weather.days, month, values[:, site])
            into[found.index - first, site] = found
    factors = np.asarray(_factors(error, stream_for(seed, 0, replicates), *totals))
    ensemble = np.empty((replicates, *flow.shape), np.float32)
    for site in range(flow.shape[1]):
        ensemble[:, :, site] = factors[:, site].T[:, years[:, site]] * flow[:, site]
    return ensemble
