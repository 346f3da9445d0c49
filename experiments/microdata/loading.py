"""From a file or a frame to checked arrays."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...solvers import InputError
from ...solvers.sample import Floats
from .figures import read_numbers
from .files import read_file
from .frames import read_frame
from .options import Reading
from .periods import Periods, order_periods
from .phrases import counted, quoted
from .table import Table, Wanted, fold
from .units import Units, name_units, tidy

Indices = NDArray[np.int64]

_MOST_NAMES = 50_000
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|.* total", re.IGNORECASE)
_NO_UNIT = re.compile(r"|\.[a-z]?")
_NO_PERIOD = re.compile(r"|\.[a-z]?|n/?a|na[nt]|null|none|<na>|#n/a", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Microdata:
    """A long table, to be given to `select_case`. `values` (n, d) and `weights` (n,) are NaN if missing."""

    units: Units
    periods: Periods
    outcomes: tuple[str, ...]
    unit_of_row: Indices
    period_of_row: Indices
    values: Floats
    weights: Floats | None
    notes: tuple[str, ...]


def load_microdata(
    data: Any,
    *,
    unit: str,
    time: str,
    outcomes: Sequence[str],
    weight: str | None = None,
    reading: Reading = Reading(),  # noqa: B008 (it is frozen)
) -> Microdata:
    """Read the named columns of `data`: a path, or a polars or pandas frame."""
    outcomes = (outcomes,) if isinstance(outcomes, str) else tuple(outcomes)
    if not outcomes:
        raise InputError("name at least one outcome column")
    figures = (*outcomes, *([] if weight is None else [weight]))
    table = read_table(data, Wanted((unit, time, *figures)), reading)
    table, unit_names, period_names = _observations(table, unit, time)

    units, unit_index, unit_notes = name_units(unit, unit_names.texts, table.labels.get(unit, {}))
    periods, period_index, period_notes = order_periods(
        time, period_names.texts, reading.date_order, lambda text: table.place(period_names.first_row(text))
    )
    unit_of_row, period_of_row = (
        np.array(unit_index)[unit_names.of_row],
        np.array(period_index)[period_names.of_row],
    )
    numbers, number_notes = read_numbers(table, figures, reading, coded=outcomes)
    weights = None if weight is None else numbers[weight].to_numpy()
    if weights is not None and (negative := np.flatnonzero(weights < 0)).size:
        row = int(negative[0])
        raise InputError(
            f"the weight {quoted(weight)} is negative in {counted(len(negative), 'row')}, first in "
            f"{table.place(row)} ({weights[row]:g}, unit {quoted(units.codes[unit_of_row[row]])}, period "
            f"{periods.labels[period_of_row[row]]}); survey weights must be zero or more"
        )
    values = np.column_stack([numbers[name].to_numpy() for name in outcomes])
    notes = (*table.notes, *unit_notes, *period_notes, *number_notes)
    return Microdata(units, periods, outcomes, unit_of_row, period_of_row, values, weights, notes)


def read_table(data: Any, wanted: Wanted, reading: Reading) -> Table:
    is_path = isinstance(data, str | os.PathLike)
    return read_file(data, wanted, reading) if is_path else read_frame(data, wanted)


@dataclass(frozen=True, eq=False)
class _Names:
    """A column as its distinct tidy texts, in order of appearance, and each row's index among them."""

    texts: list[str]
    of_row: Indices

    def rows_like(self, pattern: re.Pattern[str]) -> NDArray[np.bool_]:
        return np.array([bool(pattern.fullmatch(text)) for text in self.texts])[self.of_row]

    def first_row(self, text: str) -> int:
        return int(np.argmax(self.of_row == self.texts.index(text)))


def _names(column: pl.Series) -> _Names:
    if column.dtype == pl.Struct({"number": pl.Float64, "text": pl.String}):
        column = column.struct["text"].fill_null(_float_text(column.struct["number"])).alias(column.name)
    elif column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        raise InputError(
            f"the column {quoted(column.name)} holds {column.dtype.base_type()} values, not names"
        )
    elif column.dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Boolean):
        column = column.cast(pl.String)
    distinct = column.unique(maintain_order=True)
    if len(distinct) > _MOST_NAMES:
        raise InputError(
            f"the column {quoted(column.name)} has {len(distinct):,} different values, too many for units or "
            "periods; name the column that groups the rows"
        )
    written = _float_text(distinct) if distinct.dtype.is_float() else distinct.cast(pl.String)
    of_row = column.replace_strict(distinct, range(len(distinct)), return_dtype=pl.Int64)
    return _Names([tidy(text or "") for text in written], of_row.to_numpy())


def _float_text(column: pl.Series) -> pl.Series:
    return column.fill_nan(None).cast(pl.String)


def _observations(table: Table, unit: str, time: str) -> tuple[Table, _Names, _Names]:
    """The table without its blank rows, totals, footnotes and repeated headers."""
    if table.frame.is_empty():
        raise InputError("the data has column names but no rows")
    units, periods = _names(table.frame[unit]), _names(table.frame[time])
    totals = units.rows_like(_TOTAL) | periods.rows_like(_TOTAL)
    headers = np.array([fold(text) == fold(time) for text in periods.texts])[periods.of_row]
    no_unit, no_period = units.rows_like(_NO_UNIT), periods.rows_like(_NO_PERIOD)
    unplaced = (no_unit | no_period) & ~totals
    kept = np.flatnonzero(~(totals | headers | unplaced))
    if len(kept) == len(totals):
        return table, units, periods
    unplaced[unplaced] = _hold_anything(table.frame.filter(unplaced))
    if unplaced.sum() >= len(kept):
        row = int(unplaced.argmax())
        raise InputError(
            f"most rows have no unit or no period, first {table.place(row)}, where "
            f"{quoted(unit if no_unit[row] else time)} is empty; every row needs both, so fill "
            "merged cells down"
        )
    notes = [
        f"Dropped {counted(int(rows.sum()), 'row')} {what}, first {table.place(int(rows.argmax()))}."
        for rows, what in (
            (totals, "of totals"),
            (headers, "repeating the column names"),
            (unplaced, "with no unit or no period"),
        )
        if rows.any()
    ]
    frame, place = table.frame[kept], table.place
    table = replace(table, frame=frame, place=lambda row: place(int(kept[row])), notes=(*table.notes, *notes))
    return table, _names(frame[unit]), _names(frame[time])


def _hold_anything(frame: pl.DataFrame) -> NDArray[np.bool_]:
    parts = [
        part
        for column in frame
        for part in (column.struct.unnest() if column.dtype == pl.Struct else [column])
    ]
    filled = [
        part.str.strip_chars() != "" if part.dtype == pl.String else part.is_not_null() for part in parts
    ]
    return np.asarray(np.any([part.fill_null(False).to_numpy() for part in filled], axis=0))
