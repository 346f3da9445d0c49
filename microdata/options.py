"""How to read a file, and what to select from it."""

import datetime
import numbers
import os
from typing import Any, Literal

from pydantic import Field, field_validator

from ..common.errors import InputError
from ..common.settings import Settings

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class Reading(Settings):
    """Options that settle an ambiguous file. Whatever is left unset is detected."""

    encoding: str | None = Field(
        default=None, description="Encoding of a text, Stata, SPSS, SAS or R file, such as cp1250."
    )
    separator: str | None = Field(
        default=None, description="What separates fields: one character, tab or space."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark of numbers written as text."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Whether 01/02/08 has the day, the month or the year first."
    )
    header_row: int | None = Field(
        default=None, ge=1, description="The line or spreadsheet row that holds the column names, from 1."
    )
    sheet: str | None = Field(default=None, description="The Excel sheet, or the object in an .rda file.")
    codebook: str | None = Field(default=None, description="The DDI codebook (.xml) of an IPUMS extract.")
    missing: tuple[str, ...] = Field(
        default=(), description="A further code for a missing outcome, such as -99."
    )
    negative_weights: Literal["refuse", "drop"] = Field(
        default="refuse", description="What to do with rows whose survey weight is negative."
    )

    def refuse_unused(self, data: str, *used: str) -> None:
        """Refuse each option about a file's form that is set, but is not among those `used` for `data`."""
        for option in ("encoding", "separator", "header_row", "sheet", "codebook"):
            if option not in used and getattr(self, option) is not None:
                raise InputError(f"`{option}` has no use with {data}; leave it out")

    @field_validator("sheet", "codebook", mode="before")
    @classmethod
    def _one_as_text(cls, value: Any) -> Any:
        return as_text(value)

    @field_validator("missing", mode="before")
    @classmethod
    def _many_as_text(cls, value: Any) -> Any:
        return as_texts(value)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("it should name an encoding, such as utf-8, utf-16 or cp1252") from None
        return value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = _SEPARATORS.get(value.lower(), value)
        if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
            raise ValueError("it should be one ASCII character, or the word tab or space")
        return value


class Selection(Settings):
    """The units and periods of one application. Each may be given as text, a number or a date."""

    treated: str | tuple[str, ...] | None = Field(
        default=None, description="The treated unit, or several that have the same start."
    )
    start: str | None = Field(default=None, description="The first treated period.")
    donors: tuple[str, ...] = Field(
        default=(), description="A donor unit. By default every other unit is one."
    )
    exclude: tuple[str, ...] = Field(default=(), description="A unit to leave out of the donors.")
    not_yet_treated: bool = Field(
        default=False,
        description="Let a unit be a donor to those that start earlier, if it is still untreated at their "
        "last event time, which is the window's end.",
    )
    first: str | None = Field(default=None, description="The first period to use.")
    last: str | None = Field(default=None, description="The last period to use.")
    skip: tuple[str, ...] = Field(default=(), description="A period to leave out.")
    fit_until: str | None = Field(
        default=None,
        description="The last period to fit on. Later ones before the start are reported, "
        "but neither fitted nor tested.",
    )
    log: bool = Field(default=False, description="Take the natural logarithm of the outcomes.")
    logged: bool = Field(default=False, description="The outcomes are in natural logarithms already.")
    nonpositive: Literal["refuse", "drop", "floor"] = Field(
        default="refuse",
        description="What to do with values at or below zero before the logarithm: refuse them, drop their "
        "rows, or raise every value below the floor to it.",
    )
    floor: float = Field(
        default=1.0, gt=0, description="The floor of the rule 'floor', in the outcome's units."
    )
    incomplete: Literal["refuse", "drop"] = Field(
        default="refuse", description="What to do with a donor that has no data in some period."
    )

    @property
    def treated_units(self) -> tuple[str, ...]:
        return (self.treated,) if isinstance(self.treated, str) else self.treated or ()

    @property
    def named_units(self) -> tuple[str, ...]:
        return (*self.treated_units, *self.donors, *self.exclude)

    @field_validator("treated", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        names = as_texts(value)
        return next(iter(names), None) if isinstance(names, tuple) and len(names) < 2 else names

    @field_validator("start", "first", "last", "fit_until", mode="before")
    @classmethod
    def _one_as_text(cls, value: Any) -> Any:
        return as_text(value)

    @field_validator("donors", "exclude", "skip", mode="before")
    @classmethod
    def _many_as_text(cls, value: Any) -> Any:
        return as_texts(value)


def as_text(value: Any) -> Any:
    """Anything that is not a name comes back as it is, for pydantic to refuse."""
    is_name = isinstance(value, numbers.Real | datetime.date | os.PathLike) and not isinstance(value, bool)
    return str(value) if is_name or type(value).__name__ in ("Period", "datetime64") else value


def as_texts(values: Any) -> Any:
    if isinstance(as_text(values), str):
        return (as_text(values),)
    return tuple(map(as_text, values)) if hasattr(values, "__iter__") else values
