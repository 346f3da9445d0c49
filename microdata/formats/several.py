"""Several files, a glob or a folder, as one table."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from ...common.errors import InputError
from ...common.text import counted, listed, quoted
from ..columns.codes import declared_codes, says_only_missing
from ..columns.scales import decoded
from ..options import Reading
from ..raw_table import MIXED, RawTable, Wanted, as_mixed, fold
from .files import read_file

_DATA = re.compile(
    r"\.(csv|tsv|tab|dat|txt|parquet|pq|feather|arrows?|ipc|dta|z?sav|por|xpt|sas7bdat|rds|rda|rdata|ods"
    r"|xls[xmb]?)(\.(gz|bz2|xz|zip))?$",
    re.IGNORECASE,
)
_MOST_NOTES = 12


def read_files(names: Sequence[str | os.PathLike[str]], wanted: Wanted, reading: Reading) -> RawTable:
    notes: list[str] = []
    paths = [path for name in names for path in _expand(os.path.expanduser(name), notes)]
    if len(names) == 1 and paths == [Path(os.path.expanduser(names[0]))]:
        return read_file(paths[0], wanted, reading)
    real = list(map(os.path.realpath, paths))
    if len(set(real)) < len(real):
        twice = next(path for index, path in enumerate(paths) if real[index] in real[:index])
        raise InputError(f"the file {quoted(twice)} is given twice, so its rows would count double")
    root = os.path.commonpath([os.path.abspath(path.parent) for path in paths])
    parts = {os.path.relpath(path, root): _read_part(path, wanted, reading) for path in paths}
    for column in (*wanted.required, *wanted.optional):
        books = [
            (part.labels.get(column) or {}, set(part.missing.get(column, ()))) for part in parts.values()
        ]
        if any(book != books[0] for book in books):
            amounts = column in wanted.numeric
            parts = {name: _by_its_own_codes(part, column, amounts=amounts) for name, part in parts.items()}
    remarks = [f"In {quoted(name)}: {note}" for name, part in parts.items() for note in part.notes]
    if len(remarks) > _MOST_NOTES:
        remarks[_MOST_NOTES:] = [
            f"The other files have {counted(len(remarks) - _MOST_NOTES, 'more such note')}."
        ]
    read = f"Read {counted(len(parts), 'file')} as one table: {listed(list(parts), 6)}."
    return replace(_stacked(parts), notes=(read, *notes, *remarks))


def _expand(name: str, notes: list[str]) -> list[Path]:
    """A name that exists is never a pattern."""
    if not os.path.lexists(name) and re.search(r"[*?[]", name):
        found = [Path(each) for each in sorted(glob.glob(name, recursive=True))]
        files = [path for path in found if not path.is_dir() and not _is_hidden(path)]
        if data := [path for path in files if path.suffix.lower() != ".xml"] or files:
            return data
        if not found:
            raise InputError(f"no file matches {quoted(name)}")
        return [path for folder in found for path in _expand(str(folder), notes)]
    if not name or not os.path.isdir(name):
        return [Path(name)]
    entries = _entries(Path(name))
    kinds = {
        path: kind[1].lower() for path in entries if (kind := _DATA.search(path.name)) and path.is_file()
    }
    if set(kinds.values()) - {"txt"}:  # beside other data, text is a description
        kinds = {path: kind for path, kind in kinds.items() if kind != "txt"}
    if len(set(kinds.values())) != 1:
        held = f"files of the kinds {listed(sorted(set(kinds.values())))}" if kinds else "no data file"
        raise InputError(
            f"the folder {quoted(name)} holds {held}; name the files, or a pattern such as "
            f"{quoted(os.path.join(name, '*.' + min(kinds.values(), default='csv')))}"
        )
    if others := [path.name for path in entries if path not in kinds and path.suffix.lower() != ".xml"]:
        notes.append(f"Did not read {listed(others, 6)} in the folder {quoted(name)}.")
    return list(kinds)


def _is_hidden(path: Path) -> bool:
    """Such as Spark's _SUCCESS and Excel's ~$ lock files."""
    return path.name.startswith((".", "~$")) or (path.name.startswith("_") and not _DATA.search(path.name))


def _entries(folder: Path) -> list[Path]:
    """Other folders than partitions such as year=2010 are not entered, as they may hold copies."""
    try:
        entries = sorted(path for path in folder.iterdir() if not _is_hidden(path))
    except OSError as error:
        raise InputError(f"cannot read {quoted(folder)}: {error.strerror}") from None
    return [
        each
        for path in entries
        for each in (_entries(path) if "=" in path.name and path.is_dir() else [path])
    ]


def _read_part(path: Path, wanted: Wanted, reading: Reading) -> RawTable:
    """A column that the file lacks may stand in its path, as in year=2010/part-0.parquet."""
    keys = {
        fold(key): unquote(value)
        for key, is_key, value in (p.partition("=") for p in path.parts[:-1])
        if is_key
    }
    in_path = {name: keys[fold(name)] for name in wanted.required if fold(name) in keys}
    required = tuple(name for name in wanted.required if name not in in_path)
    try:
        part = read_file(
            path, replace(wanted, required=required, optional=(*wanted.optional, *in_path)), reading
        )
    except InputError as error:
        raise InputError(f"in {quoted(path)}, {error}") from None
    added = {
        name: pl.lit(None if value == "__HIVE_DEFAULT_PARTITION__" else value, pl.String)
        for name, value in in_path.items()
        if name not in part.frame.columns
    }
    return replace(part, frame=part.frame.with_columns(**added))


def _by_its_own_codes(part: RawTable, name: str, *, amounts: bool) -> RawTable:
    """The file with its missing-value codes blanked, since in another file they may be values."""
    if name not in part.frame.columns or not (part.labels.get(name) or part.missing.get(name)):
        return part
    notes = list(part.notes)
    part = decoded(part, name, notes) if amounts else part
    column, labels = part.frame[name], part.labels.get(name, {})
    numbers = (column.struct["number"] if column.dtype == MIXED else column).cast(pl.Float64, strict=False)
    if amounts:
        codes = declared_codes(part, name, numbers)
    else:
        codes = [*part.missing.get(name, ()), *(code for code in labels if says_only_missing(labels[code]))]
    if (hits := numbers.is_in(list(map(float, codes))).fill_null(False)).any():
        found = ", ".join(f"{code:.15g}" for code in numbers.filter(hits).unique().sort())
        notes.append(f"Took {found} in {quoted(name)} as missing, in {counted(int(hits.sum()), 'row')}.")
    return replace(
        part,
        frame=part.frame.with_columns(pl.when(~hits).then(column).alias(name)),
        labels={**part.labels, name: {code: label for code, label in labels.items() if code not in codes}},
        missing={**part.missing, name: ()},
        notes=tuple(notes),
    )


def _stacked(parts: Mapping[str, RawTable]) -> RawTable:
    names, tables = list(parts), list(parts.values())
    firsts = [0, *accumulate(len(table.frame) for table in tables)]
    places = [table.place for table in tables]

    def place(row: int) -> str:
        part = int(np.searchsorted(firsts, row, side="right")) - 1
        return f"{places[part](row - firsts[part])} of {quoted(names[part])}"

    columns = list(dict.fromkeys(name for table in tables for name in table.frame.columns))
    separators = {table.separator for table in tables}
    return RawTable(
        pl.DataFrame({name: _column(name, tables) for name in columns}),
        place,
        labels={name: _labels(name, parts) for name in columns},
        missing=tables[0].missing,  # those that are left are the same in all
        date_formats=tables[0].date_formats,
        separator=";" if ";" in separators else separators.pop() if len(separators) == 1 else None,
    )


def _column(name: str, tables: Sequence[RawTable]) -> pl.Series:
    pieces = [
        table.frame.get_column(name, default=pl.Series(name, [None] * len(table.frame))) for table in tables
    ]
    kinds = {piece.dtype for piece in pieces if len(piece)} - {pl.Null()}
    if len(kinds) > 1:
        return pl.concat(map(as_mixed, pieces))
    kind = kinds.pop() if kinds else pl.String()
    return pl.concat(piece.cast(kind) if len(piece) else pl.Series(name, dtype=kind) for piece in pieces)


def _labels(column: str, parts: Mapping[str, RawTable]) -> dict[float, str]:
    """Stata's encode numbers each file's names afresh, so one code may be two units."""
    labels: dict[float, tuple[str, str]] = {}
    for name, part in parts.items():
        for code, label in part.labels.get(column, {}).items():
            known, where = labels.setdefault(code, (label, name))
            if fold(known) != fold(label):
                raise InputError(
                    f"the code {code:.15g} of {quoted(column)} means {quoted(known)} in {quoted(where)} but "
                    f"{quoted(label)} in {quoted(name)}; code the files alike, or save the column as text"
                )
    return {code: label for code, (label, _) in labels.items()}
