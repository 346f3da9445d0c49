"""Columns of numbers, however they are written."""

import re
from collections.abc import Sequence

import polars as pl

from ...common.errors import InputError
from ...common.text import counted, quoted
from ..options import Reading
from ..raw_table import MIXED, RawTable, as_floats, cast
from .codes import ABSENT, Role, as_code, without_codes
from .scales import as_scale, decoded

_CURRENCY = r"\p{Sc}|\b(?:USD|EUR|GBP|CHF)\b"
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_HEAD = 2000  # cells that usually show the decimal mark
_OTHER = {".": ",", ",": "."}


def read_numbers(
    table: RawTable,
    names: Sequence[str],
    reading: Reading,
    *,
    outcomes: Sequence[str] = (),
    covariates: Sequence[str] = (),
    keys: Sequence[str] = (),
) -> tuple[pl.DataFrame, dict[str, dict[float, str]], list[str]]:
    """Float columns with nulls where values are missing, the names of outcomes' values, and notes.

    `keys` are codes by nature, such as those of states, so none of their values is taken for a missing one.
    """
    notes: list[str] = []
    for name in names:
        table = decoded(table, name, notes)
    for name in outcomes:
        table = as_scale(table, name, reading)
    scales: dict[str, dict[float, str]] = {}
    parts = {name: _split(table.frame[name]) for name in names}
    words = [code.strip() for code in reading.missing if as_code(code) is None]
    texts, shown = {}, {}
    for name, (number, text) in parts.items():
        if text is not None and (plain := _plainly_written(text, words, reading.decimal)):
            values, shown[name] = plain
            parts[name] = (number.fill_null(values) if number.count() else values, None)
        elif text is not None:
            texts[name] = _tidy(text, words)
            shown[name] = _mark_shown(texts[name])
    columns = []
    for name, (number, _) in parts.items():
        if name in texts:
            mark = reading.decimal or shown[name] or _settle(table, texts[name], set(shown.values()))
            if not reading.decimal:
                notes += _mark_note(table, texts[name], mark, proven=bool(shown[name]))
            number = number.fill_null(_parse(table, texts[name], mark))
        number = (number.fill_nan(None) if number.is_nan().any() else number).alias(name)
        if name not in keys:
            role: Role = "outcome" if name in outcomes else "covariate" if name in covariates else "weight"
            number, scale = without_codes(table, number, role, reading.missing, notes)
            if scale:
                scales[name] = scale
        if (infinite := number.is_infinite()).any():
            remedy = "correct them" + (", or drop them with `missing='inf'`" if name in outcomes else "")
            raise InputError(
                f"{quoted(name)} is infinite in {counted(int(infinite.sum()), 'row')}, first in "
                f"{table.place(infinite.arg_true()[0])}; {remedy}"
            )
        columns.append(number)
    return pl.DataFrame(columns), scales, notes


def _split(column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
    """The cells that are numbers already, and those that are text."""
    kind = column.dtype
    if kind == MIXED:
        return column.struct["number"], column.struct["text"].alias(column.name)
    if kind.is_numeric() or kind in (pl.Boolean, pl.Null):
        return as_floats(column), None
    if kind in (pl.String, pl.Categorical, pl.Enum):
        return pl.repeat(None, len(column), dtype=pl.Float64, eager=True), column.cast(pl.String)
    raise InputError(f"the column {quoted(column.name)} holds {kind.base_type()} values, not numbers")


def _plainly_written(
    text: pl.Series, missing: Sequence[str], decimal: str | None
) -> tuple[pl.Series, str | None] | None:
    """The numbers and the mark that they show, if each is bare and in no doubt. Most large files are so."""
    mark = _mark_shown(text.head(_HEAD))
    pointed = decimal == "." or (decimal is None and mark == ".")
    if mark == "," or not (pointed or not text.str.contains(".", literal=True).any()):
        return None
    number = cast(text, pl.Float64())
    if (
        number.null_count() > text.null_count()
        and _tidy(text.filter(number.is_null()).unique(), missing).count()
    ):
        return None
    return number, mark


def _tidy(text: pl.Series, missing: Sequence[str]) -> pl.Series:
    """Null for what is missing, and otherwise the sign, digits and marks without their decoration."""
    odd = (~text.str.contains(r"^-?[0-9][0-9.,]*$") | text.is_in(missing)).arg_true()
    if odd.is_empty():
        return text
    cells, cell = text.gather(odd), pl.first().str.strip_chars()
    # Only one currency, as amounts in two do not belong on one scale.
    currency = next(iter(cells.str.extract(_CURRENCY, 0).drop_nulls().head(1)), "$")
    bare = (
        cell.str.replace(r'^(?:="(.*)"|\'(.*))$', "${1}${2}")  # a spreadsheet's marks of text
        .str.replace(rf"^([^0-9]*)(?:{re.escape(currency)})|{re.escape(currency)}([^0-9]*)$", "${1}${2}")
        .str.strip_chars()
        .str.replace(r"^[\u2212\u2013-]\s*", "-")
        .str.replace(r"^\(\s*(\d.*?)\s*\)$|^(\d.*)-$", "-${1}${2}")
    )
    tidied = pl.when(~cell.str.contains(ABSENT) & ~cell.is_in(missing)).then(bare)
    return text.clone().scatter(odd, cells.to_frame().select(tidied).to_series())


def _pattern(mark: str) -> str:
    """A number with this decimal mark. Its thousands may be grouped, in the Indian way too."""
    groups = "|".join(rf"(?:[{gap}][0-9]{{3}})+" for gap in (_OTHER[mark], r"\s", "'\u2019"))
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if mark == "." else ""
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}){indian}"
    return rf"^[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?$"


