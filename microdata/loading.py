"""From files or a frame to checked arrays."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from ..common.errors import InputError
from ..common.text import counted, quoted
from ..solvers.sample import Floats
from .arrays import Covariate, Microdata
from .columns.covariates import column_of, numeric_covariates, read_categories
from .columns.names import read_groups
from .columns.numbers import read_numbers
from .columns.observations import observations
from .columns.timeline import timeline_of
from .columns.times import read_times
from .columns.treatment import read_treatment
from .columns.units import name_units
from .formats.frames import read_frame
from .formats.several import read_files
from .options import Reading
from .raw_table import MIXED, RawTable, Wanted


@dataclass(frozen=True)
class Roles:
    """The column that plays each role."""

    unit: str
    times: tuple[str, ...]
    outcomes: tuple[str, ...]
    weight: str | None = None
    counts: str | None = None
    cluster: str | None = None
    strata: str | None = None
    treatment: str | None = None
    covariates: tuple[str, ...] = ()

    @property
    def numeric(self) -> tuple[str, ...]:
        return (*self.outcomes, *(name for name in (self.weight, self.counts) if name is not None))

    @property
    def wanted(self) -> Wanted:
        others = (name for name in (self.cluster, self.strata, self.treatment) if name is not None)
        # A covariate may also be the stratum, which is not a column of amounts.
        covariates = [
            name for name in map(column_of, self.covariates) if name not in (self.cluster, self.strata)
        ]
        required = (self.unit, *self.times, *self.numeric, *others, *covariates)
        return Wanted(required, numeric=(*self.numeric, *covariates))


def load_microdata(
    data: Any,
    *,
    unit: str,
    time: str | Sequence[str],
    outcomes: Sequence[str],
    weight: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    treatment: str | None = None,
    covariates: str | Sequence[str] = (),
    named_units: Sequence[str] = (),
    reading: Reading = Reading(),  # noqa: B008 (it is frozen)
) -> Microdata:
    """Read the named columns of a long table.

    Args:
        data: A polars or pandas frame, or a file, a glob, a folder or a list of those.
        unit: The column of units.
        time: The column of periods, or several that make one period, such as a year and a month.
        outcomes: One or more columns of outcomes.
        weight: The column of survey weights.
        counts: The column that says how many identical observations each row stands for.
        cluster: The column of primary sampling units.
        strata: The column of sampling strata.
        treatment: A column that is 0 before treatment and 1 from then on, or that holds each unit's first
            treated period and is empty or 0 for never.
        covariates: Columns whose means are to be held fixed in each unit. Text and labelled codes are
            categories, and so are numbers whose name has `i.` before it.
        named_units: Units that the user names. They are kept even if they are called Total or Unknown.
        reading: Options that settle an ambiguous file. One that does not apply to it is refused.
    """
    times, outcomes, covariates = map(_several, (time, outcomes, covariates))
    if not outcomes or not times:
        raise InputError(f"name at least one {'time' if outcomes else 'outcome'} column")
    if reading.negative_weights != "refuse" and weight is None:
        raise InputError("`negative_weights` has no use without `weight`; give that, or leave it out")
    optional = [name for name in (weight, counts, cluster, strata, treatment) if name is not None]
    if odd := [
        name for name in (unit, *times, *outcomes, *optional, *covariates) if not isinstance(name, str)
    ]:
        raise InputError(f"a column is named by its name as text, not by {quoted(odd[0])}")
    roles = Roles(unit, times, outcomes, weight, counts, cluster, strata, treatment, covariates)
    table = read_table(data, roles.wanted, reading)
    written = (pl.String, pl.Categorical, pl.Enum, MIXED)
    if reading.decimal and not any(table.frame[name].dtype in written for name in roles.wanted.numeric):
        raise InputError("`decimal` has no use, as the data hold numbers and not text; leave it out")
    microdata = from_table(table, roles, reading, named_units)
    has_days = any(span.kind == "date" for span in microdata.periods.spans)
    if reading.date_order and not has_days and treatment is None and len(times) == 1:
        raise InputError(f"`date_order` has no use, as {quoted(times[0])} holds no dates; leave it out")
    return microdata


def _several(names: str | Sequence[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def read_table(data: Any, wanted: Wanted, reading: Reading) -> RawTable:
    names = data if isinstance(data, list | tuple) else [data]
    if names and all(isinstance(name, str | os.PathLike) for name in names):
        return read_files(names, wanted, reading)
    table = read_frame(data, wanted)
    reading.refuse_unused("a frame")
    return table


def from_table(table: RawTable, roles: Roles, reading: Reading, named_units: Sequence[str] = ()) -> Microdata:
    table, unit_names, time_names = observations(table, roles.unit, roles.times, named_units)
    labels = table.labels.get(roles.unit, {})
    units, unit_positions, unit_notes = name_units(roles.unit, unit_names.texts, labels)
    unit_of_row = unit_names.spread(unit_positions)
    periods, period_of_row, period_notes = read_times(table, roles.times, time_names, reading.date_order)
    amounts = numeric_covariates(table, roles.covariates, reading)
    numbers, value_labels, number_notes = read_numbers(
        table, (*roles.numeric, *amounts), reading, outcomes=roles.outcomes, covariates=amounts
    )
    notes = [*table.notes, *unit_notes, *period_notes, *number_notes]

    def first_of(faults: Any, values: Floats) -> str:
        row = int(faults.argmax())
        return (
            f"in {counted(int(faults.sum()), 'row')}, first in {table.place(row)} ({values[row]:.15g}, unit "
            f"{quoted(units.codes[unit_of_row[row]])}, period {periods.labels[period_of_row[row]]})"
        )

    weights, counts = (
        None if name is None else numbers[name].to_numpy() for name in (roles.weight, roles.counts)
    )
    if weights is not None and (negative := weights < 0).any():
        found = f"the weight {quoted(roles.weight)} is negative {first_of(negative, weights)}"
        if reading.negative_weights == "refuse":
            raise InputError(f"{found}; correct them, or leave those rows out with `negative_weights='drop'`")
        weights = np.where(negative, np.nan, weights)
        notes.append(f"Took negative weights as missing: {found}.")
    if counts is not None and (odd := (counts < 0) | (counts % 1 > 0)).any():
        raise InputError(
            f"the count {quoted(roles.counts)} is not a whole number of zero or more "
            f"{first_of(odd, counts)}; correct them or, if they are survey weights, give them to `weight`"
        )
    treatment = None
    if roles.treatment is not None:
        treatment, treatment_notes = read_treatment(
            table, roles.treatment, timeline_of(periods), unit_of_row, period_of_row
        )
        notes += treatment_notes
    return Microdata(
        units=units,
        periods=periods,
        outcomes=roles.outcomes,
        unit_of_row=unit_of_row,
        period_of_row=period_of_row,
        values=numbers.select(pl.nth(range(len(roles.outcomes)))).to_numpy(),
        value_labels=value_labels,
        weights=weights,
        counts=counts,
        clusters=None if roles.cluster is None else read_groups(table, roles.cluster),
        strata=None if roles.strata is None else read_groups(table, roles.strata),
        treatment=treatment,
        notes=tuple(notes),
        covariates=tuple(
            Covariate(name, numbers[name].to_numpy())
            if name in amounts
            else read_categories(table, column_of(name), reading)
            for name in roles.covariates
        ),
    )
