"""Tell a file's format from its content, and hand it to that format's reader."""

import os
from pathlib import Path

import polars as pl

from ...solvers import InputError
from .frames import read_polars
from .options import Reading
from .phrases import quoted
from .table import Table, Wanted


def read_file(name: str | os.PathLike[str], wanted: Wanted, reading: Reading) -> Table:
    path = Path(name)
    if not path.is_file():
        raise InputError(f"there is no file {quoted(path)}")
    if path.suffix == ".parquet":
        return read_polars(pl.scan_parquet(path, glob=False), wanted)
    return read_polars(pl.scan_csv(path, glob=False, infer_schema=False), wanted)
