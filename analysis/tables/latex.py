"""Tables as LaTeX floats. They need booktabs, and shrink to the line where graphicx is loaded too."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...common.text import printable
from .table import ABSENT, Column, Notation, Numeral, Table

_LINES_PER_FLOAT = 36
_COLUMNS_PER_FLOAT = 13
_FLOATS_PER_FLUSH = 12  # LaTeX can hold back only so many floats

_SPECIAL = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: "{" + char + "}" for char in "[]*"},  # after \\ they would be read as its argument
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{MINUS SIGN}": "$-$",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "\N{LEFT DOUBLE QUOTATION MARK}": "{``}",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "{''}",
    "\N{LATIN SMALL LETTER DOTLESS I}": r"\i{}",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "ß": r"\ss{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
# From a combining mark to LaTeX's command for it.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile(r"GREEK SMALL LETTER (?!OMICRON)([A-Z]+)")


def as_latex(tables: Sequence[Table]) -> str:
    floats: list[str] = []
    for table, label in zip(tables, _labels(tables), strict=True):
        for number, piece in enumerate(_pieces(table)):
            flush = "\n\\clearpage" if (len(floats) + 1) % _FLOATS_PER_FLUSH == 0 else ""
            floats.append("\n".join(_float(piece, label, continued=number > 0)) + flush)
    return "\n\n".join(floats)


def escape(text: str) -> str:
    """Source that pdflatex prints as `text`, with no package and in any font encoding."""
    if isinstance(text, Numeral):
        return _number(text)
    if isinstance(text, Notation):
        return "".join(_symbol(base, index) if index else escape(base) for base, index in text.pieces())
    composed = unicodedata.normalize("NFC", printable(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_character, composed)))


def _labels(tables: Sequence[Table]) -> list[str]:
    """A label for each table, without what LaTeX would read as a command. Those that repeat are numbered."""
    labels: list[str] = []
    for table in tables:
        given = table.users_label or "tab:" + (table.label or table.title.lower().replace(":", ""))
        plain = unicodedata.normalize("NFKD", given).encode("ascii", "ignore").decode()
        label = stem = "-".join(re.findall(r"[\w.:]+", plain)).replace(":-", ":")
        number = 1
        while label in labels:
            number += 1
            label = f"{stem}-{number}"
        labels.append(label)
    return labels


def _symbol(base: str, index: str) -> str:
    return "$" + (r"\lambda" if base == "λ" else base) + f"_{{{index}}}$"


def _character(char: str) -> str:
    if char.isascii() or char in _SPECIAL:
        return _SPECIAL.get(char, char)
    letter, *marks = list(unicodedata.normalize("NFD", char))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    if 0x3B1 <= ord(char) <= 0x3C9 and (greek := _GREEK.fullmatch(unicodedata.name(char, ""))):
        return f"$\\{greek[1].lower().replace('lamda', 'lambda')}$"
    return _code_point(char)


def _code_point(char: str) -> str:
    return f"\\texttt{{U+{ord(char):04X}}}"


def _number(text: str) -> str:
    if text in ("", ABSENT):
        return "--" if text else ""
    powers = re.sub(r"e([+-]\d+)", lambda match: rf"{{\times}}10^{{{int(match[1])}}}", text)
    thousands = re.sub(r",(?=\d)", "{,}", powers)
    return "$" + thousands.replace("%", r"\%").replace("inf", r"\infty") + "$"


def _pieces(table: Table) -> Iterator[Table]:
    """Parts that fit a page, cut between sections and between groups where that is possible."""
    most_lines = _LINES_PER_FLOAT // 2 if table.stacked else _LINES_PER_FLOAT
    for rows in _cuts(table.sections, most_lines):
        page = table.take(rows)
        for columns in _cuts([column.group for column in page.columns], _COLUMNS_PER_FLOAT):
            yield replace(page, columns=page.columns[columns])


def _cuts(names: Sequence[str], most: int) -> Iterator[slice]:
    """Slices of at most that length, which keep equal neighbours together unless they are too many."""
    start = 0
    while start < len(names):
        stop = end = min(start + most, len(names))
        while start < stop < len(names) and names[stop] == names[stop - 1]:
            stop -= 1
        stop = stop if stop > start else end
        yield slice(start, stop)
        start = stop


def _float(table: Table, label: str, *, continued: bool) -> Iterator[str]:
    yield r"\begin{table}[htbp]"
    yield r"\centering\small"
    if continued:
        yield r"\addtocounter{table}{-1}"
        yield rf"\caption[]{{{escape(table.title)} (continued)}}"
    else:
        yield rf"\caption{{{escape(table.title)}}}"
        yield rf"\label{{{label}}}"
    yield r"\smallskip"
    yield r"\providecommand{\resizebox}[3]{#3}"
    yield r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    yield from _tabular(table)
    yield "}"
    if table.notes:
        yield rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {' '.join(map(escape, table.notes))}}}"
    yield r"\end{table}"


def _tabular(table: Table) -> Iterator[str]:
    split = [_is_split(table, column) for column in table.columns]
    alignment = "l" * len(table.labels) + "".join(r"r@{\,}l" if is_split else "r" for is_split in split)
    headers = [
        _spanning(2, column.header) if is_split else escape(column.header)
        for column, is_split in zip(table.columns, split, strict=True)
    ]
    span = len(table.labels) + len(split) + sum(split)
    yield rf"\begin{{tabular}}{{{alignment}}}"
    yield r"\toprule"
    if table.has_groups:
        yield from _group_headers(table)
    yield _row([escape(column.header) for column in table.labels] + headers)
    yield r"\midrule"
    has_runs = any(not line.labels[0] for line in table.lines())  # of rows that share their first label
    for number, line in enumerate(table.lines()):
        if number and (line.heading or (has_runs and line.labels[0])):
            yield r"\addlinespace"
        if line.heading:
            yield _row([rf"\multicolumn{{{span}}}{{l}}{{\textit{{{escape(line.heading)}}}}}"])
        texts = list(line.labels)
        for (value, error), is_split in zip(line.entries, split, strict=True):
            texts += [value, error] if is_split else [value]
        yield _row(list(map(escape, texts)))
        if table.stacked and any(error for _, error in line.entries):
            errors = [r"\scriptsize " + escape(error) if error else "" for _, error in line.entries]
            yield _row(["" for _ in line.labels] + errors)
    yield r"\bottomrule"
    yield r"\end{tabular}%"


def _is_split(table: Table, column: Column) -> bool:
    """An estimate and the error beside it take a column each, so that both line up."""
    return any(column.errors or ()) and not table.stacked


def _group_headers(table: Table) -> Iterator[str]:
    headers, rules = ["" for _ in table.labels], []
    first = len(table.labels) + 1
    for columns in table.groups():
        span = sum(2 if _is_split(table, column) else 1 for column in columns)
        headers.append(_spanning(span, columns[0].group))
        if columns[0].group:
            rules.append(rf"\cmidrule(lr){{{first}-{first + span - 1}}}")
        first += span
    yield _row(headers)
    yield "".join(rules)


def _spanning(columns: int, text: str) -> str:
    return rf"\multicolumn{{{columns}}}{{c}}{{{escape(text)}}}"


def _row(texts: Sequence[str]) -> str:
    return " & ".join(texts) + r" \\"
