"""IPUMS extracts, in fixed width or CSV, with their DDI codebooks."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import polars as pl

from ...common.errors import InputError
from ...common.text import quoted
from ..columns.codes import means_missing
from ..options import Reading
from ..raw_table import RawTable, Wanted
from .content import file_content, refusing_damage
from .delimited import read_delimited

# A continuous variable's codes are given in prose, as "9999 = N.I.U.", "996: Missing" or "-8 Missing".
# Without the equals sign, a year says when the variable is missing.
_CODE_IN_PROSE = re.compile(
    r"(?<![0-9])(?<![0-9][.,-])(?!(?:19|20)[0-9]{2}\b(?!\s*=))"
    r"(-?[0-9](?:[0-9,]*[0-9])?(?:\.[0-9]+)?)(?:\s*=\s*)?([^=0-9\n]*?)(?=-?[0-9]|=|\n|$)"
)


@dataclass(frozen=True)
class _Variable:
    name: str
    start: int  # from 0
    end: int
    decimals: int
    numeric: bool
    labels: dict[float, str]
    missing: list[float]


def is_codebook(content: bytes) -> bool:
    return re.match(rb"(?:\xef\xbb\xbf)?\s*<", content) is not None and b"codeBook" in content[:2000]


def find_codebook(data: Path, reading: Reading) -> bytes | None:
    """The codebook that was named, or else the one beside the data."""
    if reading.codebook:
        content = file_content(Path(os.path.expanduser(reading.codebook)))
        if not is_codebook(content):
            raise InputError(
                f"`codebook` {quoted(reading.codebook)} is not a DDI codebook, the extract's .xml"
            )
        return content
    beside = codebook_beside(data)
    return file_content(beside) if beside else None


def codebook_beside(data: Path) -> Path | None:
    beside = data.parent / f"{_stem(data)}.xml"
    return (
        beside if beside.is_file() and beside.stat().st_size and is_codebook(file_content(beside)) else None
    )


def find_extract(codebook: Path) -> Path:
    for ending in (".dat.gz", ".dat", ".csv.gz", ".csv"):
        if (path := codebook.with_name(_stem(codebook) + ending)).is_file():
            return path
    raise InputError(
        f"{quoted(codebook)} is a codebook with no {quoted(_stem(codebook) + '.dat.gz')} or .csv.gz beside "
        "it; name the data file, and give this one to `codebook`"
    )


def read_extract(content: bytes, codebook: bytes, wanted: Wanted, reading: Reading) -> RawTable:
    variables = _variables(codebook)
    names = [variable.name for variable in variables]
    if wanted.score(re.split(r"[,;\t]", content[:100_000].decode("latin-1").partition("\n")[0])):
        table = read_delimited(content, wanted, reading)  # in CSV the decimals are written out
        places = Wanted((), tuple(table.frame.columns)).locate(names)
    else:
        reading.refuse_unused("a fixed-width extract", "codebook")
        places = wanted.locate(names)
        lines = _lines(content, max(variable.end for variable in variables))
        columns = {name: _field(lines, variables[index]) for name, index in places.items()}
        table = RawTable(pl.DataFrame(columns), lambda row: f"line {row + 1}", separator=",")
    labels = {name: variables[index].labels for name, index in places.items()}
    return replace(table, labels=labels, missing={name: variables[i].missing for name, i in places.items()})


def _stem(path: Path) -> str:
    return re.sub(r"(\.(dat|csv|xml))?(\.(gz|zip|bz2|xz))?$", "", path.name, flags=re.IGNORECASE)


def _variables(codebook: bytes) -> list[_Variable]:
    with refusing_damage("codebook"):
        root = ElementTree.fromstring(codebook)
        if any(each.get("type") == "hierarchical" for each in root.iterfind(".//{*}fileStrc")):
            raise InputError(
                "the extract is hierarchical, with household and person records; request it from IPUMS again "
                "with the rectangular structure"
            )
        variables = [_variable(node) for node in root.iterfind(".//{*}dataDscr/{*}var")]
    if not variables:
        raise InputError("the codebook describes no variables; download the extract's DDI (.xml) again")
    return variables


def _variable(node: ElementTree.Element) -> _Variable:
    location, decimals = next(node.iterfind("{*}location")), int(node.get("dcml", "0"))

    def value(code: str) -> float:
        return float(code) if "." in code else int(code) / int(10**decimals)

    labels = {
        value(code): each.findtext("{*}labl", "")
        for each in node.iterfind("{*}catgry")
        if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code := each.findtext("{*}catValu", "").strip())
    }
    prose = _CODE_IN_PROSE.findall(node.findtext("{*}codInstr", ""))
    return _Variable(
        name=node.get("name") or node.attrib["ID"],
        start=int(location.attrib["StartPos"]) - 1,
        end=int(location.attrib["EndPos"]),
        decimals=decimals,
        numeric=all(each.get("type") != "character" for each in node.iterfind("{*}varFormat")),
        labels=labels,
        missing=[value(code.replace(",", "")) for code, meaning in prose if means_missing(meaning)],
    )


def _lines(content: bytes, width: int) -> pl.Series:
    text = content.rstrip(b"\r\n\x1a").decode("latin-1")
    lines = pl.Series([text]).str.split("\n").explode().str.strip_chars_end("\r")
    if (wrong := (lines.str.len_chars() != width).arg_true()).len():
        raise InputError(
            f"line {wrong[0] + 1} has {len(lines[wrong[0]])} characters but the codebook describes {width}; "
            "the file is cut short, or the codebook is that of another extract"
        )
    return lines


def _field(lines: pl.Series, variable: _Variable) -> pl.Series:
    text = lines.str.slice(variable.start, variable.end - variable.start).str.strip_chars()
    if not variable.numeric:
        return text
    whole = text.cast(pl.Int64, strict=False)
    unread = whole.is_null() & (text != "")
    pointed = text.str.contains(r"^-?([0-9]+\.[0-9]*|\.[0-9]+)$") if unread.any() else unread
    if (wrong := (unread & ~pointed & (text != ".")).arg_true()).len():
        raise InputError(
            f"{quoted(variable.name)} holds {quoted(text[wrong[0]])} in line {wrong[0] + 1}, which is not a "
            "number; the codebook may be that of another extract"
        )
    # NumPy's division is rounded correctly, so it gives the very floats that the digits of a CSV do.
    implied = (
        pl.Series(whole.to_numpy() / 10**variable.decimals).fill_nan(None) if variable.decimals else whole
    )
    # A decimal point that is written overrides the implied one.
    return (
        implied.cast(pl.Float64).fill_null(text.cast(pl.Float64, strict=False)) if pointed.any() else implied
    )
