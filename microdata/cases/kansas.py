"""The paper's application: from an IPUMS CPS extract to log real household incomes by state and year."""

import os
from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl
from pydantic import Field

from ...common.errors import InputError
from ...common.settings import Settings
from ...common.text import counted
from ..case import Case
from ..columns.numbers import read_numbers
from ..loading import Roles, from_table, read_table
from ..options import Reading, Selection
from ..raw_table import RawTable, Wanted
from ..selection import select_case
from .states import STATES

_FIRST, _FIT_UNTIL, _START = 2005, 2011, 2013
_SPLIT_YEAR = 2014  # its survey has two samples, each weighted to the whole population
_KEYS = ("YEAR", "STATEFIP", "PERNUM", "ASECFLAG")
_AMOUNTS = ("HHINCOME", "CPI99", "ASECWTH")
_OUTCOME = "real household income"
_REQUEST = (
    "Request from IPUMS CPS the ASEC samples of 2005 to 2016, with the variables YEAR, STATEFIP, PERNUM, "
    "ASECFLAG, HFLAG, ASECWTH, HHINCOME and CPI99."
)


class KansasOptions(Settings):
    """The choices that the paper leaves open."""

    year: Literal["survey", "income"] = Field(
        default="survey",
        description="Whether a period is the year of the survey, or the year before, in which the income "
        "was received.",
    )
    sample_2014: Literal["traditional", "redesigned"] = Field(
        default="traditional",
        description="Which of the 2014 survey's two samples to use: the one with the traditional income "
        "questions (HFLAG 0) or the redesigned ones (HFLAG 1).",
    )
    nonpositive: Literal["drop", "floor"] = Field(
        default="drop",
        description="What to do with incomes at or below zero before the logarithm: drop those households, "
        "or raise every income below the floor to it.",
    )
    floor: float = Field(default=1.0, gt=0, description="The floor of the rule 'floor', in 1999 dollars.")
    last: int | None = Field(default=None, ge=_START, description="The last year to use.")


def kansas_case(
    extract: str | os.PathLike[str],
    *,
    reading: Reading = Reading(),  # noqa: B008 (it is frozen)
    options: KansasOptions = KansasOptions(),  # noqa: B008
) -> Case:
    """Kansas against the other states: fitted on 2005 to 2011, and treated from 2013.

    Args:
        extract: An IPUMS CPS extract, or its codebook.
        reading: Options that settle an ambiguous file.
        options: The choices that the paper leaves open.
    """
    if reading.date_order:
        raise InputError("`date_order` has no use, as the extract's periods are years; leave it out")
    table = read_table(extract, Wanted(("YEAR",), (*_KEYS[1:], "HFLAG", *_AMOUNTS)), reading)
    if lacking := [name for name in (*_KEYS, *_AMOUNTS) if name not in table.frame.columns]:
        raise InputError(f"the extract lacks {', '.join(lacking)}. {_REQUEST}")
    lag = int(options.year == "income")
    table = _households(table, reading, options, lag)
    numbers, _, notes = read_numbers(
        table, ("YEAR", "STATEFIP", *_AMOUNTS), reading, outcomes=("HHINCOME",), keys=_KEYS
    )
    if (odd := (~numbers["CPI99"].is_between(0.1, 1)).arg_true()).len():
        raise InputError(
            f"CPI99 is {numbers['CPI99'][odd[0]]:g} in {table.place(odd[0])}, but it should be below 1 after "
            "1999; use the extract as IPUMS gives it, so that its implied decimals are applied"
        )
    frame = numbers.select(
        "STATEFIP", "ASECWTH", pl.col("YEAR") - lag, (pl.col("HHINCOME") * pl.col("CPI99")).alias(_OUTCOME)
    )
    table = RawTable(frame, table.place, {"STATEFIP": STATES}, notes=(*table.notes, *notes))
    microdata = from_table(table, Roles("STATEFIP", ("YEAR",), (_OUTCOME,), "ASECWTH"), Reading())
    selection = Selection(
        treated="Kansas",
        start=str(_START),
        fit_until=str(_FIT_UNTIL),
        log=True,
        nonpositive=options.nonpositive,
        floor=options.floor,
        incomplete="drop",
    )
    case = select_case(microdata, selection)
    return replace(case, notes=(*_choices(options), *case.notes, _donor_note(len(case.donors))))


def _households(table: RawTable, reading: Reading, options: KansasOptions, lag: int) -> RawTable:
    """One row for each household of the surveys in use."""
    has_flag = "HFLAG" in table.frame.columns
    names = (*_KEYS, "HFLAG") if has_flag else _KEYS
    keys, _, _ = read_numbers(table, names, reading, keys=names)
    year, flag = pl.col("YEAR"), int(options.sample_2014 == "redesigned")
    in_use = (year >= _FIRST + lag) & (year <= (options.last or 9999) + lag)
    rules = {
        "from outside the ASEC": pl.col("ASECFLAG") == 1,
        "from other years": in_use,
        "of a household's further members": pl.col("PERNUM") == 1,
        "from the other sample of 2014": (year != _SPLIT_YEAR)
        | (pl.col("HFLAG") == flag if has_flag else True),
        "with no single state": pl.col("STATEFIP").is_in(list(map(float, STATES))),
    }
    keys, notes = keys.with_row_index("row"), []
    for what, rule in rules.items():
        count, keys = len(keys), keys.filter(rule)
        if count > len(keys):
            notes.append(f"Dropped {counted(count - len(keys), 'row')} {what}.")
    _check_samples(keys, options, lag)
    if not has_flag and (keys["YEAR"] == _SPLIT_YEAR).any():
        raise InputError(f"the extract lacks HFLAG, which tells the two samples of 2014 apart. {_REQUEST}")
    return table.keep(keys["row"].to_numpy().astype(np.int64), notes)


def _check_samples(keys: pl.DataFrame, options: KansasOptions, lag: int) -> None:
    surveys = {int(year) for year in keys["YEAR"].unique()}
    needed = range(_FIRST + lag, max((options.last or _START) + lag, *surveys, 0) + 1)
    if lacking := [str(year) for year in needed if year not in surveys]:
        split = f" (for 2014, the {options.sample_2014} one)" if str(_SPLIT_YEAR) in lacking else ""
        raise InputError(f"the extract lacks the ASEC sample of {', '.join(lacking[:20])}{split}. {_REQUEST}")
    kansas = set(keys.filter(STATEFIP=20)["YEAR"].unique())
    if lacking := [str(year) for year in needed if year not in kansas]:
        raise InputError(
            f"the extract has no household of Kansas (STATEFIP 20) in {', '.join(lacking)}; request it again "
            "without selecting cases"
        )


def _choices(options: KansasOptions) -> list[str]:
    rule = "are dropped" if options.nonpositive == "drop" else f"count as {options.floor:g}, the floor"
    return [
        "The outcome is the log of HHINCOME times CPI99 (1999 dollars), once for each household, weighted by "
        "ASECWTH.",
        "Periods are survey years, so each holds the incomes of the year before: 2013 holds those of 2012."
        if options.year == "survey"
        else "Periods are income years, each from the survey of the year after.",
        f"The survey of 2014 is represented by its {options.sample_2014} sample.",
        f"Incomes at or below zero {rule}.",
    ]


def _donor_note(count: int) -> str:
    if count == len(STATES) - 1:
        return "The donors are the other 49 states and the District of Columbia."
    return f"The extract gives {counted(count, 'donor')} of the {len(STATES) - 1} that there are."
