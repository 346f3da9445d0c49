"""Each treated unit's first treated period, from a treatment column."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..common.text import counted, listed, quoted
from .arrays import NEVER, UNCLEAR, Indices, Microdata, Treatment


class Starts(NamedTuple):
    """`steps` are on the timeline, for the units that are ever treated. `written` are in the file's words."""

    steps: dict[int, int]
    written: dict[int, str]
    unknown: set[int]
    notes: list[str]


def read_starts(
    data: Microdata,
    treatment: Treatment,
    units: Sequence[int],
    periods: Sequence[int],
    names: Sequence[str],
    named_donors: Collection[int],
) -> Starts:
    """Only for `units`, and within `periods`, must the column be sound."""
    steps, values = np.array(data.timeline.steps), treatment.values[treatment.of_row]
    now, never = steps[data.period_of_row], steps[-1] + 2
    starts = np.full(len(names), never)
    treated = values == 1 if treatment.indicator else values >= 0
    np.minimum.at(starts, data.unit_of_row[treated], (now if treatment.indicator else values)[treated])
    own, in_use = starts[data.unit_of_row], data.rows_of(units, periods)
    wrong = treated != (now >= own) if treatment.indicator else (own != never) & (values != own)
    if (rows := np.flatnonzero(in_use & wrong)).size:
        raise _fault(data, treatment, int(rows[now[rows].argmin()]), starts, names)

    # A unit goes by the most telling of its texts.
    by_value = treatment.values.argsort()
    telling = np.zeros(len(names), np.int64)
    np.maximum.at(telling, data.unit_of_row, by_value.argsort()[treatment.of_row])
    written = {unit: treatment.texts[by_value[telling[unit]]] for unit in units}
    marks = {unit: treatment.values[by_value[telling[unit]]] for unit in units if starts[unit] == never}
    unknown, notes = _without_a_start(treatment, marks, written, names, named_donors)
    column = quoted(treatment.column)
    found = {unit: int(starts[unit]) for unit in units if starts[unit] != never}
    if treatment.indicator:
        stated = [unit for unit in units if marks.get(unit, NEVER) >= NEVER]
        if (empty := data.rows_of(stated, periods) & (values < 0)).any():
            whose = listed([names[unit] for unit in np.unique(data.unit_of_row[empty])])
            notes.append(
                f"Took {counted(int(empty.sum()), 'row')} with an empty {column} as untreated: {whose}."
            )
        if unseen := [names[unit] for unit, step in found.items() if step and step - 1 not in steps]:
            notes.append(
                f"Took the first 1 in {column} as the start of {listed(unseen)}, though the data lack the "
                "period before it."
            )
        written = {unit: data.periods.labels[steps.searchsorted(step)] for unit, step in found.items()}
    return Starts(found, written, unknown, notes)


def _without_a_start(
    treatment: Treatment,
    marks: dict[int, int],
    written: dict[int, str],
    names: Sequence[str],
    named_donors: Collection[int],
) -> tuple[set[int], list[str]]:
    """The units whose start is unknown, and notes. A blank or a code means never only if nothing else may."""
    column, notes = quoted(treatment.column), []
    unclear = [unit for unit, mark in marks.items() if mark == UNCLEAR]
    codes = {written[unit] for unit in unclear}
    never = {unit for unit, mark in marks.items() if mark >= NEVER}
    if not never and len(codes) == 1:
        never = set(unclear)
        if (code := codes.pop()) or treatment.indicator:
            whose = listed([names[unit] for unit in unclear])
            notes.append(
                f"Took {quoted(code) if code else 'a blank'} in {column} to mean never treated: {whose}."
            )
    if unknown := sorted(marks.keys() - never - set(named_donors)):
        shown = " or ".join(sorted({quoted(written[unit]) if written[unit] else "empty" for unit in unknown}))
        notes.append(
            f"Left out {counted(len(unknown), 'unit')} whose start is unknown, as {column} is {shown}: "
            f"{listed([names[unit] for unit in unknown], 60)}. Those that are never treated can be named in "
            "`donors`."
        )
    return set(unknown), notes


def _fault(
    data: Microdata, treatment: Treatment, row: int, starts: Indices, names: Sequence[str]
) -> InputError:
    unit, period, labels = data.unit_of_row[row], data.period_of_row[row], data.periods.labels
    column, name = quoted(treatment.column), quoted(names[unit])
    if len(np.unique(treatment.values[treatment.of_row[data.rows_of([unit], [period])]])) > 1:
        return InputError(
            f"the treatment {column} varies within the unit {name} in {labels[period]}; give all the rows of "
            "a unit and period one value, or leave the unit out with `exclude`"
        )
    if treatment.indicator:
        return InputError(
            f"the treatment {column} switches off for the unit {name} in {labels[period]}, after starting in "
            f"{labels[data.timeline.steps.index(starts[unit])]}; a treated unit must stay treated, so end "
            "before that with `last`, or leave the unit out with `exclude`"
        )
    return InputError(
        f"the treatment {column} gives the unit {name} another first treated period in {labels[period]} than "
        "elsewhere; give all its rows the same one, or leave the unit out with `exclude`"
    )
