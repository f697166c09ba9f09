"""A user's own JAX code: one clear message if it breaks the rules, and a digest that changes whenever it does."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Block, Consumer, Model, next_block
from jaxhydro.core.noise import Stream, stream_for

_TRIAL_LANES = 7  # unlike any other axis is likely to be, so that a misplaced one shows
_TRACER_ERRORS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@contextmanager
def explained(what: str) -> Iterator[None]:
    """Turn whatever goes wrong in tracing `what` into one message. The cause keeps the line of the user's code."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {(str(error).splitlines() or [''])[0].rstrip('.')}"
        advice = " Use jax.numpy, and jnp.where in place of `if`, min and max." * isinstance(error, _TRACER_ERRORS)
        raise InputError(f"{what} cannot be traced by JAX ({cause}).{advice}") from error


def digest(function: Callable[..., Any], *arguments: Any) -> str:
    """Of the program that a function makes, with every helper that it calls and every constant that it reads."""
    text = jax.jit(lambda *given: function(*given)).lower(*arguments).as_text()  # a new function is traced afresh
    return hashlib.sha256(re.sub(r"0x[0-9a-f]{9,16}\b", "", text).encode()).hexdigest()[:32]


def require_alike(before: Any, after: Any, what: str, dtypes: bool = True) -> None:
    """A state must come back with the structure and the shapes that it had."""
    if len({jax.tree.structure(before), jax.tree.structure(after)}) > 1:
        raise InputError(
            f"{what} must return a state like the one that it was given, {_sketch(before)}, but it returns "
            f"{_sketch(after)}."
        )
    for (path, old), new in zip(jax.tree.leaves_with_path(before), jax.tree.leaves(after), strict=True):
        for quality, was, now in (("shape", old.shape, new.shape), ("type", old.dtype, new.dtype))[: 1 + dtypes]:
            if was != now:
                raise InputError(
                    f"{what} returns the wrong {quality}: state{jax.tree_util.keystr(path)} starts as {was} and comes "
                    f"back as {now}. It must stay the same from step to step."
                )


def _sketch(state: Any) -> str:
    return str(jax.tree.map(lambda each: f"array{each.shape}", state)).replace("'array", "array").replace(")'", ")")


def first_block(model: Model, stream: Stream, year: Any) -> tuple[Any, Any, Block]:
    """The state before and after a block, and the block."""
    state = model.start(stream)
    return state, *next_block(model, state, stream, year)


def check_model(model: Any) -> Block:
    """Refuse a model that breaks the rules, and give the shapes of its block. Nothing is computed."""
    if not isinstance(model, Model):
        hint = " For a fit, pass fit.to_jax()." if hasattr(model, "to_jax") else " Subclass jh.Model."
        raise InputError(f"Expected a model, not {getattr(model, '__name__', type(model).__name__)}.{hint}")
    name = type(model).__name__
    for size in ("stride", "lanes"):
        if not isinstance(value := getattr(model, size), int) or value < 1:
            raise InputError(f"{name}.{size} must be a whole number from 1, not {value!r}.")

    def trial(model: Model, stream: Stream, year: Any) -> tuple[Any, Any, Block]:
        state = model.start(stream)
        given, result = jax.tree.leaves(state), model.advance(state, stream, year)
        if not isinstance(result, tuple) or len(result) != 2 or not isinstance(result[1], Block):
            raise InputError(f"{name}.advance must return a pair: the new state, and a jh.Block.")
        if model.memoryless and any(a is not b for a, b in zip(given, jax.tree.leaves(result[0]), strict=False)):
            raise InputError(f"{name} says that it is memoryless, but its advance changes the state.")
        return state, *result

    with explained(f"The model {name}"):
        before, after, block = jax.eval_shape(trial, model, stream_for(0, 0, _TRIAL_LANES), np.int32(0))
    require_alike(before, after, f"{name}.advance")
    shape: tuple[int, ...] = getattr(block.values, "shape", ())
    yearly = model.stride, _TRIAL_LANES
    if len(shape) != 4 or shape[0] not in STEPS_PER_YEAR.values() or shape[1::2] != yearly:
        raise InputError(
            f"{name}.advance returns the wrong shape: for {_TRIAL_LANES} lanes its values are {shape}. They must be "
            f"(step, year, series, lane), with 1, 12 or 366 steps and the model's stride of {model.stride} years."
        )
    for key, each in {**block.labels, **block.counts}.items():
        if each.shape != yearly:
            raise InputError(f"{name}.advance returns the wrong shape: '{key}' is {each.shape}, not (year, lane).")
    return block


def consumed(model: Model, consumer: Consumer, stream: Stream, year: Any) -> tuple[Any, Any, Any]:
    """The tally before and after a block, and the output."""
    tally, block = consumer.start(stream.lanes), first_block(model, stream, year)[2]
    return tally, *consumer.take(tally, block, stream, year, year + np.arange(model.stride) >= 0)


def check_consumer(model: Model, consumer: Consumer) -> None:
    """Refuse a consumer that `scan` could not run."""
    name = type(consumer).__name__
    with explained(f"The consumer {name}"):
        before, after, output = jax.eval_shape(consumed, model, consumer, stream_for(0, 0, _TRIAL_LANES), np.int32(0))
    require_alike(before, after, f"{name}.take")
    leaves = jax.tree.leaves(before)
    if output is not None or not leaves or any(each.shape[-1:] != (_TRIAL_LANES,) for each in leaves):
        raise InputError(
            f"{name} must keep a tally with the lanes on its last axis, and take must return (tally, None)."
        )
