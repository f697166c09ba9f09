"""Many chains, runs or starts at once: on a CPU a core for each, and on a GPU one vectorised program for all.

Each is written as a generator that yields a `Request` and is sent the result, so one piece of code serves both.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxhydro.engine.devices import spread
from jaxhydro.samplers.target import call

T = TypeVar("T")
Request = tuple[Any, ...]  # a kernel, the argument that all jobs share, and then the job's own
Job = Generator[Request, Any, T]
_MOST_AT_ONCE = 256


def on_a_gpu() -> bool:
    return jax.default_backend() != "cpu"


def once(*request: Any) -> Job[Any]:
    """The job of one call."""
    return (yield request)


def finish(jobs: Sequence[Job[T]], *, threads: bool = True) -> list[T]:
    """Each job's result. `threads` is false for calls so short that a thread would cost more than it gains."""
    if on_a_gpu():
        batches = (jobs[first : first + _MOST_AT_ONCE] for first in range(0, len(jobs), _MOST_AT_ONCE))
        return [each for batch in batches for each in _in_step(batch, min(len(jobs), _MOST_AT_ONCE))]
    return spread(_alone, jobs) if threads else list(map(_alone, jobs))


def _alone(job: Job[T]) -> T:
    answer = None
    while True:
        try:
            request = job.send(answer)
        except StopIteration as end:
            return end.value
        answer = call(*request)


def _in_step(jobs: Sequence[Job[T]], width: int) -> list[T]:
    answers: dict[int, Any] = dict.fromkeys(range(len(jobs)))
    results = {}
    while answers:
        waiting: dict[Any, dict[int, Request]] = defaultdict(dict)
        for index, answer in answers.items():
            try:
                kernel, *arguments = jobs[index].send(answer)
                waiting[kernel][index] = tuple(arguments)
            except StopIteration as end:
                results[index] = end.value
        answers = {}
        for kernel, requests in waiting.items():
            given = list(requests.values())
            # Padded, so that jobs which end early cause no new compilation.
            own = [each[1:] for each in given + given[:1] * (width - len(given))]
            found = call(_vectorised(kernel), given[0][0], *jax.tree.map(lambda *parts: np.stack(parts), *own))
            answers |= {
                index: jax.tree.map(lambda each, at=at: each[at, ...], found) for at, index in enumerate(requests)
            }
    return [results[index] for index in range(len(jobs))]


@functools.cache
def _vectorised(kernel: Callable[..., Any]) -> Callable[..., Any]:
    def vectorised(shared: Any, *own: Any) -> Any:
        return jax.vmap(functools.partial(kernel, shared))(*own)

    vectorised.__qualname__ = f"vectorised {kernel.__module__}.{kernel.__qualname__}"  # which keys a kept program
    return vectorised
