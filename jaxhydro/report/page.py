"""The one renderer: sections of words, tables and figures become a self-contained HTML page."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from jaxhydro.common.files import PathLike, atomic
from jaxhydro.common.version import __version__
from jaxhydro.common.words import number
from jaxhydro.report.painter import drawing

# Cells with these words are coloured. The word always stays, so that colour is never the only sign.
_TONES = {"Good": "good", "Fair–Good": "fair", "Fair": "fair", "Variable": "fair", "Fair–Poor": "poor", "Poor": "poor"}


@dataclass(frozen=True)
class Callout:
    """Words that must not be missed."""

    text: str
    tone: Literal["answer", "note", "warning"] = "note"


@dataclass(frozen=True)
class Table:
    """A DataFrame. A named index is shown. Give a column as text to choose its format."""

    frame: pd.DataFrame
    caption: str = ""
    digits: int = 3

    def cells(self) -> tuple[list[tuple[str, str]], list[list[tuple[str, str]]]]:
        """The header and the rows, each cell as its text and its CSS class."""
        frame = (
            self.frame
            if isinstance(self.frame.index, pd.RangeIndex) and not self.frame.index.name
            else self.frame.reset_index()
        )
        header: list[tuple[str, str]] = []
        columns = []
        for name, column in frame.items():
            texts = [number(value, self.digits) for value in column]
            numeric = len(header) > 0 and all(text[:1] in "0123456789-−–+±<>∞" for text in texts)
            side = "number" if numeric else ""
            title = (
                " ".join(map(str, name)).strip() if isinstance(name, tuple) else "" if name == "index" else str(name)
            )
            header.append((title, side))
            columns.append([(text, _TONES.get(text, side or "short" * (len(text) < 20))) for text in texts])
        return header, [list(row) for row in zip(*columns, strict=True)]


class Picture:
    """A figure, or SVG text. Drawing starts at once, so that a long report holds only small images."""

    def __init__(self, figure: Figure | str, caption: str) -> None:
        self.caption = caption
        self._kind, self._image = ("svg+xml", figure.encode) if isinstance(figure, str) else ("png", drawing(figure))

    @property
    def source(self) -> str:
        return f"data:image/{self._kind};base64,{base64.b64encode(self._image()).decode()}"


@dataclass(frozen=True)
class Folded:
    """Detail that opens on a click, such as one site of two hundred."""

    title: str
    items: Sequence["Item"]


Item = str | Callout | Table | Picture | Folded  # a str is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    items: Sequence[Item]


@dataclass(frozen=True)
class Report:
    """A page whose `lead` gives the answer in words, before any section."""

    title: str
    lead: Sequence[Item] = ()
    sections: Sequence[Section] = field(default_factory=tuple)

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("jaxhydro.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        templates.filters["kind"] = lambda item: "str" if isinstance(item, str) else type(item).__name__
        return templates.get_template("page.html").render(report=self, version=__version__)

    def save(self, path: PathLike) -> None:
        html = self.html()
        with atomic(path) as partial:
            partial.write_text(html, encoding="utf-8")
