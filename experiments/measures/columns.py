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
            yield positional.EFFECT_COLUMNS[name].at(statistic), pa.array(values, from_pandas=True)
    elif name == positional.OWN_COLUMN:
        for measure in column.keys.unique().to_pylist():
            yield Entry(OWN_MEASURES, measure), pc.map_lookup(column, measure, "first")
    else:
        yield positional.SCORE_COLUMNS.get(name, name), column


def _by_labels(column: pa.Array) -> Iterator[tuple[list[str], list[pa.Array]]]:
    """From lists of records: each distinct set of their text fields, with an array for each other field."""
    fields, owners = column.flatten().flatten(), np.arange(len(column)).repeat(list_lengths(column))
    labels = [each for each in fields if pa.types.is_string(each.type)]
    numbers = [as_array(each) for each in fields[len(labels) :]]
    codes = np.zeros(len(owners), np.int64)
    for label in labels:
        encoded = label.dictionary_encode(null_encoding="encode")
        codes = codes * len(encoded.dictionary) + encoded.indices.to_numpy()
    distinct = pa.array(codes).dictionary_encode()
    kinds, count = distinct.indices.to_numpy(), len(distinct.dictionary)
    examples, table = np.empty(count, np.int64), np.full((len(numbers), count, len(column)), np.nan)
    examples[kinds] = np.arange(len(kinds))
    table[:, kinds, owners] = numbers
    for kind, example in enumerate(examples.tolist()):
        arrays = [pa.array(values, from_pandas=True) for values in table[:, kind]]
        yield [label[example].as_py() for label in labels], arrays
