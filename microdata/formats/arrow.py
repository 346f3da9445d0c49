"""Parquet files, and Arrow's own: Feather and the IPC stream."""

import io
from pathlib import Path
from typing import Any

import polars as pl

from ..raw_table import RawTable, Wanted
from .content import refusing_damage
from .frames import arrow_column, read_polars

ARROW = (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")


def read_parquet(source: Path | bytes, wanted: Wanted) -> RawTable:
    def opened() -> Any:
        return source if isinstance(source, Path) else io.BytesIO(source)

    with refusing_damage("Parquet file"):
        scan = pl.scan_parquet(opened(), glob=False, hive_partitioning=False)
        frame, header = read_polars(scan, wanted).frame, scan.collect_schema().names()
        for name, index in wanted.locate(header).items():
            if frame[name].dtype == pl.Categorical:  # polars does not see that pandas and R declare an order
                from pyarrow import parquet

                with parquet.ParquetFile(opened()) as file:
                    if getattr(file.schema_arrow.field(index).type, "ordered", False):
                        frame = frame.with_columns(arrow_column(file.read([header[index]])[0]).alias(name))
        return RawTable(frame)


def read_arrow(content: bytes, wanted: Wanted) -> RawTable:
    import pyarrow as pa
    from pyarrow import feather

    with refusing_damage("Arrow file"):
        source = pa.BufferReader(content)
        if content.startswith(b"FEA1"):
            table = feather.read_table(source)
        else:
            open_table = pa.ipc.open_file if content.startswith(b"ARROW1") else pa.ipc.open_stream
            table = open_table(source).read_all()
        places = wanted.locate(table.column_names)
        return RawTable(pl.DataFrame({name: arrow_column(table[index]) for name, index in places.items()}))
