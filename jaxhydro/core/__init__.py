"""The JAX core: what a model, a block, a stream of noise and a consumer are, and `simulate`."""

from jaxhydro.core.model import Block, Consumer, Model
from jaxhydro.core.noise import Stream
from jaxhydro.core.simulation import simulate

__all__ = ["Block", "Consumer", "Model", "Stream", "simulate"]
