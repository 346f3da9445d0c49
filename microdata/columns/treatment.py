"""A column of treatment: off and on, or each unit's first treated period, read as the periods are."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from ...common.errors import InputError
from ...common.text import quoted
from ..arrays import NEVER, UNCLEAR, UNKNOWN, Indices, Treatment
from ..raw_table import RawTable
from .codes import ABSENT, TRUTH_VALUES, as_code, means_missing
from .names import Names, read_names
from .ordering import order_periods
from .periods import Periods
from .timeline import Timeline
from .units import labelled

_NEVER = re.compile(r"\+?inf(inity)?|never\b.*|never_treated|(not |un)treated|control|off|no", re.IGNORECASE)
_UNKNOWN = re.compile(r"unknown|(not|n.t) know", re.IGNORECASE)
# A zero, also as Stata, SAS and R show it in a column of dates.
_ZERO = re.compile(r"0|1960[MQHW]1|19[67]0-01-01( 00:00:00\S*)?")
_NINES = re.compile("-?9{2,}|.*9999.*")
_FAR = 50  # years or periods after the last, beyond which a start is a code


def read_treatment(
    table: RawTable, column: str, timeline: Timeline, unit_of_row: Indices, period_of_row: Indices
) -> tuple[Treatment, list[str]]:
    names = read_names(table.frame[column])
    declared, labels = table.missing.get(column, ()), labelled(names.texts, table.labels.get(column, {}))
    marks: dict[int, int] = {}  # the texts that name no time
    for index, (text, label) in enumerate(zip(names.texts, labels, strict=True)):
        if _NEVER.fullmatch(label):
            marks[index] = NEVER
        elif _UNKNOWN.search(label):
            marks[index] = UNKNOWN
        elif re.match(ABSENT, text) or text == "-" or as_code(text) in declared or means_missing(label):
            marks[index] = UNCLEAR
    shown = ["" if re.match(ABSENT, label) else label for label in labels]
    # Stata's encode makes 1 and 2 of no and yes, or of two dates, so the labels come first.
    for texts in (shown, names.texts):
        spelt = Names(list(texts), names.of_row)
        if found := _as_switch(column, spelt, marks, timeline.periods, unit_of_row, period_of_row):
            return Treatment(column, shown, names.of_row, found[0], indicator=True), found[1]
    starts, notes = _as_starts(table, column, names, labels, marks, timeline)
    return Treatment(column, shown, names.of_row, starts, indicator=False), notes


def _as_switch(
    column: str,
    names: Names,
    marks: dict[int, int],
    periods: Periods,
    unit_of_row: Indices,
    period_of_row: Indices,
) -> tuple[Indices, list[str]] | None:
    """Each text as 0 or 1, and notes. Of any two words, the one that units change to means treated."""
    marks = {index: 0 if mark == NEVER else mark for index, mark in marks.items()}
    texts = {index: text.casefold() for index, text in enumerate(names.texts) if index not in marks}
    states = {index: TRUTH_VALUES.get(text, as_code(text)) for index, text in texts.items()}
    are_words = all(state is None for state in states.values()) and 0 < len(set(texts.values())) <= 2
    if not (are_words or set(states.values()) <= {0, 1}):
        return None
    latest = np.full((unit_of_row.max() + 1, len(names.texts)), -1)
    np.maximum.at(latest, (unit_of_row, names.of_row), period_of_row)
    changing, notes = latest[(latest >= 0).sum(axis=1) > 1], []
    if not len(changing) and (are_words or max(texts.values(), default="") in periods.labels[1:]):
        return None  # a value that never changes within a unit can only be a period
    if are_words:
        if any(periods.first_from(text) is not None for text in texts.values()):
            return None
        last = [texts[index] for index in changing.argmax(axis=1) if index in texts] or [*texts.values()]
        on = max(last, key=last.count)
        states = {index: text == on for index, text in texts.items()}
        notes.append(f"Took {quoted(on)} in {quoted(column)} to mean treated.")
    return np.array([(marks | states)[index] for index in range(len(names.texts))], np.int64), notes


def _as_starts(
    table: RawTable,
    column: str,
    names: Names,
    labels: Sequence[str],
    marks: dict[int, int],
    timeline: Timeline,
) -> tuple[Indices, list[str]]:
    """Each text as a step of the timeline or as a mark, and notes."""
    periods, starts, notes = timeline.periods, dict(marks), []
    rest = {index: label for index, label in enumerate(labels) if index not in marks}
    zeros = [i for i, label in rest.items() if _ZERO.fullmatch(label) and not timeline.step_from(label)]
    codes = [i for i, label in rest.items() if _NINES.fullmatch(label) and not periods.spells(label)]
    rest = {index: label for index, label in rest.items() if index not in zeros + codes}
    times = _as_times(table, list(rest.values()), timeline)
    for (index, label), time in zip(rest.items(), times, strict=True):
        text = names.texts[index]
        name = next((each for each in (label, text) if periods.spells(each)), time)
        step = timeline.step_from(name)
        if label == "0":
            zeros.append(index)
        elif _is_far(name, periods):
            codes.append(index)
        elif step is None or _is_between_serials(name, periods):
            raise InputError(
                f"the treatment {quoted(column)} holds {quoted(text)} in {table.place(names.first_row(text))}"
                f", which is neither 0, 1 nor a period of {quoted(periods.column)}; give each unit's first "
                "treated period, written as the periods are, and leave it empty for never"
            )
        else:
            starts[index] = step
            if 0 < step <= timeline.steps[-1] and not periods.spells(label) and not periods.spells(text):
                meant = dict(zip(timeline.steps, periods.labels, strict=True)).get(
                    step, "a period with no data"
                )
                notes.append(f"Took {quoted(text)} in {quoted(column)} to mean {meant}.")
    starts |= dict.fromkeys(codes, UNCLEAR)
    for index in zeros:
        step = timeline.step_from(labels[index])
        if not (step or periods.spells(labels[index])):
            starts[index] = NEVER
        elif {NEVER, UNCLEAR} & set(starts.values()):  # something else marks never
            starts[index] = step or 0
            notes.append(f"Took 0 in {quoted(column)} to mean the period 0, and not never treated.")
        else:
            starts[index] = UNCLEAR
    return np.array([starts[index] for index in range(len(labels))], np.int64), notes


def _as_times(table: RawTable, texts: list[str], timeline: Timeline) -> list[str]:
    """The starts as the time column's reader spells them. Bare counts take that column's date format."""
    periods = timeline.periods
    if re.fullmatch("[0-9]{4,}", periods.labels[-1]):  # then 2,012 is no fraction
        texts = [re.sub(r"^([0-9]{1,3})[,. ']([0-9]{3})([.,]00?)?$", r"\1\2", text) for text in texts]
    readings = [texts]
    if periods.column in table.date_formats and all(text.isdigit() and len(text) < 12 for text in texts):
        dates = read_names(table.date_formats[periods.column](pl.Series(texts, dtype=pl.String).cast(int)))
        readings.append([dates.texts[index] for index in dates.of_row])
    if periods.spans and texts:
        with contextlib.suppress(InputError):  # then each is read by itself
            own, positions, _ = order_periods(periods.column, texts, periods.date_order, str)
            readings[0] = [own.spans[position].label for position in positions] if own.spans else texts

    def inside(reading: list[str]) -> int:
        return sum(0 < (timeline.step_from(text) or 0) <= timeline.steps[-1] for text in reading)

    return max(readings, key=inside)


def _is_between_serials(name: str, periods: Periods) -> bool:
    """Periods such as 40909 may be a spreadsheet's dates, and nothing says how long each of them lasts."""
    are_serials = all(re.fullmatch("[1-5][0-9]{4}", label) for label in (*periods.labels, name))
    return are_serials and periods.labels[0] < name < periods.labels[-1] and not periods.spells(name)


def _is_far(name: str, periods: Periods) -> bool:
    """Whether it is a code such as 2099, 10000 or, among years, -1."""
    number = as_code(name)
    if periods.spans:
        years = [int(year) for year in re.findall("(?<![0-9])[0-9]{4,5}(?![0-9])", name)]
        return (number or 0) < 0 or any(year > periods.spans[-1].begin.year + _FAR for year in years)
    last = as_code(periods.labels[-1])
    return number is not None and last is not None and number > 2 * abs(last) + _FAR
