"""The stretch of time that a text such as 2008, 2008m11, 2008Q1 or 3 Nov 2008 names."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import datetime, time, timedelta

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_PARTS = {"m": ("month", 1), "q": ("quarter", 3), "h": ("half-year", 6)}
_PART_WORDS = {
    word: letter
    for letter, words in {
        "m": "month",
        "q": "quarter qtr",
        "h": "half hy s sem semester",
        "w": "week wk",
    }.items()
    for word in (letter, *words.split())
}
_CLOCK = re.compile(
    r"(?<=\d)(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?"
    r"(?:z|utc|[a-z]{1,3}t|[+-]\d\d(?::?\d\d)?)?$"
)


@dataclass(frozen=True, order=True)
class Span:
    """From `begin` up to, but without, `end`."""

    begin: datetime
    end: datetime
    kind: str
    label: str


def parse_span(text: str, order: str) -> Span | None:
    """`order` is dmy, mdy or ymd, for a date that does not open with a whole year. None if it is no time."""
    text = text.lower()
    try:
        if clock := _CLOCK.search(text):
            return _at(_span(text[: clock.start()], order), clock)
        return _span(text, order)
    except (ValueError, OverflowError):
        return None


def month_number(text: str) -> int | None:
    return _MONTHS.get(text.casefold().rstrip("."))


def whole_days(spans: list[Span]) -> list[Span]:
    """Midnight stands for the whole day, unless other times of day occur. Then a day stands for midnight.

    Likewise, days that all begin a month, a quarter, a half or a year stand for the whole of it.
    """
    if not spans or spans[0].kind != "date":
        return spans
    if any(span.begin.time() != time() for span in spans):
        return [_instant(span.begin) for span in spans]
    days = [_day(*span.begin.timetuple()[:3]) for span in spans]
    if any(day.begin.day > 1 for day in days):
        return days
    length = next(n for n in (12, 6, 3, 1) if all((day.begin.month - 1) % n == 0 for day in days))
    return [_months(day.begin.year, day.begin.month, length, day.kind, day.label) for day in days]


def year_with_fraction(moment: datetime) -> float:
    into_month = (moment - datetime(moment.year, moment.month, 1)) / timedelta(days=1)
    return moment.year + (moment.month - 1 + into_month / monthrange(moment.year, moment.month)[1]) / 12


def _span(text: str, order: str) -> Span:
    tokens = re.findall(r"[0-9]+|[^\W0-9_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = [token for token in tokens if token.isdigit()]
    shape = "".join(
        ("Y" if len(token) == 4 else "n") if token.isdigit() else "N" if token in _MONTHS else "w"
        for token in tokens
    )
    if shape == "Y" and text.isdigit():
        return _months(int(text), 1, 12, "year", text)
    if shape in ("YY", "YwY") and tokens[1] in ("to", numbers[1]) and numbers[0] <= numbers[1]:
        begin, end = map(int, numbers)
        return _months(begin, 1, 12 * (end + 1 - begin), "range of years", text)
    if shape in ("NNY", "YNN"):
        begin, end = (_MONTHS[token] for token in tokens if token in _MONTHS)
        if begin < end:
            label = f"{numbers[0]}m{begin:02}-m{end:02}"
            return _months(int(numbers[0]), begin, end + 1 - begin, "range of months", label)
    if shape in ("Ywn", "wnY", "nwY", "Ynw"):
        year, part = sorted(numbers, key=len, reverse=True)
        return _part(int(year), _PART_WORDS.get(tokens[shape.index("w")], ""), int(part))
    if shape in ("Yn", "nY"):
        return _part(int(tokens[shape.index("Y")]), "m", int(tokens[shape.index("n")]))
    if shape in ("NY", "YN", "Nn"):
        return _part(_year(numbers[0]), "m", _MONTHS[tokens[shape.index("N")]])
    if shape in ("nNY", "NnY", "nNn", "Nnn", "YNn"):
        day, year = reversed(numbers) if shape == "YNn" else numbers
        return _day(_year(year), _MONTHS[tokens[shape.index("N")]], int(day))
    if shape == "Ynn":
        return _day(*map(int, numbers))
    if shape == "nnn" and order == "ymd":
        return _day(_year(numbers[0]), int(numbers[1]), int(numbers[2]))
    if shape in ("nnY", "nnn") and order != "ymd":
        day, month = numbers[:2] if order == "dmy" else numbers[1::-1]
        return _day(_year(numbers[2]), int(month), int(day))
    raise ValueError(text)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError(digits)
    return int(digits) if len(digits) == 4 else datetime.strptime(digits, "%y").year


def _part(year: int, letter: str, number: int) -> Span:
    if letter == "w":
        # Week 53 is not in every year's ISO calendar, but other calendars have it.
        if not 1 <= number <= 53:
            raise ValueError(number)
        begin = datetime(year, 1, 1) + timedelta(weeks=number - 1)
        end = min(begin + timedelta(weeks=1), datetime(year + 1, 1, 1))
        return Span(begin, end, "week", f"{year}w{number:02}")
    if letter not in _PARTS:
        raise ValueError(letter)
    kind, length = _PARTS[letter]
    label = f"{year}m{number:02}" if letter == "m" else f"{year}{letter.upper()}{number}"
    return _months(year, (number - 1) * length + 1, length, kind, label)


def _months(year: int, month: int, length: int, kind: str, label: str) -> Span:
    years, months = divmod(month - 1 + length, 12)
    return Span(datetime(year, month, 1), datetime(year + years, months + 1, 1), kind, label)


def _day(year: int, month: int, day: int) -> Span:
    begin = datetime(year, month, day)
    return Span(begin, begin + timedelta(days=1), "date", begin.date().isoformat())


def _at(day: Span, clock: re.Match[str]) -> Span:
    """The time on the wall clock, in whatever zone."""
    if day.kind != "date":
        raise ValueError(day.label)
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + (12 if clock[4] == "pm" else 0)
    return _instant(
        day.begin.replace(hour=hour, minute=int(clock[2])) + timedelta(seconds=float(clock[3] or 0))
    )


def _instant(moment: datetime) -> Span:
    return Span(moment, moment + timedelta(microseconds=1), "date", str(moment))
