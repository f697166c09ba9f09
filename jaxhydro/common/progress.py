"""Progress on stderr. Library code always reports; it is shown only inside `show_progress`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any

_LOG_SECONDS = 30.0
_LEAST_SECONDS = 3  # before which an estimate would be mostly compilation
_display: ContextVar[Any] = ContextVar("progress display", default=None)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Show a bar, with its time remaining, for each long step inside this block. A log file gets a line now and then.

    Args:
        enabled: false shows nothing.

    Returns:
        A context manager.

    Example:
        >>> with jh.show_progress():
        ...     ensemble = fit.generate(years=1000, replicates=200)
    """
    if not enabled or _display.get() is not None:
        yield
        return
    from rich import progress as bars
    from rich.console import Console

    class Remaining(bars.ProgressColumn):
        def render(self, task: Any) -> str:
            return _remaining(task)

    name, console = bars.TextColumn("{task.description}", markup=False), Console(stderr=True)
    columns = name, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn(), Remaining()
    with bars.Progress(*columns, console=console, redirect_stdout=False) as display:
        token, ended = _display.set(display), threading.Event()
        if not (console.is_terminal or console.is_jupyter):
            threading.Thread(target=_log, args=(display, ended), daemon=True).start()
        try:
            yield
        finally:
            ended.set()
            _display.reset(token)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _remaining(task: Any) -> str:
    """From the whole step's pace. Rich's own estimate looks back 30 seconds, and a slow step may report less often."""
    if task.finished or not task.total or not task.completed or (task.elapsed or 0) < _LEAST_SECONDS:
        return ""
    return f"about {_clock(task.elapsed * (task.total / task.completed - 1))} left"


def _log(display: Any, ended: threading.Event) -> None:
    """Bars reach a file only when all is done."""
    while not ended.wait(_LOG_SECONDS):
        for task in (each for each in display.tasks if not each.finished):
            parts = (
                f"{task.percentage:.0f}%" * bool(task.total),
                f"{_clock(task.elapsed or 0)} so far",
                _remaining(task),
            )
            print(f"{task.description}: {', '.join(filter(None, parts))}", file=display.console.file, flush=True)


@contextmanager
def progress(label: str | None, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Report one step. Call what this yields, from any thread, with the work just done (1 by default).

    A step with no label stays silent, which suits the inner runs of a calibration. A step inside another
    disappears when it ends.
    """
    display = _display.get()
    if display is None or label is None:
        yield lambda done=1: None
        return
    nested = not display.finished
    task = display.add_task(label, total=total)
    try:
        yield lambda done=1: display.advance(task, done)
    except BaseException:
        display.remove_task(task)
        raise
    display.update(task, total=total or 1, completed=total or 1)
    if nested:
        display.remove_task(task)
