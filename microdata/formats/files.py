"""Tell a file's format from its content, whatever its name, and hand it to that format's reader."""

import re
from pathlib import Path

from ...common.errors import InputError
from ...common.text import quoted
from ..options import Reading
from ..raw_table import RawTable, Wanted
from .arrow import ARROW, read_arrow, read_parquet
from .content import file_content
from .delimited import read_delimited
from .excel import read_excel
from .ipums import find_codebook, find_extract, is_codebook, read_extract
from .r_files import read_r
from .statistical import read_statistical, statistical_format

_R = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n")
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TEXT_OPTIONS = ("encoding", "separator", "header_row")


def read_file(path: Path, wanted: Wanted, reading: Reading) -> RawTable:
    in_place = _is_parquet(path)  # so that other columns stay on the disk
    content = b"" if in_place else file_content(path)
    if in_place or content.startswith(b"PAR1"):
        reading.refuse_unused("a Parquet file")
        return read_parquet(content or path, wanted)
    if content.startswith(ARROW):
        reading.refuse_unused("an Arrow file")
        return read_arrow(content, wanted)
    if content.startswith(_WORKBOOK):
        reading.refuse_unused("a workbook", "sheet", "header_row")
        return read_excel(content, wanted, reading)
    if kind := statistical_format(content):
        reading.refuse_unused(f"a file of {kind.program}", "encoding")
        return read_statistical(content, kind, wanted, reading)
    if _R.match(content):
        is_workspace = content.startswith(b"RD")
        options = ("encoding", "sheet") if is_workspace else ("encoding",)
        reading.refuse_unused("this R file", *options)
        return read_r(content, wanted, reading)
    if is_codebook(content):
        reading.refuse_unused("a codebook given as the data", *_TEXT_OPTIONS)
        return read_extract(file_content(find_extract(path)), content, wanted, reading)
    reading.refuse_unused("a text file", "codebook", *_TEXT_OPTIONS)
    if codebook := find_codebook(path, reading):
        return read_extract(content, codebook, wanted, reading)
    if re.match(rb"[HP]?[0-9.-]{12,}\r?\n", content):
        raise InputError(
            f"{quoted(path)} has fixed-width records and no column names; put its DDI codebook (.xml) "
            "beside it under the same name, or give it with `codebook`"
        )
    return read_delimited(content, wanted, reading)


def _is_parquet(path: Path) -> bool:
    try:
        if not path.is_file():  # a pipe can be read only once
            return False
        with path.open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False
