"""Codes for "no answer", which must never pass as values. One that is in doubt is kept, and named."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import polars as pl

from ...common.text import counted, quoted
from ..raw_table import RawTable, fold

Role = Literal["outcome", "covariate", "weight"]

# How programs write a missing value. A lone dash is left out: in an accounting format it is a zero.
ABSENT = (
    r"(?i)^(|n/?a|n\.a\.?|[+-]?nan|nat|null|none|missing|<na>|#n/a|#(null|ref|value|div/0|num)!|#name\?"
    r"|\\N|\.\.?|\.[a-z])$"
)
TRUTH_VALUES = {"false": 0, "true": 1, "f": 0, "t": 1, "no": 0, "yes": 1, "n": 0, "y": 1}

_NO_ANSWER = (
    r"n\.?i\.?u|not in universe|n/a|(not |in)applicable|does not apply|missing|unknown|blank|refus(ed|al)"
    r"|(don.?t|do not|does not) know|no (answer|response|data|information)|non-?response"
    r"|(state )?not (reported|stated|asked|available|ascertained|specified|identified|known)"
    r"|keine angabe|wei(ß|ss) nicht|trifft nicht zu|ne sait pas|sans objet|no sabe|no contesta"
)
_OWN_CODE = r"\W*(?:[0-9][0-9.,]*\W+)?"  # labels often repeat it, as in "[-1] No answer"
_CODE = re.compile(
    r"-[1-9]|[789]|-?(9+[0-9]|9{3,}[0-9]{2}|(?P<digit>[678])(?P=digit)+[0-9]?)|-?9+\.9*[0-9]|-9+0+"
)
# IPUMS fills these with nines where there is no amount to report, and a CSV extract does not say so.
# Each has at least this many digits.
_IPUMS_WIDTHS = {
    **dict.fromkeys(("inctot", "incearn", "hhincome", "ftotinc", "ftotval", "valueh"), 7),
    **dict.fromkeys(("incwage", "incbus", "incbus00", "incfarm", "incinvst", "incretir"), 6),
    **dict.fromkeys(("incss", "incwelfr", "incsupp", "incother"), 5),
}
_MOST_CODES = 12  # at one end of a column


def means_missing(label: str) -> bool:
    return re.match(rf"{_OWN_CODE}(?:{_NO_ANSWER})\b", label, re.IGNORECASE) is not None


def says_only_missing(label: str) -> bool:
    """A stricter `means_missing`, for names: Blank County is a place."""
    phrase = rf"(?:{_NO_ANSWER})(?: (?:values?|data|states?|years?))?\W*"
    return re.fullmatch(rf"{_OWN_CODE}(?:{phrase}(?:or )?)+", label[:200], re.IGNORECASE) is not None


def looks_like_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.15g}") is not None


def as_code(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def declared_codes(table: RawTable, name: str, numbers: pl.Series) -> list[float]:
    """The codes that the file itself declares or labels as missing, in a column of amounts."""
    labels = {float(code): label for code, label in sorted(table.labels.get(name, {}).items())}
    codes = [*table.missing.get(name, ()), *(code for code, label in labels.items() if means_missing(label))]
    if negative := [code for code in labels if code < 0]:
        unlabelled = numbers.filter(~numbers.is_in(list(labels))).unique()
        if len(unlabelled) > 2 and (unlabelled >= 0).all():  # in any language, these are no amounts
            codes += negative
    return codes


def without_codes(
    table: RawTable, column: pl.Series, role: Role, given: Sequence[str], notes: list[str]
) -> tuple[pl.Series, dict[float, str]]:
    """The column with nulls for its missing-value codes, and the labels of its values if all have one.

    `given` are the user's own codes, which apply to outcomes alone.
    """
    name, labels = column.name, table.labels.get(column.name, {})
    labels = {float(code): label for code, label in sorted(labels.items())}
    distinct = column.drop_nulls().unique() if labels else column.clear()
    unlabelled = distinct.filter(~distinct.is_in(list(labels)))
    codes = [code for code in map(as_code, given) if code is not None and role == "outcome"]
    if math.inf in codes:
        codes.append(-math.inf)
    codes += declared_codes(table, name, column)
    if role != "weight":
        codes += _ipums_codes(column)
    for code in dict.fromkeys(codes):
        if (hits := column == code).any():
            rows = counted(int(hits.sum()), "row")
            notes.append(f"Took the code {_shown(code, labels)} in {quoted(name)} as missing, in {rows}.")
            column = column.set(hits.fill_null(False), None)
    remedy = "give it to `missing`" if role == "outcome" else "blank it in the data"
    kept = [code for code in distinct.filter(distinct.is_in(list(labels))).sort() if code not in codes]
    shown = ", ".join(_shown(code, labels) for code in kept[:30]) + (" and more" if kept[30:] else "")
    if kept and unlabelled.is_empty() and role == "outcome":
        doubt = f" If one of them means missing, {remedy}." if len(kept) > 2 else ""
        notes.append(f"Read {quoted(name)} as the numbers {shown}.{doubt}")
        return column, {code: label for code, label in labels.items() if code not in codes}
    if kept and not unlabelled.is_empty():
        notes.append(f"Kept the labelled values {shown} of {quoted(name)}; if one means missing, {remedy}.")
    for code in _outlying_codes(column):
        if code not in kept and (role != "weight" or code >= 999):
            rows, text = counted(int((column == code).sum()), "row"), f"{code:.15g}"
            advice = f"`missing={text}` drops it" if role == "outcome" else f"if it is one, {remedy}"
            notes.append(
                f"Kept the value {text} of {quoted(name)} in {rows}, though it looks like a code; {advice}."
            )
    return column, {}


def _shown(code: float, labels: Mapping[float, str]) -> str:
    return f"{code:.15g}" + (f" ({quoted(labels[code])})" if code in labels else "")


def _ipums_codes(column: pl.Series) -> list[float]:
    """Below seven digits, nines are a code only if no amount is larger."""
    if (least := _IPUMS_WIDTHS.get(fold(column.name))) is None:
        return []
    widths = [digits for digits in range(least, 11) if digits >= 7 or (column < 10**digits).all()]
    return [10.0**digits - less for digits in widths for less in (1, 2)]


def _outlying_codes(column: pl.Series) -> list[float]:
    """Values at either end that look like codes, and are all nines or lie far beyond the rest."""
    ends, found = (column.min(), column.max()), []
    for sign, end in zip((-1, 1), ends, strict=True):
        if not isinstance(end, float) or not looks_like_code(end):
            continue
        values = sign * column.drop_nulls().to_numpy()
        far_end, peeled = values.min(), [sign * end]
        outlying = int(re.fullmatch(r"-9{2,}|9{3,}(\.99)?", f"{end:.15g}") is not None)
        while len(peeled) <= _MOST_CODES and looks_like_code(sign * peeled[-1]) and peeled[-1] > far_end:
            peeled.append(float(np.max(values, where=values < peeled[-1], initial=far_end)))
            gap, rest = peeled[-2] - peeled[-1], peeled[-1] - far_end
            only_negatives = sign < 0 and peeled[-1] <= 0 < peeled[-2] and rest > max(2, peeled[0])
            if only_negatives or (rest > 0 and gap > max(rest / 4, 1)) or (outlying and gap <= 2 < rest):
                outlying = len(peeled) - 1
        found += [sign * value for value in peeled[:outlying]]
    return list(dict.fromkeys(found))
