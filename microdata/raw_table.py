"""What every reader is asked for, and what it returns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.text import listed, nearest, quoted

HEADER_SEARCH = 200  # rows in which to look for the column names
MIXED = pl.Struct({"number": pl.Float64, "text": pl.String})  # the type of a `mixed_column`


@dataclass(frozen=True)
class RawTable:
    """The wanted columns under the names they were asked by, in the types that the file gave them.

    `place(i)` says where the user finds row i. `labels` maps a column's codes to their names, and `missing`
    holds the codes that its codebook says are not values. `separator` is that of a delimited file.
    `date_formats` turn counts into dates, as the file does for each column.
    """

    frame: pl.DataFrame
    place: Callable[[int], str] = lambda row: f"row {row + 1}"
    labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    missing: Mapping[str, Sequence[float]] = field(default_factory=dict)
    separator: str | None = None
    notes: tuple[str, ...] = ()
    date_formats: Mapping[str, Callable[[pl.Series], pl.Series]] = field(default_factory=dict)

    def keep(self, rows: NDArray[np.int64], notes: Sequence[str]) -> "RawTable":
        """These rows, still named by their places in the file."""
        place = self.place
        return replace(
            self, frame=self.frame[rows], place=lambda row: place(int(rows[row])), notes=(*self.notes, *notes)
        )


@dataclass(frozen=True)
class Wanted:
    """Column names, matched exactly if possible, and otherwise whatever their case and spacing."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()  # those of them that should hold numbers

    def score(self, header: Iterable[object]) -> int:
        """How many of the required columns a row names."""
        cells = {fold(str(cell)) for cell in header}
        return sum(fold(name) in cells for name in self.required)

    def locate(self, header: Sequence[str]) -> dict[str, int]:
        found: dict[str, int] = {}
        for name in (*self.required, *self.optional):
            matches = [index for index, cell in enumerate(header) if cell.strip() == name.strip()]
            matches = matches or [index for index, cell in enumerate(header) if fold(cell) == fold(name)]
            if len(matches) > 1:
                raise InputError(
                    f"columns {matches[0] + 1} and {matches[1] + 1} are both called {quoted(name)}; "
                    "rename or delete one of them"
                )
            if matches and matches[0] in found.values():
                raise InputError(f"the column {quoted(name)} is named twice; give each role its own column")
            if matches:
                found[name] = matches[0]
            elif name in self.required:
                raise MissingColumn(
                    f"there is no column {quoted(name)}.{nearest(name, header)} "
                    f"The columns are {listed(header, 30) or 'none'}.{_if_wide(header)}"
                )
        return found


def _if_wide(header: Sequence[str]) -> str:
    """Advice for a table with a column for each period, such as income_2010, income_2011."""
    stems = Counter(re.sub("[0-9]+", "0", cell) for cell in header if re.search("[0-9]", cell))
    dated = any(re.search("(19|20)[0-9]{2}", cell) for cell in header)
    if max(stems.values(), default=0) < (2 if dated else 3):
        return ""
    return (
        " The table looks wide, with a column for each period. Reshape it to long form, with one column of "
        "periods and one of outcomes: reshape long in Stata, pivot_longer in R, melt in pandas."
    )


class MissingColumn(InputError):
    """Readers that had to guess where the header is add the options that settle it."""


def choose_part(
    kind: str, names: Sequence[str], score: Callable[[str], int], wanted: Wanted, asked: str | None
) -> str:
    """The sheet or object that was asked for, or else the only one that has the columns."""
    if asked is not None:
        found = [name for name in names if name == asked] or [n for n in names if fold(n) == fold(asked)]
        if len(found) != 1:
            raise InputError(f"the file has no {kind} {quoted(asked)}; give `sheet` one of {listed(names)}")
        return found[0]
    if len(names) == 1:
        return names[0]
    scores = {name: score(name) for name in names}
    whole = [name for name in names if scores[name] == len(wanted.required)]
    if len(whole) > 1:
        raise InputError(f"the {kind}s {listed(whole)} all have these columns; choose one with `sheet`")
    return max(names, key=scores.__getitem__)


def fold(name: str) -> str:
    plain = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_.\-\"'#\ufeff\u200b]+", "", plain) or plain


def mixed_column(cells: Sequence[Any]) -> pl.Series:
    """Cells of any types. Numbers stay apart from text, as only text has a decimal mark to be guessed."""
    numbers = [float(cell) if _is_number(cell) else None for cell in cells]
    texts = [
        str(cell) if number is None and cell is not None else None
        for cell, number in zip(cells, numbers, strict=True)
    ]
    both = {"number": pl.Series(numbers, dtype=pl.Float64), "text": pl.Series(texts, dtype=pl.String)}
    return pl.DataFrame(both).to_struct()


def _is_number(cell: Any) -> bool:
    """Long whole numbers are codes, which a float would round."""
    return isinstance(cell, float) or (type(cell) is int and abs(cell) < 2**53)


def as_mixed(column: pl.Series) -> pl.Series:
    """A column of any plain type, as a `mixed_column`."""
    kind = column.dtype
    if kind == MIXED:
        return column
    if kind.is_nested() or kind in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(
            f"the column {quoted(column.name)} holds {kind.base_type()} values; save it as text or numbers"
        )
    cell = pl.first()
    number = as_floats(column) if kind.is_numeric() or kind == pl.Boolean else pl.lit(None, pl.Float64)
    exact = pl.col("number").abs() < 2**53 if kind.is_integer() else pl.col("number").is_not_null()
    both = column.alias("cell").to_frame().with_columns(number=number)
    mixed = pl.struct(number=pl.when(exact).then("number"), text=pl.when(~exact).then(cell.cast(pl.String)))
    return both.select(mixed.alias(column.name)).to_series()


def cast(column: pl.Series, kind: pl.DataType) -> pl.Series:
    """The column as `kind`, with null for what does not fit. As a query, it uses all cores."""
    return (
        column.to_frame()
        .lazy()
        .select(pl.first().cast(kind, strict=False))
        .collect(engine="streaming")
        .to_series()
    )


def as_floats(column: pl.Series) -> pl.Series:
    """Short floats and decimals go by their digits, so that 6.1 is the 6.1 of a text file."""
    by_digits = column.dtype == pl.Float32 or column.dtype.is_decimal()
    return (column.cast(pl.String) if by_digits else column).cast(pl.Float64)