def _mark_shown(text: pl.Series) -> str | None:
    """The decimal mark that most cells call for, where some can be read in only one way."""
    for cells in (text.head(_HEAD), text):
        point, comma = (cells.str.contains(_pattern(mark)) for mark in ".,")
        points, commas = (point & ~comma).sum(), (comma & ~point).sum()
        if points or commas:
            return "." if points >= commas else ","
    return None


def _settle(table: RawTable, text: pl.Series, shown: set[str | None]) -> str:
    """The decimal mark of a column in which every marked number looks like 1,234 or 1.234."""
    marked = text.str.contains(_EITHER_WAY)
    if not marked.any():
        return "."
    row = marked.arg_true()[0]
    mark, others = text[row][-4], list(filter(None, shown))
    # Whatever writes 1,250 with its last zero as a decimal would not write 950 with none.
    grouped = text.filter(marked).str.ends_with("0").any() and text.str.contains(r"^-?[1-9][0-9]{0,2}$").any()
    if mark == "." and table.separator == "," and "," not in others and not grouped:
        return "."
    if len(others) == 1 and not (grouped and mark in others):
        return others[0]
    if not others and grouped and (mark == "," or table.separator == ";"):
        return _OTHER[mark]
    if not others and not grouped and mark == "." and table.separator != ";":
        return "."
    raise InputError(
        f"{quoted(text[row])} in {quoted(text.name)}, {table.place(row)}, could have a decimal mark or a "
        "thousands mark; say which is the decimal mark, with `decimal='.'` or `decimal=','`"
    )


def _mark_note(table: RawTable, text: pl.Series, mark: str, *, proven: bool) -> list[str]:
    """A note on the first number that the other mark would read otherwise, unless the reading is plain."""
    plain = proven or (mark == "." and table.separator == ",")
    suspects = text.str.contains(_OTHER[mark], literal=True) if plain else text.is_not_null()
    rows = suspects.arg_true().filter(text.filter(suspects).str.contains(_EITHER_WAY))
    if rows.is_empty():
        return []
    role = "decimal" if mark in text[rows[0]] else "thousands"
    return [
        f"Read {quoted(text[rows[0]])} in {quoted(text.name)}, {table.place(rows[0])}, as having a {role} "
        "mark; `decimal` changes that."
    ]


def _parse(table: RawTable, text: pl.Series, mark: str) -> pl.Series:
    pointed = text if mark == "." else text.str.replace(",", ".", literal=True)
    number = pointed.cast(pl.Float64, strict=False)
    if number.null_count() == text.null_count() and not text.str.contains(_OTHER[mark], literal=True).any():
        return number
    digits = text.str.replace_all(rf"[{_OTHER[mark]}\s'\u2019]", "").str.replace(",", ".", literal=True)
    valid = text.str.contains(_pattern(mark)) | ~number.is_finite().fill_null(True)
    number = digits.cast(pl.Float64, strict=False)
    wrong = (text.is_not_null() & (~valid | number.is_null())).arg_true()
    if not len(wrong):
        return number
    written = _split(table.frame[text.name])[1]
    assert written is not None
    cell = f"{quoted(text.name)} holds {quoted(written[wrong[0]])} in {table.place(wrong[0])}"
    others = f" (and {counted(len(wrong) - 1, 'more such cell')})" if len(wrong) > 1 else ""
    if text.gather(wrong[0]).str.contains(_pattern(_OTHER[mark])).all():
        raise InputError(
            f"{cell}{others}, but the decimal mark is taken to be {mark!r}; write all its numbers in one "
            "way, or set `decimal`"
        )
    raise InputError(
        f"{cell}{others}, which is not a number; correct it or, if it means missing, give it to `missing`"
    )
