"""A run's rows as arrays: a batch for each shape that the cells and methods give their columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...experiments.measures.columns import Columns, Key, as_array, list_lengths
from ...experiments.measures.monte_carlo import Ints


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows that did not fail, in order of pair and replication. `columns` lacks those that no row has."""

    pairs: Ints
    replications: Ints
    columns: Columns

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, rows: slice | np.ndarray) -> Self:
        columns = {name: column[..., rows] for name, column in self.columns.items()}
        return type(self)(self.pairs[rows], self.replications[rows], columns)


class FileRows(NamedTuple):
    pairs: Ints
    replications: Ints
    columns: dict[Key, pa.Array]


def gather(files: Sequence[FileRows], pair_count: int) -> tuple[Batch, ...]:
    """The files' columns are used up one by one, so that no row is held twice."""
    if not files:
        return ()
    shapes = _shapes(files, pair_count)
    widths = [np.zeros(pair_count, np.int64), *(width for shape in shapes.values() for width in shape)]
    _, examples, batch_of_pair = np.unique(widths, axis=1, return_index=True, return_inverse=True)
    pairs = np.concatenate([file.pairs for file in files])
    replications = np.concatenate([file.replications for file in files])
    order = np.lexsort((replications, pairs))
    batch_of_row, positions = batch_of_pair[pairs], np.empty_like(order)
    batches = {}
    for number in np.unique(batch_of_row):
        rows = order[batch_of_row[order] == number]
        positions[rows] = np.arange(len(rows))
        batches[number] = Batch(pairs[rows], replications[rows], {})
    moves = np.split(positions, np.cumsum([len(file.pairs) for file in files[:-1]], dtype=np.int64))
    del pairs, replications, order, batch_of_row, rows
    # Named numbers come last, since their small arrays share pages of memory that are freed only together.
    names = {name for file in files for name in file.columns}
    for name in sorted(names, key=lambda name: (not isinstance(name, str), str(name))):
        for file, places in zip(files, moves, strict=True):
            if name not in file.columns:
                continue
            values, numbers = as_array(file.columns.pop(name)), batch_of_pair[file.pairs]
            for number in np.unique(numbers):
                shape = [width[examples[number]] for width in shapes.get(name, [])]
                rows = numbers == number
                _place(batches[number], name, shape, values[*map(slice, shape), rows], places[rows])
        pa.default_memory_pool().release_unused()
    return tuple(batches.values())


def _shapes(files: Sequence[FileRows], pair_count: int) -> dict[Key, list[Ints]]:
    """For each column of lists, and each depth of them, every pair's longest."""
    shapes: dict[Key, list[Ints]] = {}
    for file in files:
        for name, column in file.columns.items():
            for depth, (pairs, lengths) in enumerate(_lengths(file.pairs, column)):
                if depth == len(shapes.setdefault(name, [])):
                    shapes[name].append(np.zeros(pair_count, np.int64))
                np.maximum.at(shapes[name][depth], pairs, lengths)
    return shapes


def _lengths(pairs: Ints, column: pa.Array) -> Iterator[tuple[Ints, Ints]]:
    if pa.types.is_list(column.type):
        yield pairs, (lengths := list_lengths(column))
        yield from _lengths(pairs.repeat(lengths), column.flatten())


def _place(batch: Batch, name: Key, shape: list[int], values: np.ndarray, places: Ints) -> None:
    if not np.isnan(values).all():
        if name not in batch.columns:
            batch.columns[name] = np.full((*shape, len(batch)), np.nan)
        batch.columns[name][tuple(map(slice, values.shape[:-1]))][..., places] = values
