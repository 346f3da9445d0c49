"""Rows are shared, and an error's text may hold a path of the machine that raised it."""

import re

import pyarrow as pa

MESSAGE_COLUMNS = ("message", "inference_failure")

_ROOT = r"(?:/|[A-Za-z]:[\\/]|\\\\)"
# The folders of an absolute path. Between quotes their names may hold any spaces, and elsewhere two.
_FOLDERS = re.compile(
    rf"""(?<=['"]){_ROOT}[^'"\n]*[\\/](?=[^'"\n]*['"])"""
    rf"""|(?<![\w.:/\\)\]]){_ROOT}(?:[^\s'"\\/]+(?: \w[\w.-]*){{0,2}}?[\\/]+)+"""
)


def without_folders(text: str) -> str:
    """The text with each absolute path cut down to its last name, as in ".../data.csv"."""
    return _FOLDERS.sub(".../", text)


def with_portable_messages(rows: pa.Table) -> pa.Table:
    for column in MESSAGE_COLUMNS:
        if rows[column].null_count < len(rows):
            texts = [text and without_folders(text) for text in rows[column].to_pylist()]
            rows = rows.set_column(rows.schema.get_field_index(column), column, pa.array(texts, pa.string()))
    return rows
