"""Stored columns as arrays of numbers, with the rows on the last axis and NaN for what is absent."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...solvers.sample import Floats
from . import positional
from .entries import EFFECT, EFFECTS, OWN_MEASURES, TRUE_EFFECT, Entry

# A plain column is (rows,), (entries, rows) or (periods, entries, rows). A named number is (rows,).
Key = str | Entry
Columns = dict[Key, Floats]

NAMED_EFFECTS, NAMED_SCORES = "named_effects", "named_scores"


def as_array(column: pa.Array) -> Floats:
    """Numbers, or lists of them. Lists are padded to the longest."""
    if not pa.types.is_list(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False), np.float64)
    entries, lengths = as_array(column.flatten()), list_lengths(column)
    shape = (*entries.shape[:-1], len(column), int(lengths.max(initial=0)))
    if (lengths < shape[-1]).any():
        padded = np.full(shape, np.nan)
        padded[..., np.arange(shape[-1]) < lengths[:, None]] = entries
        entries = padded
    return np.moveaxis(entries.reshape(shape), -1, 0)


def list_lengths(column: pa.Array) -> np.ndarray:
    return np.asarray(column.value_lengths().fill_null(0), np.int64)


def stored_in(key: Key) -> list[str]:
    """The columns of the result files that may hold it. Of a named number, that of format 4 comes last."""
    if isinstance(key, str):
        return [key]
    if key.source == EFFECTS:
        return [*positional.EFFECT_COLUMNS, NAMED_EFFECTS]
    if key.source == OWN_MEASURES:
        return [positional.OWN_COLUMN, NAMED_SCORES]
    return [*(name for name, entry in positional.SCORE_COLUMNS.items() if entry == key), NAMED_SCORES]


def filled(rows: pa.Table) -> dict[Key, pa.Array]:
    """The columns that are not all null, with one for each named number, whichever format stored it."""
    if NAMED_EFFECTS in rows.column_names and not rows[NAMED_EFFECTS].null_count:
        rows = rows.select([name for name in rows.column_names if name not in positional.EFFECT_COLUMNS])
    found: dict[Key, pa.Array] = {}
    for name, column in zip(rows.column_names, rows.columns, strict=True):
        if column.null_count < len(column):
            for key, values in _split(name, column.combine_chunks()):
                found[key] = pc.coalesce(found[key], values) if key in found else values
    return found


def _split(name: str, column: pa.Array) -> Iterator[tuple[Key, pa.Array]]:
    if name == NAMED_EFFECTS:
        for (statistic, period), numbers in _by_labels(column):
            for entry, values in zip((EFFECT, TRUE_EFFECT), numbers, strict=True):
                yield entry.at(statistic, period), values
    elif name == NAMED_SCORES:
        for labels, (values,) in _by_labels(column):
            yield Entry(*labels), values
    elif name in positional.EFFECT_COLUMNS:
        for statistic, values in zip(positional.STATISTICS, as_array(column), strict=True):
            yield positional.EFFECT_COLUMNS[name].at(statistic), _with_nulls(values)
    elif name == positional.OWN_COLUMN:
        for measure in column.keys.unique().to_pylist():
            yield Entry(OWN_MEASURES, measure), pc.map_lookup(column, measure, "first")
    else:
        yield positional.SCORE_COLUMNS.get(name, name), column


def _by_labels(column: pa.Array) -> Iterator[tuple[list[str], list[pa.Array]]]:
    """From lists of records: each distinct set of their text fields, with an array for each other field."""
    fields, lengths = column.flatten().flatten(), list_lengths(column)
    labels = [each for each in fields if pa.types.is_string(each.type)]
    numbers = np.array([as_array(each) for each in fields[len(labels) :]])
    count = int(lengths[0])
    if (lengths == count).all() and all(each[count:].equals(each[: len(each) - count]) for each in labels):
        # As is usual, every row has the same records. Matching their labels one by one is much slower.
        examples, table = np.arange(count), numbers.reshape(len(numbers), len(column), count).swapaxes(1, 2)
    else:
        codes, count = _label_codes(labels)
        examples, table = np.empty(count, np.int64), np.full((len(numbers), count, len(column)), np.nan)
        examples[codes] = np.arange(len(codes))
        table[:, codes, np.arange(len(column)).repeat(lengths)] = numbers
    for code, example in enumerate(examples.tolist()):
        yield [label[example].as_py() for label in labels], list(map(_with_nulls, table[:, code]))


def _label_codes(labels: list[pa.Array]) -> tuple[np.ndarray, int]:
    """A number from 0 for each record, which is the same where the labels are; and how many there are."""
    codes = np.zeros(len(labels[0]), np.int64)
    for label in labels:
        encoded = label.dictionary_encode(null_encoding="encode")
        codes = codes * len(encoded.dictionary) + encoded.indices.to_numpy()
    distinct = pa.array(codes).dictionary_encode()
    return distinct.indices.to_numpy(), len(distinct.dictionary)


def _with_nulls(values: Floats) -> pa.Array:
    return pa.array(np.ascontiguousarray(values), from_pandas=True)
