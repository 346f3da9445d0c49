"""The files of Stata, SPSS and SAS, through pyreadstat."""

import functools
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl

from ...common.errors import InputError
from ..options import Reading
from ..raw_table import RawTable, Wanted
from .content import optional_library, refusing_damage
from .frames import counted_periods

_DAYS_FROM_1960, _DAYS_FROM_1582 = 3653, 141_428  # to 1970
_SECONDS = 86_400
_SAS_DATE = (
    r"DATE|(YY)?(MM|DD|YY|MON|Q)+[BCDNPSR]?|YEAR|[EB]8601DA|IS8601DA|WORDDAT[EX]|WEEKDAT[EX]|JULIAN|NLDATE"
)
_TRANSPORT_RECORD = 80


@dataclass(frozen=True)
class _Format:
    program: str
    magic: bytes
    reader: str
    with_dates: Callable[[str, pl.Series], pl.Series]


def _days(count: pl.Series, to_1970: int) -> pl.Series:
    return (count.floor().cast(pl.Int64) - to_1970).cast(pl.Date)


def _instants(seconds: pl.Series, days_to_1970: int) -> pl.Series:
    return ((seconds - days_to_1970 * _SECONDS) * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))


def _stata_dates(display: str, count: pl.Series) -> pl.Series:
    """Stata counts weeks, months and so on from the start of 1960, and only the format says which."""
    if not (found := re.match(r"%-?(?:t([cCdwmqh])|d)", display)):
        return count
    step, count = found[1] or "d", count.cast(pl.Float64)
    if step == "d":
        return _days(count, _DAYS_FROM_1960)
    if step in "cC":
        return _instants(count / 1000, _DAYS_FROM_1960)
    return counted_periods(count.floor(), step.upper(), 1960)


def _spss_dates(display: str, seconds: pl.Series) -> pl.Series:
    is_date = re.match(r"[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS", display)
    return _instants(seconds, _DAYS_FROM_1582) if is_date else seconds


def _sas_dates(display: str, count: pl.Series) -> pl.Series:
    name = display.upper().rstrip("0123456789.")
    if re.fullmatch(r"DATETIME|DATEAMPM|DT[A-Z]+|([EB]|IS)8601D[NT]|NLDATM", name):
        return _instants(count, _DAYS_FROM_1960)
    return _days(count, _DAYS_FROM_1960) if re.fullmatch(_SAS_DATE, name) else count


_FORMATS = (
    _Format("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01", "read_dta", _stata_dates),
    _Format("SPSS", rb"\$FL[23]", "read_sav", _spss_dates),
    _Format("SPSS", rb"(?s).{0,200}ASCII SPSS PORT FILE|.{440,500}SPSSPORT", "read_por", _spss_dates),
    _Format("SAS", rb"HEADER RECORD\*{7}LIB", "read_xport", _sas_dates),
    _Format("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat", _sas_dates),
)


def statistical_format(content: bytes) -> _Format | None:
    if content.startswith(b"**COMPRESSED**"):
        raise InputError("only SAS reads the files of PROC CPORT; save the data as .sas7bdat or .xpt")
    return next((each for each in _FORMATS if re.match(each.magic, content)), None)


def read_statistical(content: bytes, kind: _Format, wanted: Wanted, reading: Reading) -> RawTable:
    """System missing values, such as . and .a to .z, become null. SPSS's declared ones go in `missing`."""
    pyreadstat = optional_library("pyreadstat", "stata", f"{kind.program} files")
    options: dict[str, Any] = {"encoding": reading.encoding} if reading.encoding else {}
    if kind.reader == "read_por" and options:
        raise InputError("`encoding` has no use with a portable SPSS file; leave it out")
    if kind.reader == "read_sav":
        options["user_missing"] = True

    def read(**more: Any) -> Any:
        try:
            return getattr(pyreadstat, kind.reader)(
                io.BytesIO(content), output_format="polars", **options, **more
            )
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeError) and "encoding" not in str(error):
                raise
            raise InputError(
                f"the {kind.program} file's text is not in the encoding that was assumed; give its "
                "`encoding`, such as cp1252"
            ) from None

    with refusing_damage(f"{kind.program} file"):
        if kind.reader == "read_xport" and len(content) % _TRANSPORT_RECORD:  # it states no number of rows
            raise ValueError("it ends within a record")
        header = read(metadataonly=True)[1].column_names
        stored = {name: header[index] for name, index in wanted.locate(header).items()}
        frame, about = read(usecols=list(stored.values()), disable_datetime_conversion=True)
        columns, labels, missing = {}, {}, {}
        formats: dict[str, Callable[[pl.Series], pl.Series]] = {}
        for name, variable in stored.items():
            column, declared = frame[variable], about.missing_ranges.get(variable, ())
            if about.readstat_variable_types[variable] == "float":
                column = column.cast(pl.Float32)
            if not column.dtype.is_numeric():
                columns[name] = (
                    column.replace([each["lo"] for each in declared], None) if declared else column
                )
                continue
            formats[name] = functools.partial(kind.with_dates, about.original_variable_types[variable] or "")
            columns[name] = formats[name](column)
            named = about.variable_value_labels.get(variable, {})
            labels[name] = {code: label for code, label in named.items() if isinstance(code, int | float)}
            ranges = (column.filter(column.is_between(each["lo"], each["hi"])) for each in declared)
            missing[name] = [code for codes in ranges for code in codes.unique().sort()]
    return RawTable(
        pl.DataFrame(columns), lambda row: f"observation {row + 1}", labels, missing, date_formats=formats
    )
