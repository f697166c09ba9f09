"""A Dask cluster behind the same few methods as the local pool. Dask does the scheduling and the retries."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from jaxhydro.common.errors import Unavailable
from jaxhydro.common.version import __version__
from jaxhydro.engine.devices import device_kind

_WAIT_FOR_WORKERS_SECONDS = 600
_MOST_BUNDLED = 8


def _describe_worker() -> tuple[str, str, float]:
    return __version__, *device_kind()


def _call_each(function: Callable[..., Any], job: Any, tasks: "_Bundle") -> list[Any]:
    return [function(job, task) for task in tasks.tasks]


@dataclass
class _Bundle:
    """Tasks that travel together. As an object, Dask passes it on whole instead of searching it for futures."""

    tasks: list[Any] = field(default_factory=list)


class _Shipment:
    """One Dask task. It is sent when it is full, or when one of its results is wanted."""

    def __init__(self, send: Callable[[_Bundle], Any]) -> None:
        self.bundle, self._send = _Bundle(), send
        self.future: Any = None
        self._results: list[Any] = []

    def send(self) -> Any:
        if self.future is None:
            self.future = self._send(self.bundle)
        return self.future

    def results(self) -> list[Any]:
        from distributed import KilledWorker

        try:
            self._results = self._results or self.send().result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise Unavailable(
                f"The Dask cluster could not finish a task ({type(error).__name__}). Check that the scheduler is up "
                "and that its workers have enough memory, then run again."
            ) from error
        return self._results


class _Remote(NamedTuple):
    shipment: _Shipment
    place: int

    def result(self) -> Any:
        return self.shipment.results()[self.place]


class ClusterPool:
    def __init__(self, client: Any) -> None:
        self._client, self._bundled = client, 1
        self._open: _Shipment | None = None
        try:
            client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            found = list(client.run(_describe_worker, on_error="raise").values())
        except TimeoutError as error:
            raise Unavailable("The Dask scheduler has no workers. Start one with `dask worker ADDRESS`.") from error
        except ImportError as error:
            raise Unavailable(f"Install jaxhydro {__version__} on every Dask worker: {error}.") from error
        versions, platforms, memories = zip(*found, strict=True)
        if set(versions) != {__version__} or len(set(platforms)) > 1:
            raise Unavailable(f"Every Dask worker needs jaxhydro {__version__} and the same kind of device.")
        self.platform, self.memory = platforms[0], min(memories)
        self.workers = sum(client.nthreads().values())

    def share(self, job: Any) -> Any:
        """Send the parameters once. As a task's result, unlike scattered data, they outlive a lost worker."""
        return self._client.submit(job.itself, pure=False)

    def window(self, small_tasks: int) -> int:
        """How many tasks to have in flight. Dask takes milliseconds over each, so small ones are bundled."""
        self._bundled = min(max(small_tasks // (8 * self.workers), 1), _MOST_BUNDLED)
        return (2 * self.workers + 1) * self._bundled - 1

    def submit(self, function: Callable[..., Any], job: Any, task: Any) -> _Remote:
        if self._open is None or self._open.future is not None:
            self._open = _Shipment(partial(self._client.submit, _call_each, function, job, pure=False))
        tasks = self._open.bundle.tasks
        tasks.append(task)
        if len(tasks) == self._bundled:
            self._open.send()
        return _Remote(self._open, len(tasks) - 1)

    def close(self) -> None:
        """Dask cancels a task when its future is dropped."""
