"""Tables as plain text: for a terminal, as Markdown and as CSV."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl
from rich.cells import cell_len

from ...common.text import printable
from .table import Column, Notation, Numeral, Table, shared_notes

WIDTH = 80
_GAP = "  "
_FORMULA = r"^([=+\-@\t\r])"
_MARKDOWN_MARKUP = re.compile(r"([\\`*_\[\]<>&|$~#!])")


def wrap(text: str, indent: str = "") -> str:
    """A paragraph within the terminal's width. Paths and names stay in one piece, for copying."""
    return textwrap.fill(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def as_text(tables: Sequence[Table]) -> str:
    """Tables for a terminal. Columns that do not fit go on below, and a shared note is printed once."""
    blocks = [
        "\n".join([wrap(table.title + (", continued" if number else "")), *_text_lines(panel)])
        for table in tables
        for number, panel in enumerate(_panels(table))
    ]
    return "\n\n".join([*blocks, "\n".join(map(wrap, shared_notes(tables)))]).rstrip()


def fits_terminal(table: Table) -> bool:
    return len(list(_panels(table))) == 1


def as_markdown(tables: Sequence[Table]) -> str:
    return "\n\n".join("\n".join(_markdown_lines(table)) for table in tables)


def as_csv(tidy: pl.DataFrame) -> str:
    """Full precision. A name that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = pl.col(pl.String)
    is_number = texts.str.contains(r"^[-+][0-9]+(\.[0-9]+)?$")  # as periods in event time are
    defused = pl.when(is_number).then(texts).otherwise(texts.str.replace(_FORMULA, "'$1"))
    headers = [re.sub(_FORMULA, r"'\1", name) for name in tidy.columns]  # which may be the names of methods
    header = pl.DataFrame([headers], orient="row").write_csv(include_header=False)
    return (header + tidy.with_columns(defused).write_csv(include_header=False)).rstrip("\n")


def _panels(table: Table) -> Iterator[Table]:
    """As few sets of columns as fit beside the labels, about equally long. Small groups stay whole."""
    room = WIDTH - sum(_label_widths(table)) - len(_GAP) * (len(table.labels) - 1)
    blocks: list[list[Column]] = []
    for columns in table.groups():
        if columns[0].group and _span(_group_widths(table, columns)) + len(_GAP) <= room:
            blocks.append(columns)
            continue
        for column in columns:
            if column.attached and _span(_group_widths(table, [*blocks[-1], column])) + len(_GAP) <= room:
                blocks[-1].append(column)
            else:
                blocks.append([column])
    widths = [len(_GAP) + _span(_group_widths(table, block)) for block in blocks]
    needed = len(_breaks(widths, room))
    while len(_breaks(widths, room - 1)) == needed and room > max(widths, default=room):
        room -= 1
    starts = _breaks(widths, room)
    for start, stop in zip(starts, [*starts[1:], len(widths)], strict=True):
        yield replace(table, columns=[column for block in blocks[start:stop] for column in block])


def _breaks(widths: Sequence[int], room: int) -> list[int]:
    starts, used = [0], 0
    for position, width in enumerate(widths):
        if used and used + width > room:
            starts.append(position)
            used = 0
        used += width
    return starts


def _width(text: str) -> int:
    return cell_len(printable(text))


def _widest(texts: Sequence[str] | None) -> int:
    return max(map(_width, set(texts or ())), default=0)


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _indent(table: Table) -> str:
    return _GAP if any(table.sections) else ""


def _label_widths(table: Table) -> list[int]:
    widths = [_widest([column.header, *column.texts]) for column in table.labels]
    widths[0] += len(_indent(table))
    return widths


def _column_width(table: Table, column: Column) -> int:
    value, error = _widest(column.texts), _widest(column.errors)
    if not error:
        return max(_width(column.header), value)
    if table.stacked:
        return max(_width(column.header), value + 1, error)
    return max(_width(column.header), value + 1 + error)


def _group_widths(table: Table, columns: Sequence[Column]) -> list[int]:
    """The widths of a group's columns. The first is widened if their common header needs the room."""
    widths = [_column_width(table, column) for column in columns]
    widths[0] += max(0, _width(columns[0].group) - _span(widths))
    return widths


def _left(text: str, width: int) -> str:
    return printable(text) + " " * (width - _width(text))


def _right(text: str, width: int) -> str:
    return " " * (width - _width(text)) + printable(text)


def _text_lines(table: Table) -> Iterator[str]:
    label_widths = _label_widths(table)
    widths = [width for columns in table.groups() for width in _group_widths(table, columns)]
    error_widths = [_widest(column.errors) for column in table.columns]

    def row(labels: Sequence[str], entries: Sequence[str]) -> str:
        indented = [_indent(table) + labels[0], *labels[1:]]
        return _GAP.join([*map(_left, indented, label_widths), *map(_right, entries, widths)]).rstrip()

    rule = "-" * _span(label_widths + widths)
    yield rule
    if table.has_groups:
        yield _group_headers(table)
    yield row([column.header for column in table.labels], [column.header for column in table.columns])
    yield rule
    for line in table.lines():
        if line.heading:
            yield printable(line.heading)
        entries = []
        for (value, error), width in zip(line.entries, error_widths, strict=True):
            beside = "" if table.stacked else error.rjust(width)
            entries.append(f"{value} {beside}" if width else value)
        yield row(line.labels, entries)
        if table.stacked and any(error for _, error in line.entries):
            yield row(["" for _ in line.labels], [error for _, error in line.entries])
    yield rule


def _group_headers(table: Table) -> str:
    headers = [" " * _span(_label_widths(table))]
    for columns in table.groups():
        name, span = columns[0].group, _span(_group_widths(table, columns))
        spare = span - _width(name)
        headers.append(_right(name + " " * (spare // 2), span))
    return _GAP.join(headers).rstrip()


def _markdown(text: str) -> str:
    if isinstance(text, Numeral):
        return text
    if isinstance(text, Notation):
        return "".join(
            f"{base}<sub>{index}</sub>" if index else _markdown(base) for base, index in text.pieces()
        )
    return _MARKDOWN_MARKUP.sub(r"\\\1", printable(text))


def _markdown_lines(table: Table) -> Iterator[str]:
    def row(texts: Sequence[str]) -> str:
        return "| " + " | ".join(texts) + " |"

    has_sections = any(table.sections)
    left = [_markdown(column.header) for column in table.labels]
    if has_sections:
        left.insert(0, _markdown(table.section_header))
    # Markdown has no header that spans columns, so each column repeats its group.
    right = [
        ": ".join(_markdown(text) for text in (each.group, each.header) if text) for each in table.columns
    ]
    yield f"### {_markdown(table.title)}\n"
    yield row(left + right)
    yield row([":--" for _ in left] + ["--:" for _ in right])
    for line in table.lines():
        labels = [line.heading, *line.labels] if has_sections else line.labels
        entries = [f"{_markdown(value)} {_markdown(error)}".strip() for value, error in line.entries]
        yield row([*map(_markdown, labels), *entries])
    if table.notes:
        yield "\n" + " ".join(map(_markdown, table.notes))
