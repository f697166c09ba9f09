"""Drawing a report's figures in a second process, since matplotlib uses one core and is a third of a short study."""

import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from jaxhydro.common.machine import cores

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WAITING = 12  # so that a long report holds only small images
_START = "import sys; sys.path.insert(0, sys.argv[1]); from jaxhydro.report.painter import serve; serve()"


class _Painter:
    """The other process takes the oldest figures. This one takes the newest, whenever it would otherwise wait."""

    def __init__(self) -> None:
        # It ends when its input does, so it needs no signal, and cannot outlive this process.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self._waiting: deque[tuple[Figure, Future[bytes | None]]] = deque()
        self._added = threading.Semaphore(0)
        self._thread = threading.Thread(target=self._hand_over, daemon=True)
        self._thread.start()

    def add(self, figure: "Figure") -> Callable[[], bytes]:
        image: Future[bytes | None] = Future()
        held = [figure]
        image.add_done_callback(lambda done: held.clear() if done.result() else None)
        self._waiting.append((figure, image))
        self._added.release()
        if len(self._waiting) > _MOST_WAITING:
            self._draw_newest()

        def finished() -> bytes:
            while not image.done() and self._draw_newest():
                pass
            return image.result() or _png(held[0])

        return finished

    def _draw_newest(self) -> bool:
        try:
            figure, image = self._waiting.pop()
        except IndexError:
            return False
        image.set_result(_png(figure))
        return True

    def _hand_over(self) -> None:
        while self._added.acquire() and self._process.poll() is None:
            with suppress(IndexError):
                figure, image = self._waiting.popleft()
                image.set_result(self._drawn(figure))

    def _drawn(self, figure: "Figure") -> bytes | None:
        """None for any failure. The figure is then drawn here, where a real fault shows itself."""
        try:
            message = pickle.dumps(figure)
        except Exception:
            return None
        try:
            _send(self._process.stdin, message)
            return pickle.load(self._process.stdout)  # type: ignore[arg-type]
        except Exception:  # such as a stray print, after which replies would be out of step
            self._process.kill()
            self._process.wait()
            return None

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._added.release()
        self._thread.join()
        with suppress(OSError):
            self._process.communicate()


_painter: ContextVar[_Painter | None] = ContextVar("painter", default=None)


@contextmanager
def second_process() -> Iterator[None]:
    """Share the drawing in this block. Enter it early, so that the other process has started when it is needed."""
    painter = None
    if cores() > 1:
        with suppress(OSError):
            painter = _Painter()
    token = _painter.set(painter)
    try:
        yield
    finally:
        _painter.reset(token)
        if painter is not None:
            painter.close()


def drawing(figure: "Figure") -> Callable[[], bytes]:
    """A function that gives the figure's PNG. The figure must not be changed afterwards."""
    if (painter := _painter.get()) is not None:
        return painter.add(figure)
    image = _png(figure)
    return lambda: image


def _png(figure: "Figure") -> bytes:
    from jaxhydro.report.style import png  # the other process is started before this one imports matplotlib

    return png(figure)


def _send(pipe: IO[bytes] | None, message: Any) -> None:
    assert pipe is not None
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The other process's whole life."""
    import gc
    import warnings

    from jaxhydro.report.style import panels

    gc.set_threshold(100_000, 5, 20)
    _png(panels()[0])  # which loads the fonts
    while True:
        message, image = pickle.load(sys.stdin.buffer), None
        with warnings.catch_warnings(record=True) as warned, suppress(Exception):
            warnings.simplefilter("always")
            image = _png(pickle.loads(message))
        _send(sys.stdout.buffer, None if warned else image)  # the user should see a warning, such as a missing glyph
