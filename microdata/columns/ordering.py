"""Periods in time order, from the way that they are written. An order in doubt is refused."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from ...common.errors import InputError
from ...common.text import listed, quoted
from .dates import Span, parse_span, whole_days
from .periods import NUMBER, Periods, as_number
from .units import natural

_GROUPED_YEAR = re.compile(r"(1[,. ']9|2[,. ']0)[0-9]{2}")
_MONTH_YEAR = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)[0-9]{2}")
# Words that have an order among themselves. Winter has none, as it both opens and closes a year.
_SEQUENCES = (
    ("pre|before", "during", "post|after"),
    ("baseline", "midline", "endline|follow-?up"),
    ("spring", "summer", "fall|autumn"),
    ("i|first", "ii|second", "iii|third", "iv|fourth"),
)
_LATEST_LIKELY_YEAR = 2030  # so that 31/03/08 is not suspected of being in 2031


def order_periods(
    column: str,
    texts: Sequence[str],
    date_order: str | None,
    place: Callable[[str], str],
    *,
    calendar: bool = False,
) -> tuple[Periods, list[int], list[str]]:
    """The periods among tidy texts, the index of each text's period, and notes.

    With `calendar`, each text must name a part of the calendar.
    """
    notes: list[str] = []
    spans: list[Span] = []
    numeric = all(NUMBER.fullmatch(text) or _GROUPED_YEAR.fullmatch(text) for text in texts)
    if numeric and not all(map(_MONTH_YEAR.fullmatch, texts)):
        names = _numbers(texts)
        labels = sorted(set(names), key=float)
        spans = _calendar(labels)
        if not spans:
            _refuse_doubtful_digits(column, texts)
            notes += _check_disguised_dates(column, labels, texts)
    elif not calendar and (_straddling(texts) or (_numbered(texts) and not _all_dates(texts))):
        names, labels = list(texts), sorted(set(texts), key=natural)
        numbers = [re.findall("[0-9]+", label)[0] for label in labels]
        notes += _check_disguised_dates(column, numbers, numbers)
    elif not calendar and not _all_dates(texts) and (keys := _in_words(texts) or _within_years(texts)):
        names, labels = list(texts), sorted(set(texts), key=keys.__getitem__)
    else:
        parsed, date_order = _dates(column, texts, date_order, place)
        names, spans = [span.label for span in parsed], sorted(set(parsed))
        labels = [span.label for span in spans]
        if short := [index for index, text in enumerate(texts) if not re.search("[0-9]{4}", text)]:
            notes.append(
                f"Read {quoted(texts[short[0]])} as {names[short[0]]}: two-digit years run from 1969 to 2068."
            )
    position = {label: index for index, label in enumerate(labels)}
    positions = [position[name] for name in names]
    written = dict(zip(texts, positions, strict=True))
    return Periods(column, tuple(labels), tuple(spans), date_order, written=written), positions, notes


def _all_dates(texts: Sequence[str]) -> bool:
    return all(parse_span(text, "dmy") or parse_span(text, "mdy") for text in texts)


def _in_words(texts: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """Sort keys for the likes of pre and post, or of Spring 2008 and Fall 2008."""
    for sequence in _SEQUENCES:
        words, year = "|".join(f"({word})" for word in sequence), r"([12]\d{3})"
        pattern = rf"(\D*?)(?:{year}\W*)?(?<![a-z])(?:{words})(?![a-z])(\D*){year}?"
        found = {text: match.groups() for text in texts if (match := re.fullmatch(pattern, text.casefold()))}
        frames = {(each[0], each[-2], bool(each[1]), bool(each[-1])) for each in found.values()}
        keys: dict[str, tuple[int, ...]] = {
            text: (int(each[1] or each[-1] or 0), [bool(word) for word in each[2:-2]].index(True))
            for text, each in found.items()
        }
        if len(frames) == 1 and len(set(keys.values())) == len(set(texts)):
            return keys
    return {}


def _within_years(texts: Sequence[str]) -> dict[str, tuple[int, ...]]:
    """Sort keys for a year and one more number that a word goes with, as in 2008 wave 2, or for 2006-10."""
    keys: dict[str, tuple[int, ...]] = {}
    for text in texts:
        numbers = sorted(re.findall("[0-9]+", text), key=len, reverse=True)
        if len(numbers) != 2 or not re.fullmatch("[12][0-9]{3}", numbers[0]) or len(numbers[1]) > 2:
            return {}
        keys[text] = (int(numbers[0]), int(numbers[1]))
    frames = {re.sub("[0-9]+(st|nd|rd|th)?", "0", text.casefold()) for text in texts}
    if len(frames) > 1 or len(set(keys.values())) < len(keys):
        return {}
    if re.fullmatch(r"0 ?[-/\u2013] ?0", frame := frames.pop()):  # ranges, if all are equally long
        return keys if len({(end - begin) % 100 for begin, end in keys.values()}) == 1 else {}
    # With a word of the calendar, as in 2008m13, a number out of range is a fault.
    is_calendar = any(parse_span(text, "dmy") for text in texts)
    return keys if re.search("[a-z]", frame) and (not is_calendar or "s" in frame) else {}


def _numbers(texts: Sequence[str]) -> list[str]:
    if all(_GROUPED_YEAR.fullmatch(text) or re.fullmatch("[12][0-9]{3}", text) for text in texts):
        return [re.sub("[^0-9]", "", text) for text in texts]
    names = [as_number(re.sub("[ ']", "", text)) for text in texts]
    if any(re.search(r"\.0[0-9]$", name) for name in names) and all(
        re.search(r"\.[0-9]{1,2}$", n) for n in names
    ):
        return [f"{float(name):.2f}" for name in names]  # October is 2009.10
    return names


def _refuse_doubtful_digits(column: str, texts: Sequence[str]) -> None:
    """Forms that show in how the numbers are written."""
    written, lengths = sorted(set(texts)), set(map(len, texts))
    trimmed = [text.rstrip("0") for text in written if re.search("[.,]0*[1-9]", text)]
    if any(map(_MONTH_YEAR.fullmatch, written)) and all(float(as_number(text)) < 13 for text in written):
        _refuse(column, written, "month.year")
    # As a number, 2008.12 comes before 2008.3. But .25 and .5 are fractions.
    parts = {re.sub("^[0-9]*[1-9][0-9]*[.,]", ".", text) for text in written}
    one_digit, two_digits = {f".{part}" for part in range(2, 10)}, {f".{part}" for part in range(10, 54)}
    may_be_weeks_or_months = parts <= {".1", *one_digit, *two_digits} and parts != {".25", ".5"}
    has_both_lengths = parts & one_digit and parts & two_digits
    if (may_be_weeks_or_months and has_both_lengths) or len(set(trimmed)) < len(trimmed):
        _refuse(column, written, "year.month or year.week")
    if lengths == {5, 6} and all(re.fullmatch("(19|20)[0-9]+", text) for text in written):
        _refuse(column, written, "a year and then a month or week of one or two digits")
    if lengths in ({4}, {6}) and re.fullmatch("0[1-9][0-9]+", written[0]):
        _refuse(column, written, "dates with two-digit years")


def _refuse(
    column: str, texts: Sequence[str], form: str, remedy: str = "as 2008m11, 2008w45 or 2008-11-30"
) -> None:
    raise InputError(
        f"the periods in {quoted(column)} ({listed(texts, 4)}) look like {form}, which cannot be ordered "
        f"as numbers; write them {remedy}"
    )


def _calendar(labels: Sequence[str]) -> list[Span]:
    """Numbers that are all of the form 2008, 200811 or 20081130 can also be named as dates."""
    digits = [re.fullmatch(r"([12][0-9]{3})([0-9]{2})?([0-9]{2})?", label) for label in labels]
    spans = [found and parse_span("-".join(filter(None, found.groups())), "dmy") for found in digits]
    return [span for span in spans if span] if all(spans) else []


def _straddling(texts: Sequence[str]) -> bool:
    """Whether they are like 2008/09, 2009/10."""
    pairs = [re.fullmatch(r"\D*([0-9]{4}) ?[-/\u2013] ?([0-9]{2}|[0-9]{4})", text) for text in set(texts)]
    firsts = {pair[1] for pair in pairs if pair and (int(pair[1]) + 1 - int(pair[2])) % 100 == 0}
    return len(firsts) == len(pairs) and len({re.sub("[0-9]", "", text) for text in texts}) == 1


def _numbered(texts: Sequence[str]) -> bool:
    """Whether they are like wave 1, wave 2."""
    frames = {re.sub("[0-9]{1,18}", "0", text, count=1) for text in texts}
    # In t-2, t-1 the dash is a minus sign, and the order is the reverse.
    if len(frames) > 1 or not re.fullmatch(r"(?![tT]? ?-)\D*0\D*", frames.pop()):
        return False
    return len({tuple(natural(text)[0]) for text in texts}) == len(set(texts))


def _check_disguised_dates(column: str, ascending: Sequence[str], written: Sequence[str]) -> list[str]:
    """Some numbers are dates whose order in time is not their order as numbers."""
    values = list(map(float, ascending))
    steps = sorted(later - earlier for earlier, later in pairwise(values))
    years = [number[-4:] for number in ascending]
    if years != sorted(years) and all(re.fullmatch("[0-9]{1,4}(19|20)[0-9]{2}", each) for each in ascending):
        _refuse(column, ascending, "dates with the year last")
    # As years, they lie closer together if they run across 2000.
    if steps and values[0] >= 0 and values[-1] < 100 and steps[-1] > (across := values[0] + 100 - values[-1]):
        padded = any(re.fullmatch("0[0-9]", text) for text in written)
        if padded or steps[-1] >= 3 * max([across, *steps[:-1]]) or (across in steps and steps[-1] >= 40):
            _refuse(column, ascending, "two-digit years on both sides of 2000", "with four digits")
        return [
            f"Ordered the periods of {quoted(column)} as numbers, from {ascending[0]} to {ascending[-1]}; if "
            "they are years on both sides of 2000, write them with four digits."
        ]
    return []


def _year_first(column: str, texts: Sequence[str], place: Callable[[str], str]) -> str | None:
    """ymd for dates such as 96-01-31, which allow no other order. 14-01-31 allows two, and may be refused."""
    if not all(re.match(r"\d\d([-/.])\d\d?\1\d\d?(?!\d)", text) for text in texts):
        return None
    readings = {order: [parse_span(text, order) for text in texts] for order in ("ymd", "dmy", "mdy")}
    whole = {order: list(filter(None, spans)) for order, spans in readings.items() if all(spans)}
    if not (first := whole.pop("ymd", None)):
        return None
    if not whole:
        return "ymd"
    for last in whole.values():
        years = {span.begin.year for span in last}
        reordered = [each for _, each in sorted(zip(first, last, strict=True))] != sorted(last)
        unlikely = max(first).begin.year > _LATEST_LIKELY_YEAR >= max(years)
        if len(years) == 1 or max(years) > _LATEST_LIKELY_YEAR or (reordered and not unlikely):
            raise InputError(
                f"{quoted(texts[0])} in {quoted(column)}, {place(texts[0])}, could have its year first, as "
                f"{first[0].label}, or last, as {last[0].label}; say which with `date_order`: ymd, dmy or mdy"
            )
    return None


def _dates(
    column: str, texts: Sequence[str], date_order: str | None, place: Callable[[str], str]
) -> tuple[list[Span], str | None]:
    """Each text's span, and the order of day and month if the texts or the user settle it."""
    date_order = date_order or _year_first(column, texts, place)
    if date_order is None and all(re.match(r"\d\d?\.\d\d?\.\d", text) for text in texts):
        date_order = "dmy"  # no country puts the month first with dots
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = {order: [parse_span(text, order) for text in texts] for order in orders}
    whole = {order: list(filter(None, spans)) for order, spans in readings.items() if all(spans)}
    if not whole:
        best = min(readings.values(), key=lambda spans: spans.count(None))
        unread = [text for text, span in zip(texts, best, strict=True) if span is None]
        text = min(unread, key=str.isdigit)  # among numbers, the fault is the cell that is not one
        as_date = any(parse_span(text, order) for order in ("dmy", "mdy"))
        raise InputError(
            f"{quoted(column)} holds {quoted(text)} in {place(text)}, "
            + (
                "whose day and month are the other way round; write all dates alike, or set `date_order`"
                if as_date
                else "which has no place in time; write periods as numbers, dates, 2008m11 or 2008Q1, "
                "or save them as an ordered factor"
            )
        )
    spans, *others = whole.values()
    for text, span, other in zip(texts, spans, others[0] if others else spans, strict=True):
        if span != other:
            raise InputError(
                f"{quoted(text)} in {quoted(column)}, {place(text)}, could be {span.label} or {other.label}; "
                "say which with `date_order='dmy'` or `date_order='mdy'`"
            )
        if span.kind != spans[0].kind:
            raise InputError(
                f"{quoted(column)} holds the {spans[0].kind} {quoted(texts[0])} but also the {span.kind} "
                f"{quoted(text)}, in {place(text)}; write all periods in one way"
            )
    return whole_days(spans), None if others else next(iter(whole))
