"""A table for people to read, before any format: rounded numbers, labels and notes."""

import itertools
import math
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

_MOST_DECIMALS = 6
_LARGEST_FIXED = 1e7
_ROUNDING_NOISE = 1e-14
_SYMBOL = re.compile(r"(lambda_\d+|W[12])")


class Notation(str):
    """Our own words, in which `lambda_3` and `W1` are symbols. Any other string is shown as it is."""

    def pieces(self) -> Iterator[tuple[str, str]]:
        """Pairs of (text, subscript). The subscript is empty for everything but symbols."""
        for position, piece in enumerate(_SYMBOL.split(self)):
            if position % 2 == 0:
                yield piece, ""
            elif piece.startswith("W"):
                yield "W", piece[1:]
            else:
                yield "λ", piece.removeprefix("lambda_")


class Numeral(str):
    """A number or an interval that we wrote, such as "-1,200.5" or "[0.1, 0.3]".

    It is typeset as mathematics. Any other string is text, wherever it stands and whatever it looks like.
    """


ABSENT = Numeral("-")


@dataclass(frozen=True)
class Column:
    """One text a row.

    A column of estimates also has their Monte Carlo `errors`, which are empty where there is none.
    Neighbours with the same `group` stand under it as a common header. Where a terminal is too narrow for
    the table, an `attached` column stays beside the one before it.
    """

    header: str
    texts: Sequence[str]
    errors: Sequence[str] | None = None
    group: str = ""
    attached: bool = False

    def take(self, rows: slice) -> "Column":
        errors = None if self.errors is None else self.errors[rows]
        return replace(self, texts=self.texts[rows], errors=errors)


@dataclass(frozen=True)
class Line:
    """One printed row. `heading` is set where a section starts."""

    heading: str
    labels: list[str]
    entries: list[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    r"""`sections` names each row's group, or is empty there. `labels` say what a row is.

    A `stacked` table has errors under their estimates, in formats that allow it, and so is narrower.
    `nested` labels each divide the one before; otherwise only the first groups rows.
    `label` is for LaTeX's `\ref`: "effects" gives `tab:effects`. By default it is made from the title.
    `users_label` takes its place, and gets no prefix.
    `section_header` stands above the sections in formats that give them a column.
    """

    title: str
    sections: Sequence[str]
    labels: Sequence[Column]
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    stacked: bool = False
    nested: bool = True
    label: str = ""
    users_label: str = ""
    section_header: str = ""

    def take(self, rows: slice) -> "Table":
        labels, columns = ([column.take(rows) for column in part] for part in (self.labels, self.columns))
        return replace(self, sections=self.sections[rows], labels=labels, columns=columns)

    def groups(self) -> list[list[Column]]:
        """The columns, in runs that share a group."""
        return [list(run) for _, run in itertools.groupby(self.columns, lambda column: column.group)]

    @property
    def has_groups(self) -> bool:
        return any(column.group for column in self.columns)

    def lines(self) -> Iterator[Line]:
        """The rows, with leading labels left blank where they repeat the row above."""
        # The last label is always printed.
        most_blank = len(self.labels) if self.nested else min(len(self.labels), 2)
        above: list[str] = []
        for row, section in enumerate(self.sections):
            path = [section, *(column.texts[row] for column in self.labels)]
            blank = 0
            while above and blank < most_blank and path[blank] == above[blank]:
                blank += 1
            heading, *labels = ["" if place < blank else text for place, text in enumerate(path)]
            entries = [(each.texts[row], each.errors[row] if each.errors else "") for each in self.columns]
            yield Line(heading, labels, entries)
            above = path


def shared_notes(tables: Sequence[Table]) -> list[str]:
    """Each distinct note once, where it last stands, so that those on the whole run come last."""
    return list(dict.fromkeys(note for table in reversed(tables) for note in reversed(table.notes)))[::-1]


def precision(values: Sequence[float | None], errors: Sequence[float | None]) -> int:
    """Decimals for three digits of most entries, two of the smallest, and one of the typical error."""
    sizes = [max(abs(value or 0), error or 0) for value, error in zip(values, errors, strict=True)]
    sizes = sorted(size for size in sizes if _ROUNDING_NOISE < size < math.inf)
    spreads = [error for error in errors if error and _ROUNDING_NOISE < error < math.inf]
    wanted = [_decimals(sizes[len(sizes) // 4], 3), _decimals(sizes[0], 2)] if sizes else [3]
    if spreads:
        wanted.append(_decimals(statistics.median(spreads), 1))
    return min(max(0, *wanted), _MOST_DECIMALS)


def estimates(
    header: str, values: Sequence[float | None], errors: Sequence[float | None], decimals: int | None = None
) -> Column:
    """A column rounded to one number of decimals: by default, its own `precision`."""
    decimals = precision(values, errors) if decimals is None else decimals
    texts = [ABSENT if value is None else _rounded(value, decimals) for value in values]
    shown_errors = [
        "" if error is None else _rounded_error(error, decimals, with_exponent="e" in text)
        for text, error in zip(texts, errors, strict=True)
    ]
    return Column(header, texts, shown_errors)


def counts(header: str, values: Sequence[int]) -> Column:
    return Column(header, [Numeral(f"{value:,}") for value in values])


def _decimals(number: float, significant: int) -> int:
    return significant - 1 - math.floor(math.log10(number))


def _rounded(value: float, decimals: int) -> Numeral:
    if abs(value) >= _LARGEST_FIXED or _ROUNDING_NOISE < abs(value) < 10.0**-_MOST_DECIMALS:
        return Numeral(f"{value:.2e}")
    return Numeral(f"{value:z.{decimals}f}")


def _rounded_error(error: float, decimals: int, *, with_exponent: bool) -> Numeral:
    """An error too small to show rounds to zero, unless its estimate is as small."""
    if with_exponent or error >= _LARGEST_FIXED:
        return Numeral(f"({error:.1e})")
    return Numeral(f"({error:.{decimals}f})")
