"""A run's rows and performance measures, as frames or as formatted text."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ..common.errors import InputError, SettingError, suggest
from ..common.warnings import Note, warn
from ..engine.store.location import Location
from ..engine.store.result_files import open_run
from ..engine.store.rows import SCHEMA
from ..experiments.measures.entries import ALL
from .counting import count_rows, numbered_frames
from .grid import with_factors
from .notices import absence_notices, warn_of_gaps
from .performance.tidy import named_as_differences, performance
from .request import Names, Request
from .results import Results, load_results
from .tables.html import as_html
from .tables.latex import as_latex
from .tables.layouts import BY_PERIOD, LAYOUTS
from .tables.source import Source
from .tables.table import Table
from .tables.text import as_csv, as_markdown, as_text, fits_terminal
from .tables.wide import wide_frame, wide_table

_WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
WIDE = "wide"

_MOST_DECIMALS = 12
_KEYS = ("cell", "method", "replication")


def table(
    location: Location, *, alpha: float = 0.05, versus: str | None = None, factors: bool = False
) -> pl.DataFrame:
    r"""Every performance measure of a run, with its Monte Carlo standard error.

    With estimates $\hat\theta_r$ of true values $\theta_r$ in replications $r = 1, \dots, n$, the bias is
    $n^{-1} \sum_r (\hat\theta_r - \theta_r)$ and the RMSE is
    $\sqrt{n^{-1} \sum_r (\hat\theta_r - \theta_r)^2}$. The standard error of a mean of terms $t_r$ is
    $\mathrm{sd}(t) / \sqrt{n}$. That of a root or a slope follows by the delta method, and that of a variance
    by the jackknife.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.
        alpha: The placebo test rejects where $p \le \alpha$.
        versus: A method's name. The measures are then differences from that method, on the replications
            that both have, and their names end in "_difference".
        factors: Add a column for each factor of the grid, and for each setting that a method's own grid
            varies. A factor with the name of another column gets a prefix, so the sample size is `design_n`.

    Returns:
        A row for each number, in the columns cell, method, period, parameter, measure, value, mcse and n.
    """
    results = load_results(open_run(location))
    tidy = performance(results, alpha, versus)
    _warn_of_notes(results)
    if versus is not None:
        tidy = named_as_differences(tidy)
    return with_factors(tidy, results.manifest) if factors else tidy


def format_table(
    location: Location,
    format: str = "text",
    *,
    layout: str = "summary",
    alpha: float = 0.05,
    versus: str | None = None,
    measure: Names = None,
    parameter: Names = None,
    period: Names = None,
    cell: Names = None,
    method: Names = None,
    title: str | None = None,
    label: str | None = None,
    decimals: int | None = None,
) -> str:
    r"""A run's tables for people to read, as `wdsc table` prints them.

    `measure`, `parameter`, `period`, `cell` and `method` each take one name or a list.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.
        format: "text", "markdown", "latex", "html" or "csv". CSV has full precision, and gives as warnings
            what the others say in their notes. In every layout but "wide" it holds the rows of `table`.
        layout: "summary", "wide", "effects", "intervals", "weights", "periods", "paper" or "settings".
            "wide" is one table with a column for each factor and method.
        alpha: The placebo test rejects where $p \le \alpha$.
        versus: A method's name, to show paired differences from it.
        measure: The wide table's measures, such as "effect_rmse". They take the place of the summary.
        parameter: Its statistics or weights, such as "q0.1". By default, all that the measures have.
        period: Its periods or event times, or "each". By default "all", the average over them.
        cell: Only the cells with these values, such as "n=100" or "n=100,rho=0".
        method: Only these methods, in this order.
        title: The wide table's title, which is its caption in LaTeX.
        label: Its `\label` in LaTeX, such as "tab:bias".
        decimals: How many its entries have. By default, enough to show their errors.

    Returns:
        The tables and their notes. A notebook shows them as HTML, whatever the format but CSV.
    """
    for kind, choice, choices in (
        ("format", format, [*_WRITERS, "csv"]),
        ("layout", layout, [WIDE, *LAYOUTS]),
    ):
        if choice not in choices:
            raise InputError(f"Unknown {kind} {choice!r}. {suggest(choice, choices)}")
    request = Request.of(measure=measure, parameter=parameter, period=period, cell=cell, method=method)
    if format != "csv" and layout == "summary" and request.measures:
        layout = WIDE
    if format != "csv" and layout != WIDE:
        _refuse_outside_wide(
            measure=measure, parameter=parameter, period=period, title=title, label=label, decimals=decimals
        )
    if decimals is not None and decimals not in range(_MOST_DECIMALS + 1):
        raise SettingError("decimals", f"give a whole number from 0 to {_MOST_DECIMALS}, not {decimals!r}.")
    results = load_results(open_run(location))
    by_period = bool(request.periods) if layout == WIDE else format == "csv" or layout in BY_PERIOD
    source = Source.of(results, alpha, versus, by_period=by_period)
    if format == "csv":
        _warn_of_notes(results)
        return as_csv(_csv_frame(source, request, layout))
    source = source.only(request)
    if layout == WIDE:
        wide = wide_table(source, _wide_rows(source, request), decimals)
        stacked = wide.stacked or (format == "text" and not fits_terminal(wide))
        tables = [replace(wide, title=title or wide.title, users_label=label or "", stacked=stacked)]
    else:
        tables = LAYOUTS[layout](source)
    warn_of_gaps(results.run, results.pairs, has_notes=True)
    text = _Formatted(_WRITERS[format](tables))
    text.tables = tables
    return text


def _refuse_outside_wide(**given: object) -> None:
    for key, value in given.items():
        if value not in (None, ()):
            raise SettingError(
                key, "it is for `layout='wide'`, with a `measure`. Leave it out, or ask for that layout."
            )


def _wide_rows(source: Source, request: Request) -> pl.DataFrame:
    if not request.measures:
        names = ", ".join(source.tidy["measure"].unique(maintain_order=True))
        raise SettingError("measure", f"the wide layout needs one or more. This run has: {names}.")
    return replace(request, periods=request.periods or (ALL,)).rows(source.tidy)


def _csv_frame(source: Source, request: Request, layout: str) -> pl.DataFrame:
    if request != Request():
        source = source.only(request)
    rows = _wide_rows(source, request) if layout == WIDE else request.rows(source.tidy)
    if source.versus is not None:
        rows = named_as_differences(rows)
    return wide_frame(source, rows) if layout == WIDE else rows


def _warn_of_notes(results: Results) -> None:
    """A frame has no place for a table's notes."""
    warn_of_gaps(results.run, results.pairs)
    for notice in absence_notices(results.run, results.pairs):
        warn(notice, Note)


class _Formatted(str):
    """Text that a notebook shows as its tables."""

    tables: Sequence[Table]

    def _repr_html_(self) -> str:
        return as_html(self.tables)


def read_rows(location: Location, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """A run's verified rows, one for each cell, method and replication, in that order.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.
        columns: The stored columns to read. By default, all but `losses`.

    Returns:
        The columns cell, method and replication, and then those asked for.
    """
    if columns is None:
        columns = [name for name in SCHEMA.names if name != "losses"]
    wanted = [
        name
        for name in dict.fromkeys([columns] if isinstance(columns, str) else columns)
        if name not in _KEYS
    ]
    for name in wanted:
        if name not in SCHEMA.names:
            raise InputError(f"Unknown column {name!r}. {suggest(name, SCHEMA.names)}")
    run = open_run(location)
    pairs = count_rows(run)
    warn_of_gaps(run, pairs)
    frames = list(numbered_frames(run, wanted, pairs))
    if not frames:
        return pl.DataFrame(SCHEMA.empty_table()).select(*_KEYS, *wanted)
    rows = pl.concat(frames).join(pairs.select("pair", "cell", "method"), on="pair")
    return rows.sort("pair", "replication").select(*_KEYS, *wanted)
