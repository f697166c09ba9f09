"""Cutting long replicates into shorter ones that share a calendar."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from jaxhydro.common.errors import InputError, notify
from jaxhydro.exports.feed import Chunk, Feed, month_of, steps_in
from jaxhydro.records.record import MONTH


def split(feed: Feed, years: int | None, start_year: int | None) -> Feed:
    """Cut each replicate into pieces of `years`, and date every piece from `start_year`.

    Piece p of replicate r becomes replicate r × pieces + p. Every value keeps its month and day, so where the leap
    years of a piece and of the new calendar differ, 29 February is dropped or copied from the day before.
    """
    month = feed.first.astype("datetime64[M]")
    total = round(feed.length / {"day": 365.2425, "month": 12, "year": 1}[feed.step])
    if feed.first != month or steps_in(month, total, feed.step) != feed.length:
        raise InputError("Only an ensemble of whole years can be cut with split_years or moved with start_year.")
    years = years or total
    if total % years:
        raise InputError(
            f"split_years (--split-years) must divide the run's {total:,} years evenly, and {years:,} does not."
        )
    pieces = total // years
    target = month if start_year is None else month_of(start_year, feed.start_month)
    length = int(steps_in(target, years, feed.step))
    edges = steps_in(month, np.arange(pieces + 1) * years, feed.step)

    def sources(piece: int) -> Int[np.ndarray, "step"] | None:
        """For each step of the new calendar, the step of the old one that fills it. None if they match."""
        if feed.step != "day":
            return None
        old = np.diff(
            (month + (12 * years * piece + np.arange(12 * years + 1)) * MONTH).astype("datetime64[D]")
        ).astype(int)
        new = np.diff((target + np.arange(12 * years + 1)).astype("datetime64[D]")).astype(int)
        if (old == new).all():
            return None
        day = np.arange(length) - np.repeat(np.cumsum(new) - new, new)
        return np.repeat(np.cumsum(old) - old, new) + np.minimum(day, np.repeat(old, new) - 1)

    def chunks() -> Iterator[Chunk]:
        moved = False
        for rows, start, data in feed.chunks():
            stop = start + data.sizes[feed.dim]
            for piece in range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)):
                begin, end = max(start, edges[piece]) - edges[piece], min(stop, edges[piece + 1]) - edges[piece]
                offset = edges[piece] - start
                steps: slice | np.ndarray = slice(begin + offset, end + offset)
                if (old := sources(piece)) is not None:
                    begin, end = np.searchsorted(old, [begin, end])
                    steps, moved = old[begin:end] + offset, True
                if end > begin:
                    numbers = slice(rows.start * pieces + piece, rows.stop * pieces, pieces)
                    yield Chunk(numbers, int(begin), data.isel({feed.dim: steps}))
        if moved:
            notify(
                "Where the run's leap years differ from those of its new dates, 29 February was dropped or copied from "
                "the day before. Cutting or moving by a multiple of 400 years avoids this."
            )

    replicates = feed.replicates if pieces == 1 else np.arange(len(feed.replicates) * pieces)
    return replace(feed, first=target.astype(feed.first.dtype), length=length, replicates=replicates, chunks=chunks)
