"""Where work runs: this machine's cores and devices, or a Dask cluster."""

import contextvars
import functools
import gc
import queue
import re
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.common.machine import cores, share_of_mappings

T = TypeVar("T")
R = TypeVar("R")

_CPU_MEMORY = 256e6
_CONNECT_SECONDS = 5
_WORKER = "jaxhydro"
_CROWDED = 0.5  # of the mappings that were free


@dataclass(frozen=True)
class Placement:
    client: Any = None
    threads: int | None = None
    memory: float | None = None


placement: contextvars.ContextVar[Placement] = contextvars.ContextVar("placement", default=Placement())  # noqa: B039


@contextmanager
def compute(*, client: Any = None, threads: int | None = None, memory: float | str | None = None) -> Iterator[None]:
    """Choose where the work inside this block runs. No choice here changes a result.

    Args:
        client: a `dask.distributed.Client`, or a scheduler's address, to run ensembles on a cluster.
        threads: how many blocks run at once on this machine. By default, one for each core or device.
        memory: the budget for blocks in flight, in bytes or as text such as "2GB".

    Returns:
        A context manager.

    Example:
        >>> with jh.compute(threads=1, memory="100MB"):
        ...     ensemble = fit.generate(years=1000, replicates=200)
    """
    threads = None if threads is None else whole_number("threads", threads, most=4096)
    budget = None if memory is None else _bytes(memory)
    with ExitStack() as stack:
        if isinstance(client, str):
            client = stack.enter_context(_connect(client))
        elif client is not None and not hasattr(client, "scatter"):
            raise InputError(f"client must be a Dask client or a scheduler's address, not {type(client).__name__}.")
        stack.callback(placement.reset, placement.set(Placement(client, threads, budget)))
        yield


def _bytes(size: float | str) -> float:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *([kmgt]?)(i?)b?", str(size).strip().lower())
    if not found or float(found[1]) == 0:
        raise InputError(f"memory must be a size such as '500MB' or '2GB', not {size!r}.")
    return float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("A scheduler needs Dask: install jaxhydro with its [dask] extra.") from error
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Is it running, and is the port right?"
        ) from error


def device_kind() -> tuple[str, float]:
    """This process's kind of device, and the memory that blocks may take on it unless the user says otherwise."""
    device = jax.local_devices()[0]
    limit = (device.memory_stats() or {}).get("bytes_limit") if device.platform != "cpu" else None
    return device.platform, limit / 4 if limit else _CPU_MEMORY


@functools.cache
def cpu_options(platform: str, **options: Any) -> dict[str, Any] | None:
    """Compiler options that help on a CPU: none on another device, or where this release of XLA lacks them."""
    if platform != "cpu":
        return None
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return None
    return options


class _Room:
    """Each compiled program holds up to a thousand memory mappings, and a process that runs out of them crashes.

    A loop over sixty records of different shapes gets there. So programs are forgotten in good time.
    """

    def __init__(self) -> None:
        self._kept, self._next_look = 0.0, 0.0

    def make(self) -> None:
        # Counting takes milliseconds, and a worker's neighbours may be compiling.
        if time.monotonic() < self._next_look or threading.current_thread().name.startswith(_WORKER):
            return
        if share_of_mappings() > self._kept + _CROWDED * (1 - self._kept):
            jax.clear_caches()
            gc.collect()
            self._kept = share_of_mappings()
        self._next_look = time.monotonic() + 1


make_room = _Room().make


class LocalPool:
    """Threads that each drive a device. JAX releases the interpreter's lock while it computes or compiles."""

    def __init__(self) -> None:
        make_room()
        devices = jax.local_devices()
        self.platform, self.memory = device_kind()
        self.workers = placement.get().threads or max(len(devices), cores() if self.platform == "cpu" else 1)
        self._free: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for worker in range(self.workers):
            self._free.put(devices[worker % len(devices)])
        self._threads = ThreadPoolExecutor(self.workers, thread_name_prefix=_WORKER)

    def window(self, small_tasks: int) -> int:
        """How many tasks to have in flight: one waits behind each that runs, so that no thread idles."""
        return 2 * self.workers

    def share(self, job: T) -> T:
        return job

    def submit(self, function: Callable[..., R], *arguments: Any) -> Future[R]:
        return self._threads.submit(contextvars.copy_context().run, self._on_device, function, arguments)

    def _on_device(self, function: Callable[..., R], arguments: tuple[Any, ...]) -> R:
        device = self._free.get()
        try:
            with jax.default_device(device):
                return function(*arguments)
        finally:
            self._free.put(device)

    def close(self) -> None:
        # Ctrl-C must not wait for the queue.
        self._threads.shutdown(wait=False, cancel_futures=True)


def spread(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Apply a function to each item, such as a chain, on all local cores and devices. Results keep their order.

    The function runs in another thread, where it must enter `jax.enable_x64` itself. It should return NumPy arrays.
    """
    pool = LocalPool()
    try:
        return [future.result() for future in [pool.submit(function, item) for item in items]]
    finally:
        pool.close()
