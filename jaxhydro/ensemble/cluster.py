"""A Dask cluster behind the same few methods as the local pool. Dask does the scheduling and the retries."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from jaxhydro.common.errors import Unavailable
from jaxhydro.common.version import __version__
from jaxhydro.ensemble.devices import device_kind

_WAIT_FOR_WORKERS_SECONDS = 600


def _describe_worker() -> tuple[str, str, float]:
    return __version__, *device_kind()


class _Remote(NamedTuple):
    future: Any

    def result(self) -> Any:
        from distributed import KilledWorker

        try:
            return self.future.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise Unavailable(
                f"The Dask cluster could not finish a task ({type(error).__name__}). Check that the "
                "scheduler is up and "
                "that its workers have enough memory, then run again."
            ) from error


class ClusterPool:
    def __init__(self, client: Any) -> None:
        self._client = client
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

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return _Remote(self._client.submit(function, *arguments, pure=False))

    def close(self) -> None:
        """Dask cancels a task when its future is dropped."""
