"""A column's periods in time order, and the period that a user means."""

import re
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ...common.errors import InputError
from ...common.text import listed, quoted
from .dates import Span, parse_span, year_with_fraction
from .units import tidy

NUMBER = re.compile(r"[+-]?[0-9]{1,18}([.,][0-9]+)?")


@dataclass(frozen=True)
class Periods:
    """`labels` in time order. `spans` are their places in the calendar, where they have them.

    `aliases` are second names, as codes have value labels. `written` has each one as the file spells it.
    """

    column: str
    labels: tuple[str, ...]
    spans: tuple[Span, ...] = ()
    date_order: str | None = None
    aliases: tuple[str, ...] = ()
    written: Mapping[str, int] = field(default_factory=dict)

    def find(self, name: str, option: str) -> list[int]:
        """The periods that `name` touches: a year touches twelve months, and a date touches one."""
        if found := self._touched(name, f"`{option}`"):
            return found
        serials = all(re.fullmatch("[2-5][0-9]{4}", label) for label in self.labels) and not name.isdigit()
        hint = (
            ", or format the column as dates if these are a spreadsheet's serial numbers" if serials else ""
        )
        shown = self.labels if name.isdigit() else self.aliases or self.labels
        raise InputError(
            f"`{option}` {quoted(name)} is not a period of the column {quoted(self.column)}, which runs from "
            f"{shown[0]} to {shown[-1]}; give one of {listed(shown)}{hint}"
        )

    def first_from(self, name: str) -> int | None:
        """The first period that is not before `name`, or one past the last. None if it names no time."""
        if found := self._touched(name, "the first treated period"):
            return found[0]
        numbered = all(map(NUMBER.fullmatch, (name, *self.labels)))
        if numbered and (not self.spans or len(name) >= len(self.labels[0])):  # 2 is no year, but a dose
            return bisect_left(list(map(float, self.labels)), float(as_number(name)))
        spans = self.readings(name) if self.spans else []
        return bisect_left(self.spans, spans[0]) if spans else None

    def spells(self, name: str) -> bool:
        """Whether `name` is a period as the file or the results write it."""
        return self._spelt(name) is not None

    def named_like(self, name: str | None) -> "Periods":
        """The periods named by their value labels, unless the user names a period by its code."""
        if not self.aliases or (name is not None and NUMBER.fullmatch(tidy(name))):
            return self
        return replace(self, labels=self.aliases, aliases=self.labels)

    def times(self) -> list[float]:
        """Each period as a number on an axis."""
        if self.spans:
            return [year_with_fraction(span.begin) for span in self.spans]
        numbers = [float(as_number(label)) for label in self.labels if NUMBER.fullmatch(label)]
        in_order = len(numbers) == len(self.labels) and numbers == sorted(numbers)
        return numbers if in_order else list(map(float, range(len(self.labels))))

    def _spelt(self, name: str) -> int | None:
        text = tidy(name)
        if text in self.written:
            return self.written[text]
        spellings = {text.casefold(), as_number(text) if NUMBER.fullmatch(text) else None}
        found = (
            i
            for names in (self.labels, self.aliases)
            for i, n in enumerate(names)
            if n.casefold() in spellings
        )
        return next(found, None)

    def _touched(self, name: str, role: str) -> list[int]:
        if (spelt := self._spelt(name)) is not None:
            return [spelt]
        if not self.spans:  # 2008 touches Spring 2008, and "2008 2" names 2008-2
            wanted = _numbers_in(name)
            if not re.fullmatch(r"[0-9]+([ /-][0-9]+)*", name) or any(map(NUMBER.fullmatch, self.labels)):
                return []
            return [i for i, label in enumerate(self.labels) if _numbers_in(label)[: len(wanted)] == wanted]
        touched = {
            tuple(i for i, each in enumerate(self.spans) if (each.begin, each.end) == (span.begin, span.end))
            or tuple(
                i for i, each in enumerate(self.spans) if each.begin < span.end and span.begin < each.end
            )
            for span in self.readings(name)
        }
        if len(touched) > 1:
            raise InputError(
                f"{role} {quoted(name)} could have the day or the month first; write it as year-month-day"
            )
        return list(*touched)

    def readings(self, name: str) -> list[Span]:
        """The parts of the calendar that `name` may mean."""
        orders = [self.date_order] if self.date_order else ["dmy", "mdy"]
        return [span for order in orders if (span := parse_span(tidy(name), order))]


def as_number(text: str) -> str:
    """One spelling for each number."""
    value = text.replace(",", ".")
    return tidy(repr(float(value))) if "." in value else str(int(value))


def _numbers_in(text: str) -> list[str]:
    """The numbers in a text, with the year first."""
    return [run.lstrip("0") for run in sorted(re.findall("[0-9]+", text), key=lambda run: len(run) != 4)]
