"""Tables as HTML, for a page or a notebook. Everything that is not ours is escaped."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape

from ...common.text import printable
from .table import Notation, Numeral, Table, shared_notes

_MINUS = "\N{MINUS SIGN}"
# For a host with styles of its own. It sets no colour, so that it suits a dark theme too.
_STYLE = (
    ".wdsc table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap; } "
    ".wdsc th, .wdsc td { padding: .15em .7em; text-align: right; } .wdsc .label { text-align: left; } "
    ".wdsc .heading th { font-style: italic; font-weight: normal; } .wdsc .scroll { overflow-x: auto; } "
    ".wdsc h3 { font-size: 1em; } .wdsc small, .wdsc .note { font-size: .85em; opacity: .75; } "
    ".wdsc .stacked small { display: block; } .wdsc .group { text-align: center; }"
)


def as_html(tables: Sequence[Table]) -> str:
    """A fragment that brings its own style. A shared note is given once."""
    sections = [line for table in tables for line in _section(table, {}, ())]
    opening = f'<div class="wdsc"><style>{_STYLE}</style>'
    return "\n".join([opening, *sections, *_notes(shared_notes(tables)), "</div>"])


def table_html(table: Table, colours: Mapping[str, str]) -> str:
    """One table with its notes, for a page. A method that has a colour gets a dot of it."""
    return "\n".join(_section(table, colours, table.notes))


def typeset(text: str) -> str:
    if isinstance(text, Numeral):
        return escape(text).replace("-", _MINUS)
    if not isinstance(text, Notation):
        return escape(printable(text))
    return "".join(f"{base}<sub>{index}</sub>" if index else escape(base) for base, index in text.pieces())


def _section(table: Table, colours: Mapping[str, str], notes: Sequence[str]) -> Iterator[str]:
    yield f'<section class="table">\n<h3>{typeset(table.title)}</h3>'
    yield '<div class="scroll"><table class="stacked">' if table.stacked else '<div class="scroll"><table>'
    headers = [f'<th class="label">{typeset(column.header)}</th>' for column in table.labels]
    headers += [f"<th>{typeset(column.header)}</th>" for column in table.columns]
    yield f"<thead>{_group_headers(table)}<tr>{''.join(headers)}</tr></thead>\n<tbody>"
    for line in table.lines():
        if line.heading:
            heading = f'<th class="label" colspan="{len(headers)}">{typeset(line.heading)}</th>'
            yield f'<tr class="heading">{heading}</tr>'
        cells = []
        for column, text in zip(table.labels, line.labels, strict=True):
            has_dot = column.header == "Method" and text in colours
            dot = f'<i style="background: {colours[text]}"></i>' if has_dot else ""
            cells.append(f'<td class="label">{dot}{typeset(text)}</td>')
        for value, error in line.entries:
            small = f" <small>{typeset(error)}</small>" if error else ""
            cells.append(f"<td>{typeset(value)}{small}</td>")
        yield f"<tr>{''.join(cells)}</tr>"
    yield "</tbody>\n</table></div>"
    yield from _notes(notes)
    yield "</section>"


def _group_headers(table: Table) -> str:
    if not table.has_groups:
        return ""
    headers = [f'<th colspan="{len(table.labels)}"></th>']
    for columns in table.groups():
        headers.append(f'<th class="group" colspan="{len(columns)}">{typeset(columns[0].group)}</th>')
    return f"<tr>{''.join(headers)}</tr>"


def _notes(notes: Sequence[str]) -> list[str]:
    return [f'<p class="note">{" ".join(map(typeset, notes))}</p>'] if notes else []
