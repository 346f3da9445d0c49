"""Polars and pandas frames."""

import json
from collections.abc import Iterable
from typing import Any

import polars as pl

from ...common.errors import InputError
from ...common.text import quoted
from ..raw_table import RawTable, Wanted, mixed_column


def read_polars(frame: pl.DataFrame | pl.LazyFrame, wanted: Wanted) -> RawTable:
    header = frame.collect_schema().names()
    columns = [pl.nth(index).alias(name) for name, index in wanted.locate(header).items()]
    return RawTable(pl.DataFrame(list(map(_plain, frame.lazy().select(columns).collect()))))


def _plain(column: pl.Series) -> pl.Series:
    """The column without its Arrow extension type. In Parquet, a pandas Period is a count from 1970."""
    kind = column.dtype
    if not isinstance(kind, pl.BaseExtension):
        return column
    count: pl.Series = column.ext.storage()
    if kind.ext_name() != "pandas.period":
        return count
    frequency = json.loads(kind.ext_metadata() or "{}").get("freq", "")
    if frequency == "D":
        return count.cast(pl.Date)
    if frequency[:2] in ("Y-", "A-"):
        return count + 1970
    if frequency == "M" or frequency.startswith("Q-"):
        return counted_periods(count, frequency[0], 1970)
    raise InputError(f"the column {quoted(column.name)} holds pandas periods; save them as dates or text")


def arrow_column(column: Any) -> pl.Series:
    """An ordered dictionary of texts becomes an Enum, which keeps the order."""
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        return _plain(pl.DataFrame(pa.table({"": column})).to_series())
    values = _plain(pl.Series(column.cast(column.type.value_type)))
    if not column.type.ordered or values.dtype != pl.String or not column.num_chunks:
        return values
    return ordered(values, column.unify_dictionaries().chunk(0).dictionary.to_pylist())


def ordered(texts: pl.Series, levels: Iterable[str | None]) -> pl.Series:
    return texts.cast(pl.Enum([level for level in dict.fromkeys(levels) if level is not None]))


def counted_periods(count: pl.Series, letter: str, epoch: int) -> pl.Series:
    """Texts such as 2008M11, from a count of weeks, months, quarters or halves since the year `epoch`."""
    parts, number = {"W": 52, "M": 12, "Q": 4, "H": 2}[letter], pl.first().cast(pl.Int64)
    text = pl.format(f"{{}}{letter}{{}}", number // parts + epoch, number % parts + 1)
    return count.to_frame().select(text.alias(count.name)).to_series()


def read_frame(frame: Any, wanted: Wanted) -> RawTable:
    """Rows are named as the frame's own library names them."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return RawTable(read_polars(frame, wanted).frame, lambda row: f"the row at index {row}")
    if not (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        raise InputError(
            f"the data must be a path, several paths, or a polars or pandas frame, not {type(frame).__name__}"
        )
    # Panels in pandas often keep the unit and the period in the index.
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = {
        name: pandas_column(
            frame.iloc[:, index]
            if index < frame.shape[1]
            else frame.index.get_level_values(levels[index - frame.shape[1]]).to_series()
        )
        for name, index in wanted.locate([str(name) for name in (*frame.columns, *levels)]).items()
    }
    return RawTable(pl.DataFrame(columns), lambda row: f"the row at position {row} (from 0)")


def pandas_column(column: Any) -> pl.Series:
    kind = str(column.dtype)
    if (
        kind == "category"
        and column.cat.ordered
        and column.cat.categories.inferred_type in ("string", "interval")
    ):
        levels = pl.Series(list(map(str, column.cat.categories)), dtype=pl.String)
        return ordered(levels.gather(pl.Series(column.cat.codes.to_numpy()).replace(-1, None)), levels)
    if kind == "category" or kind.startswith("period"):
        codes, distinct = column.factorize()
        values = distinct.to_series()
        if kind == "category":
            values = values.astype(column.dtype.categories.dtype)
        if str(values.dtype).startswith("period"):
            values = values.map(_period_text).astype(object)
        return pandas_column(values).gather(pl.Series(codes).replace(-1, None))
    if kind != "object" and not kind.startswith("interval"):
        try:
            return _plain(pl.Series(column))
        except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError):
            pass
    return mixed_column(column.astype(object).where(column.notna(), None).tolist())


def _period_text(period: Any) -> str:
    """A week prints as a range of dates, which is named by its first."""
    return str(period).partition("/")[0]
