"""A column's periods in time order, and the period that a user means."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...solvers import InputError
from .dates import Span, parse_span
from .phrases import listed, quoted
from .units import natural, tidy

_NUMBER = re.compile(r"[+-]?[0-9]{1,18}([.,][0-9]+)?")
_GROUPED_YEAR = re.compile(r"(1[,. ']9|2[,. ']0)[0-9]{2}")


@dataclass(frozen=True)
class Periods:
    """`labels` in time order. `spans` are their places in the calendar, where they have them."""

    column: str
    labels: tuple[str, ...]
    spans: tuple[Span, ...] = ()
    date_order: str | None = None

    def find(self, name: str, option: str) -> list[int]:
        """The periods that `name` touches: a year touches twelve months, and a date touches one."""
        text = tidy(name)
        spellings = {text.casefold(), _number(text) if _NUMBER.fullmatch(text) else None}
        if found := [index for index, label in enumerate(self.labels) if label.casefold() in spellings]:
            return found
        orders = [self.date_order] if self.date_order else ["dmy", "mdy"]
        readings = {
            tuple(i for i, each in enumerate(self.spans) if each.begin < span.end and span.begin < each.end)
            for order in orders
            if (span := parse_span(text, order))
        }
        if len(readings) > 1:
            raise InputError(
                f"{option} {quoted(name)} could have the day or the month first; write it as year-month-day"
            )
        if found := list(*readings):
            return found
        raise InputError(
            f"{option} {quoted(name)} is not a period of the column {quoted(self.column)}, which runs from "
            f"{self.labels[0]} to {self.labels[-1]}; give one of {listed(self.labels)}"
        )


def order_periods(
    column: str, texts: Sequence[str], date_order: str | None, place: Callable[[str], str]
) -> tuple[Periods, list[int], list[str]]:
    """The periods among tidy texts, the index of each text's period, and notes."""
    notes: list[str] = []
    spans: list[Span] = []
    if all(_NUMBER.fullmatch(text) or _GROUPED_YEAR.fullmatch(text) for text in texts):
        names = _numbers(column, texts)
        labels = sorted(set(names), key=float)
        spans = _calendar(labels)
    elif _numbered(texts):
        names, labels = list(texts), sorted(set(texts), key=natural)
    else:
        parsed, date_order = _dates(column, texts, date_order, place)
        names, spans = [span.label for span in parsed], sorted(set(parsed))
        labels = [span.label for span in spans]
        if short := [index for index, text in enumerate(texts) if not re.search("[0-9]{4}", text)]:
            notes.append(
                f"Read {quoted(texts[short[0]])} as {names[short[0]]}: two-digit years run from 1969 to 2068."
            )
    position = {label: index for index, label in enumerate(labels)}
    return Periods(column, tuple(labels), tuple(spans), date_order), [position[name] for name in names], notes


def _number(text: str) -> str:
    value = text.replace(",", ".")
    return tidy(repr(float(value))) if "." in value else str(int(value))


def _numbers(column: str, texts: Sequence[str]) -> list[str]:
    if all(_GROUPED_YEAR.fullmatch(text) or (text.isdigit() and len(text) == 4) for text in texts):
        return [re.sub("[^0-9]", "", text) for text in texts]
    names = [_number(re.sub("[ ']", "", text)) for text in texts]
    # As numbers, the months 2008.1 to 2008.12 would put November before February, and October in January.
    tails = {name.partition(".")[2] for name in names}
    if {"2", "11"} <= tails <= set(map(str, range(1, 13))):
        raise InputError(
            f"the periods in {quoted(column)} look like year.month, which cannot be ordered as numbers; "
            "write them as 2008m11 or 2008-11"
        )
    return names


def _calendar(labels: Sequence[str]) -> list[Span]:
    """Numbers that are all of the form 2008, 200811 or 20081130 can also be named as dates."""
    digits = [re.fullmatch(r"([12][0-9]{3})([0-9]{2})?([0-9]{2})?", label) for label in labels]
    spans = [found and parse_span("-".join(filter(None, found.groups())), "dmy") for found in digits]
    return [span for span in spans if span] if all(spans) else []


def _numbered(texts: Sequence[str]) -> bool:
    """Whether they are like wave 1, wave 2 or, for years that straddle two, 2008/09, 2009/10."""
    pairs = [re.fullmatch(r"(?:\D*)([0-9]{4}) ?[-/\u2013] ?([0-9]{2}|[0-9]{4})", text) for text in texts]
    if all(pair and (int(pair[1]) + 1 - int(pair[2])) % 100 == 0 for pair in pairs):
        return len({pair[1] for pair in pairs if pair}) == len(set(texts))
    frames = {re.sub("[0-9]+", "0", text, count=1) for text in texts}
    # A dash before the number may be a minus sign, as in t-2, t-1, whose order is the reverse.
    return len(frames) == 1 and re.fullmatch(r"(?![tT] ?-)[^0-9-]\D*0\D*|0\D+", frames.pop()) is not None


def _dates(
    column: str, texts: Sequence[str], date_order: str | None, place: Callable[[str], str]
) -> tuple[list[Span], str | None]:
    """Each text's span, and the order of day and month if the texts or the user settle it."""
    if date_order is None and all(re.match(r"\d\d?\.\d\d?\.\d", text) for text in texts):
        date_order = "dmy"  # no country puts the month first with dots
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = {order: [parse_span(text, order) for text in texts] for order in orders}
    whole = {order: list(filter(None, spans)) for order, spans in readings.items() if all(spans)}
    if not whole:
        text = texts[min(readings.values(), key=lambda spans: spans.count(None)).index(None)]
        as_date = any(parse_span(text, order) for order in ("dmy", "mdy"))
        raise InputError(
            f"{quoted(column)} holds {quoted(text)} in {place(text)}, "
            + (
                "whose day and month are the other way round; write all dates alike, or set --date-order"
                if as_date
                else "which has no place in time; write periods as numbers, dates, 2008m11 or 2008Q1"
            )
        )
    spans, *others = whole.values()
    for text, span, other in zip(texts, spans, others[0] if others else spans, strict=True):
        if span != other:
            raise InputError(
                f"{quoted(text)} in {quoted(column)}, {place(text)}, could be {span.label} or {other.label}; "
                "say which with --date-order dmy or --date-order mdy"
            )
        if span.kind != spans[0].kind:
            raise InputError(
                f"{quoted(column)} holds the {spans[0].kind} {quoted(texts[0])} but also the {span.kind} "
                f"{quoted(text)}, in {place(text)}; write all periods in one way"
            )
    return spans, None if others else next(iter(whole))
