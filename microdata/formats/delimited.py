"""CSV and its kin: find the header and the separator, then read every field as text."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from ...common.errors import InputError
from ...common.text import counted, quoted
from ..options import Reading
from ..raw_table import HEADER_SEARCH, MissingColumn, RawTable, Wanted
from .decoding import as_utf8
from .records import Layout, read_records
from .regular import read_regular

_FOOTNOTE = re.compile(
    r"\W*(foot)?(notes?|sources?|quelle|fuente)\b[^,;\t|]*[:.]|\s*(#|\*+) ?[^\W\d]+ ", re.IGNORECASE
)


@dataclass(frozen=True)
class _Header:
    cells: list[str]
    separator: str
    quote: str
    last_line: int


def read_delimited(content: bytes, wanted: Wanted, reading: Reading) -> RawTable:
    content, notes = as_utf8(content, reading.encoding)
    *lines, _ = (content[: 2**22] + b"\n").split(b"\n", (reading.header_row or 0) + HEADER_SEARCH)
    header = _find_header([line.decode(errors="replace") + "\n" for line in lines], wanted, reading)
    try:
        columns = wanted.locate(header.cells)
    except MissingColumn as error:
        raise MissingColumn(
            f"{error} If line {header.last_line} is not the header, or is split wrongly, give `header_row` "
            f"or `separator`. {' '.join(notes)}".strip()
        ) from None
    start = sum(len(line) + 1 for line in lines[: header.last_line])
    needed = max(columns[name] for name in wanted.required) + 1
    layout = Layout(header.separator, header.quote, header.last_line + 1, len(header.cells), columns, needed)
    tail = content[max(start, len(content) - 2**14) :].split(b"\n")[1:]
    cells = _sample([*lines[header.last_line :], *tail], layout)
    kinds = {columns[name]: _number_type(cells[name]) for name in wanted.numeric if name in columns}
    if reading.decimal is None and None not in kinds.values():
        layout = replace(layout, numbers={index: kind for index, kind in kinds.items() if kind is not None})
    always_quoted = [
        name for name in cells if name not in wanted.numeric and _always_quoted(cells[name], layout)
    ]
    if always_quoted:  # a space, trimmed later, marks the name "NA"
        name = f"{header.quote}NA{header.quote}".encode()
        if content.find(name, start) >= 0:
            content = content[:start] + content[start:].replace(name, name.replace(b"NA", b"NA "))
    table = _read_body(content, start, layout)
    table = replace(
        table, frame=table.frame.with_columns(table.frame[each].replace("NA", None) for each in always_quoted)
    )
    return replace(table, separator=header.separator, notes=(*notes, *table.notes))


def _find_header(lines: list[str], wanted: Wanted, reading: Reading) -> _Header:
    """The first line that names every column. Failing that, the likeliest one, for the message."""
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    separators = reading.separator or (declared[1] if declared else ",;\t| ")
    if reading.header_row and reading.header_row > len(lines):
        raise InputError(f"`header_row` {reading.header_row} is past the end of the file")
    best, best_rank = _Header([], ",", '"', reading.header_row or 1), (0, False, 0)
    for start in [reading.header_row - 1] if reading.header_row else range(len(lines)):
        quote = "'" if re.fullmatch(r"'.*'\s*", lines[start]) else '"'
        for separator in separators:
            reader = csv.reader(lines[start:], delimiter=separator, quotechar=quote, skipinitialspace=True)
            try:
                cells = next(reader)
            except csv.Error:
                continue
            header = _Header(cells, separator, quote, start + reader.line_num)
            score = wanted.score(cells)
            if score == len(wanted.required):
                return header
            rank = (score, separator != " " and len(cells) > 1, sum(map(bool, cells)))
            if rank > best_rank:
                best, best_rank = header, rank
    return best


def _read_body(content: bytes, start: int, layout: Layout) -> RawTable:
    """Footnotes are read apart, so that they do not send a large file the slow way."""
    end, footer, prose = len(content), list[str](), list[str]()
    while end > start and len(footer) < HEADER_SEARCH:
        begin = max(content.rfind(b"\n", start, end) + 1, start)
        line = content[begin:end].decode()
        if line.count(layout.separator) >= layout.width - 1:
            if not _is_prose(line, content, start, begin, layout):
                break
            prose.append(line)
            line = ""
        footer.append(line)
        end = begin - 1
    rest = "\n".join(reversed(footer)).encode()
    if (table := read_regular(content, start, end, layout)) is None:
        table = read_records((content[start : end + 1] + rest).rstrip(b"\n"), layout)
    elif rest.strip():
        first_line = layout.first_line + content.count(b"\n", start, end) + 1
        rows, after = table, read_records(rest, replace(layout, first_line=first_line))
        if len(after.frame) and layout.numbers:  # short rows, whose numbers are still text
            return _read_body(content, start, replace(layout, numbers={}))
        count = len(rows.frame)
        table = RawTable(
            pl.concat([rows.frame, after.frame]) if len(after.frame) else rows.frame,
            lambda row: rows.place(row) if row < count else after.place(row - count),
            notes=after.notes,
        )
    dropped = [f"Dropped {counted(len(prose), 'line')} of footnotes: {quoted(prose[-1])}."] if prose else []
    return replace(table, notes=(*table.notes, *dropped))


def _is_prose(line: str, content: bytes, start: int, begin: int, layout: Layout) -> bool:
    """Whether a last line with enough separators is a sentence, unlike the rows from `start` to `begin`."""
    spaced, first = f"{layout.separator} ", line.partition(layout.separator)[0]
    as_in_text = (
        line.count(spaced) > line.count(layout.separator) / 2
        and spaced.encode() not in content[start : min(begin, start + 4096)]
    )
    return bool(
        begin > start
        and (_FOOTNOTE.match(line) or (as_in_text and re.search(r"[^\W\d]{2} [^\W\d]", line)))
        and not content.startswith(first.encode(), start)
        and content.find(f"\n{first}{layout.separator}".encode(), start, begin) < 0
        and content.count(layout.quote.encode(), start, begin) % 2 == 0
    )


def _sample(lines: Sequence[bytes], layout: Layout) -> dict[str, set[str]]:
    """Each column's cells as they are written, quotation marks included, but for empty ones and NA."""
    quote, separator = layout.quote, re.escape(layout.separator)
    field = re.compile(rf"((?:{quote}[^{quote}]*{quote})+|[^{separator}]*)(?:{separator}|\n)")
    split = (field.findall(line.decode(errors="replace") + "\n") for line in lines)
    rows = [fields[-layout.width :] for fields in split if len(fields) >= layout.width]
    return {name: {row[index] for row in rows} - {"NA", ""} for name, index in layout.columns.items()}


def _always_quoted(cells: set[str], layout: Layout) -> bool:
    """Whether every cell is quoted, as R writes text. Then NA without quotes is a missing value."""
    needless = layout.separator == " " or any(layout.separator not in cell for cell in cells)
    return bool(cells) and needless and all(cell.startswith(layout.quote) for cell in cells)


def _number_type(cells: set[str]) -> pl.DataType | None:
    """The type of bare numbers that leave no doubt about the decimal mark, as 1.234 would."""
    if not all(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?", cell) for cell in cells):
        return None
    if all(re.fullmatch("-?[0-9]{1,15}", cell) and cell != "-0" for cell in cells):
        return pl.Int64()
    proven = any("." in cell and not re.fullmatch(r"-?[1-9][0-9]{0,2}\.[0-9]{3}", cell) for cell in cells)
    return pl.Float64() if proven else None
