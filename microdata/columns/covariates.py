"""Covariates: each a column of numbers, or of categories that become indicators."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from ...common.errors import InputError
from ...common.text import quoted
from ..arrays import Covariate
from ..options import Reading
from ..raw_table import MIXED, RawTable
from .codes import ABSENT, as_code, says_only_missing
from .names import read_names
from .units import labelled, natural

AS_CATEGORIES = "i."  # before a column's name, as in Stata
MOST_CATEGORIES = 100
# Perhaps with a sign or a currency, but not a band such as 25-34, <5 or 65+.
_CURRENCY = "(USD|EUR|GBP|CHF)?"
_NUMERAL = rf"^[^\pL0-9<>]*{_CURRENCY}\s*[0-9][0-9.,'\u2019\s]*([eE][+-]?[0-9]+)?[^\pL0-9+]*{_CURRENCY}$"


def column_of(covariate: str) -> str:
    return covariate.removeprefix(AS_CATEGORIES)


def numeric_covariates(table: RawTable, names: Sequence[str], reading: Reading) -> list[str]:
    """Those whose values, or else whose labels, are mostly numerals."""
    return [name for name in names if name == column_of(name) and _holds_numbers(table, name, reading)]


def _holds_numbers(table: RawTable, name: str, reading: Reading) -> bool:
    column, labels = table.frame[name], table.labels.get(name, {})
    if column.dtype.is_numeric() and not labels:
        return True
    cells = column.unique()
    if cells.dtype == MIXED:
        cells = cells.struct["text"].fill_null(cells.struct["number"].cast(pl.String))
    elif cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
        return True  # for the reader of numbers to refuse
    texts = cells.cast(pl.String).str.strip_chars().drop_nulls()
    if labels:
        named = (labels.get(code, text) if (code := as_code(text)) is not None else text for text in texts)
        texts = pl.Series([text for text in named if not says_only_missing(text)], dtype=pl.String)
    numerals = texts.filter(~texts.str.contains(ABSENT) & ~texts.is_in(reading.missing)).str.contains(
        _NUMERAL
    )
    # A few numerals beside a word, as in 0, 1, 2, 3+, are categories.
    return numerals.all() or (len(numerals) >= 20 and 2 * numerals.sum() > len(numerals))


def read_categories(table: RawTable, name: str, reading: Reading) -> Covariate:
    if (count := table.frame[name].n_unique()) > 10 * MOST_CATEGORIES:
        raise _too_many(name, count)
    names, declared = read_names(table.frame[name]), table.missing.get(name, ())
    labels = labelled(names.texts, table.labels.get(name, {}))
    words = [code for code in reading.missing if as_code(code) is None]
    known = {
        text: label
        for text, label in zip(names.texts, labels, strict=True)
        if label.casefold() == "none"  # an answer, as for schooling
        or not (
            re.match(ABSENT, text) or says_only_missing(label) or as_code(text) in declared or text in words
        )
    }
    spellings = {label.casefold(): label for label in sorted(known.values())}  # case makes no category
    levels = sorted(spellings.values(), key=natural)
    if len(levels) > MOST_CATEGORIES:
        raise _too_many(name, len(levels))
    codes = [
        levels.index(spellings[known[text].casefold()]) if text in known else np.nan for text in names.texts
    ]
    return Covariate(name, np.array(codes, float)[names.of_row], tuple(levels))


def _too_many(name: str, count: int) -> InputError:
    return InputError(
        f"the covariate {quoted(name)} has {count:,} categories, and at most {MOST_CATEGORIES} can be "
        "balanced; group them, or write it as numbers"
    )
