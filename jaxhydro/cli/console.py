"""What surrounds every command: results on stdout, and progress and notices on stderr."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxhydro.cli.cache import healed, keep_compilations
from jaxhydro.common.errors import Notice, collect_notices
from jaxhydro.common.progress import show_progress

_MOST_ROWS = 200


class Console:
    def __init__(self, as_json: bool, notices: list[str]) -> None:
        self._as_json, self._notices = as_json, notices
        self.lines: list[str] = []

    def show(self, *words: str, **results: Any) -> None:
        """Give the command's result: as words and then its DataFrames, or all of `results` as JSON."""
        import pandas as pd

        if self._as_json:
            self.lines.append(json.dumps(_plain(results | {"notices": self._notices}), indent=2, allow_nan=False))
        else:
            tables = [_as_text(each) for each in results.values() if isinstance(each, pd.DataFrame) and len(each)]
            self.lines.append("\n\n".join([*words[:1], *tables, *words[1:]]))


def _flat(frame: Any) -> Any:
    return frame.reset_index() if any(frame.index.names) or frame.index.dtype.kind != "i" else frame


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "columns"):
        value = _flat(value).to_dict("records")
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _as_text(frame: Any) -> str:
    from jaxhydro.common.words import number

    cells = _flat(frame)[:_MOST_ROWS].astype(object).map(lambda value: number(value, 4))
    columns: list[list[str]] = []
    for name, column in cells.rename(columns={"index": ""}).items():
        texts = ["".join(mark if mark.isprintable() else " " for mark in str(text)) for text in (name, *column)]
        width, numeric = max(map(len, texts)), bool(columns) and all(text[:1] in "0123456789-–∞" for text in texts[1:])
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    more = [f"... and {len(frame) - _MOST_ROWS:,} more rows, which --json prints."] if len(frame) > _MOST_ROWS else []
    return "\n".join(["  ".join(row).rstrip() for row in zip(*columns, strict=True)] + more)


@contextmanager
def running(as_json: bool, computes: bool = True, **placement: Any) -> Iterator[Console]:
    """Run a command's body. Its result is printed after the progress bars, and only if it succeeds."""
    seen: set[str] = set()

    def tell(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if str(message) not in seen and not healed(str(message)):
            seen.add(str(message))
            print(f"{'Notice' if issubclass(category, Notice) else 'Warning'}: {message}", file=sys.stderr)

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", Notice)
        warnings.showwarning = tell  # type: ignore[assignment]
        if computes:
            from jaxhydro.engine.devices import compute
            from jaxhydro.engine.programs import kept_in

            stack.enter_context(kept_in(keep_compilations()))
            stack.enter_context(compute(**placement))
            stack.enter_context(show_progress())
        console = Console(as_json, stack.enter_context(collect_notices()))
        yield console
    print(*console.lines, sep="\n")
