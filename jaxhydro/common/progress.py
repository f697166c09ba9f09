"""Progress bars on stderr. Library code always reports; bars appear only inside `show_progress`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("progress display", default=None)


@contextmanager
def show_progress(enabled: bool = True) -> Iterator[None]:
    """Show a bar for each long step that runs inside this block."""
    if not enabled or _display.get() is not None:
        yield
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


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
