"""Pieces of messages. A user's text is always quoted by `repr`, so no control character is printed."""

import difflib
from collections.abc import Sequence


def printable(text: str, keep: str = "") -> str:
    """The text with control characters spelt out, so that they cannot steer a terminal or break a row."""
    return "".join(char if char.isprintable() or char in keep else repr(char)[1:-1] for char in text)


def quoted(text: object) -> str:
    whole = str(text)
    return repr(whole if len(whole) <= 80 else f"{whole[:35]}...{whole[-40:]}")


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float) -> str:
    """To three digits, but with no exponent for the sizes that incomes have."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def percent(share: float) -> str:
    return f"{round(100 * share, 1 if share < 0.999 else 6):g}%"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def nearest(word: str, choices: Sequence[str]) -> str:
    """A question that offers the choice most like `word`, or nothing."""
    folded = {choice.casefold(): choice for choice in choices[:5000]}
    found = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f" Did you mean {quoted(folded[found[0]])}?" if found else ""


def reason(error: BaseException) -> str:
    """The first line of a library's error, which may quote the file's bytes."""
    line = (str(error).strip() or type(error).__name__).splitlines()[0]
    return repr(line[:160])[1:-1]


def last_line(error: BaseException) -> str:
    """Of an error from another process, whose text is a whole traceback."""
    return (str(error).strip().splitlines() or [type(error).__name__])[-1].strip()
