"""R's .rds and .rda files. They are read from rdata's parse tree, as its converter drops value labels."""

import warnings
from typing import Any

import numpy as np
import polars as pl

from ...common.errors import InputError
from ...common.text import quoted
from ..options import Reading
from ..raw_table import RawTable, Wanted, choose_part
from .content import optional_library, refusing_damage
from .frames import counted_periods, ordered

_DAY = 86_400  # seconds
_LATIN_1, _UTF_8 = 1 << 2, 1 << 3  # R's marks on a string


def read_r(content: bytes, wanted: Wanted, reading: Reading) -> RawTable:
    rdata = optional_library("rdata", "r", "R files")
    with refusing_damage("R file"), warnings.catch_warnings(action="ignore"):
        parsed = rdata.parser.parse_data(content)
        encoding = reading.encoding or parsed.extra.encoding or "utf-8"
        objects = _pairs(parsed.object) if content.startswith(b"RD") else {"": parsed.object}
        headers = {
            name: _attribute(node, "names", encoding)
            for name, node in objects.items()
            if "data.frame" in _attribute(node, "class", encoding)
        }
        if not headers:
            raise InputError(
                "the R file holds no data frame; save one, as with saveRDS(as.data.frame(x), file)"
            )
        asked = None if "" in headers else reading.sheet
        chosen = choose_part(
            "data frame", list(headers), lambda name: wanted.score(headers[name]), wanted, asked
        )
        notes = [f"Read the data frame {quoted(chosen)}."] if len(headers) > 1 and not asked else []
        columns, labels, missing = {}, {}, {}
        for name, index in wanted.locate(headers[chosen]).items():
            node = objects[chosen].value[index]
            columns[name] = _column(name, node, encoding, notes)
            labels[name] = _value_labels(node, encoding)
            missing[name] = _declared_missing(node, columns[name], encoding)
        return RawTable(pl.DataFrame(columns), labels=labels, missing=missing, notes=tuple(notes))


def _pairs(node: Any) -> dict[str, Any]:
    """A linked list of named values, such as a workspace or an object's attributes."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        found[symbol.value.value.decode(errors="replace")], node = node.value
    return found


def _attribute(node: Any, name: str, encoding: str) -> list[Any]:
    found = _pairs(node.attributes).get(name)
    return [] if found is None else _vector(found, encoding).to_list()


def _vector(node: Any, encoding: str) -> pl.Series:
    if node.info.type.name == "STR":
        return pl.Series([_string(each, encoding) for each in node.value], dtype=pl.String)
    absent = np.flatnonzero(np.ma.getmaskarray(node.value))
    return pl.Series(np.ascontiguousarray(np.ma.getdata(node.value))).scatter(absent, None)


def _string(node: Any, encoding: str) -> str | None:
    if node.value is None:
        return None
    marked = "utf-8" if node.info.gp & _UTF_8 else "cp1252" if node.info.gp & _LATIN_1 else encoding
    try:
        return str(node.value, marked)
    except UnicodeDecodeError:
        raise InputError(
            f"the R file's text {node.value[:60]!r} is not {marked}; give its `encoding`"
        ) from None


def _column(name: str, node: Any, encoding: str, notes: list[str]) -> pl.Series:
    is_matrix = _attribute(node, "dim", encoding)[1:] not in ([], [1])
    if node.info.type.name not in ("STR", "INT", "REAL", "LGL") or is_matrix:
        raise InputError(f"the column {quoted(name)} is not a plain vector; convert it in R and save again")
    column, classes = _vector(node, encoding), _attribute(node, "class", encoding)
    if "factor" in classes:
        levels = pl.Series(_attribute(node, "levels", encoding), dtype=pl.String)
        return (
            ordered(levels.gather(column - 1), levels) if "ordered" in classes else levels.gather(column - 1)
        )
    if "integer64" in classes:  # bit64 keeps an integer's bits in a double
        return pl.Series(column.to_numpy().view(np.int64)).replace(-(2**63), None)
    if column.dtype.is_float():
        column = column.fill_nan(None)
    if "yearmon" in classes or "yearqtr" in classes:  # zoo's years with a fraction
        parts, letter = (12, "M") if "yearmon" in classes else (4, "Q")
        return counted_periods((column * parts).round(), letter, 0)
    if "Date" in classes:
        return column.floor().cast(pl.Int32).cast(pl.Date)
    if "POSIXct" in classes:
        instants = (column.cast(pl.Float64) * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
        zone = "".join(_attribute(node, "tzone", encoding)[:1])
        return instants.dt.convert_time_zone(zone) if zone else _local_days(name, instants, notes)
    return column


def _local_days(name: str, instants: pl.Series, notes: list[str]) -> pl.Series:
    """R keeps a time with no zone in UTC, and shows it in the zone of whoever looks. The writer's is lost."""
    distinct = instants.drop_nulls().unique().sort().dt.epoch("s").to_numpy()
    hours = (distinct - distinct[:1] + _DAY // 2) % _DAY / 3600
    if not len(distinct) or np.ptp(hours) > 1 or np.diff(distinct).min(initial=_DAY) < _DAY - 3600:
        raise InputError(
            f"the column {quoted(name)} holds times of day with no time zone, so their periods are in doubt; "
            "in R, set its attribute tzone, or convert it with format() or as.Date(), and save it again"
        )
    # Up to summer time, they are at one time of day. It is taken for the nearest midnight, or for the next
    # at about 11:00 UTC if that opens a month, as in New Zealand's summer.
    clock = distinct % _DAY
    days = (instants.dt.epoch("s") - int(clock[0]) + _DAY // 2) // _DAY
    opens_months = ((days + 1).cast(pl.Date).dt.day() == 1).all()
    days += int(
        clock[0] >= _DAY // 2 or (clock[0] == 11 * 3600 and (opens_months or clock.max() == _DAY // 2))
    )
    if clock.any():
        first = instants.is_not_null().arg_true()[0]
        notes.append(
            f"The times in {quoted(name)} have no zone, so each was taken for the midnight of a local day: "
            f"{instants[first]:%Y-%m-%d %H:%M} UTC is {days.cast(pl.Date)[first]}."
        )
    return days.cast(pl.Date)


def _value_labels(node: Any, encoding: str) -> dict[float, str]:
    """The value labels that haven keeps from Stata and SPSS."""
    codes = _pairs(node.attributes).get("labels")
    if codes is None or codes.info.type.name not in ("INT", "REAL"):
        return {}
    pairs = zip(_vector(codes, encoding), _attribute(codes, "names", encoding), strict=False)
    return {code: label for code, label in pairs if code is not None and label}


def _declared_missing(node: Any, column: pl.Series, encoding: str) -> list[float]:
    """SPSS's missing values, which haven leaves in place."""
    if not column.dtype.is_numeric():
        return []
    bounds = _attribute(node, "na_range", encoding)
    within = column.filter(column.is_between(*bounds)).unique().sort().to_list() if bounds else []
    return [*_attribute(node, "na_values", encoding), *within]
