"""The quick way to read delimited text: by polars, once it is proven that no row is ragged.

Polars would pad a short row and cut a long one without a word. So the text is first reduced to its
separators, quotation marks and line feeds, and those outside quotations must repeat one pattern.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..arrays import Indices
from ..raw_table import RawTable
from .records import Layout

_LINE_FEED = ord("\n")
_CHUNK = 2**18  # bytes, so that the arrays in between stay in the cache


def read_regular(content: bytes, start: int, end: int, layout: Layout) -> RawTable | None:
    """The rows of `content[start:end]`, or None unless each has the header's fields."""
    if layout.separator == " " or not layout.separator.isascii() or layout.width < 2 or start >= end:
        return None
    with ThreadPoolExecutor(1) as thread:
        proof = thread.submit(_prove_regular, np.frombuffer(content, np.uint8)[start:end], layout)
        whole = content if len(content) <= end + 1 else content[:end]
        frame = _parse(whole, layout, layout.numbers)
        if (proven := proof.result()) is None:
            return None
    if frame is None and layout.numbers:  # further down, some cell is no plain number
        frame = _parse(whole, layout, {})
    rows, breaks = proven
    if frame is None or len(frame) != rows:
        return None
    return RawTable(frame, lambda row: f"line {layout.first_line + row + breaks.searchsorted(row)}")


def _parse(content: bytes, layout: Layout, numbers: Mapping[int, pl.DataType]) -> pl.DataFrame | None:
    try:
        scan = pl.scan_csv(
            content,
            has_header=False,
            skip_lines=layout.first_line - 1,
            separator=layout.separator,
            quote_char=layout.quote,
            schema={str(index): numbers.get(index, pl.String()) for index in range(layout.width)},
            null_values=dict.fromkeys(map(str, numbers), "NA") or None,
        )
        return scan.select(pl.nth(index).alias(name) for name, index in layout.columns.items()).collect()
    except pl.exceptions.PolarsError:
        return None


def _prove_regular(text: NDArray[np.uint8], layout: Layout) -> tuple[int, Indices] | None:
    """The number of rows, and the row of each line break within a quotation."""
    quote = ord(layout.quote)
    if (marks := _marks(text, ord(layout.separator), quote)) is None:
        return None
    breaks = np.empty(0, np.int64)
    if (is_quote := marks == quote).any():
        # Only from the line of the first quotation to that of the last.
        flat = marks.tobytes()
        begin, last = flat.rfind(b"\n", 0, flat.find(quote)) + 1, flat.find(b"\n", flat.rfind(quote)) + 1
        part, is_quote = marks[begin:last], is_quote[begin:last]
        quoted = np.bitwise_xor.accumulate(is_quote)
        if quoted[-1]:
            return None
        if (quoted & (part == _LINE_FEED)).any():
            ends = np.flatnonzero(part == _LINE_FEED)
            broken = np.flatnonzero(quoted[ends])
            if _may_be_whole_rows(ends, np.flatnonzero(is_quote), broken, layout.width):
                return None
            breaks = begin // layout.width + broken - np.arange(len(broken))
        marks = np.concatenate((marks[:begin], part.compress(~(quoted | is_quote)), marks[last:]))
    rows, left_over = divmod(len(marks), layout.width)
    row_ends = marks[layout.width - 1 :: layout.width]
    if left_over or np.count_nonzero(marks == _LINE_FEED) != rows or (row_ends != _LINE_FEED).any():
        return None
    return rows, breaks


def _marks(text: NDArray[np.uint8], separator: int, quote: int) -> NDArray[np.uint8] | None:
    """The separators, quotation marks and line feeds. None if a quotation opens or closes within a field."""
    parts, quotes = [], 0
    for start in range(0, len(text), _CHUNK):
        chunk = text[start : start + _CHUNK]
        is_mark = (chunk == separator) | (chunk == _LINE_FEED)
        if (is_quote := chunk == quote).any():
            places = start + np.flatnonzero(is_quote)
            outer = np.concatenate((places[quotes % 2 :: 2] - 1, places[1 - quotes % 2 :: 2] + 1))
            beside = text.take(outer, mode="clip")  # at either end of the text, the mark itself
            if ((beside != separator) & (beside != _LINE_FEED) & (beside != quote)).any():
                return None
            is_mark |= is_quote
            quotes += len(places)
        parts.append(chunk.compress(is_mark))
    return np.concatenate([*parts, np.array([_LINE_FEED], np.uint8)])


def _may_be_whole_rows(ends: Indices, quotes: Indices, broken: Indices, width: int) -> bool:
    """Two stray marks could join rows that are each complete. All places are among the marks."""
    bounds = np.stack((np.where(broken > 0, ends[broken - 1], -1), ends[broken], ends[broken + 1]))
    fields = np.diff(bounds - quotes.searchsorted(bounds), axis=0)
    return bool((fields == width).all(axis=0).any())
