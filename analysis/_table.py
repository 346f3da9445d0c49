"""A run's rows and performance measures, as frames or as formatted text."""

from collections.abc import Sequence

import polars as pl

from ..common.errors import InputError, suggest
from ..common.warnings import Note, warn
from ..engine.store.location import Location
from ..engine.store.result_files import open_run
from ..engine.store.rows import SCHEMA
from .counting import count_rows, numbered_frames
from .notices import absence_notices, warn_of_gaps
from .performance.tidy import named_as_differences, performance
from .results import load_results
from .tables.html import as_html
from .tables.latex import as_latex
from .tables.layouts import BY_PERIOD, LAYOUTS
from .tables.source import Source
from .tables.table import Table
from .tables.text import as_csv, as_markdown, as_text

_WRITERS = {"text": as_text, "markdown": as_markdown, "latex": as_latex, "html": as_html}
_KEYS = ("cell", "method", "replication")


def table(location: Location, *, alpha: float = 0.05, versus: str | None = None) -> pl.DataFrame:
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

    Returns:
        A row for each number, in the columns cell, method, period, parameter, measure, value, mcse and n.
    """
    results = load_results(open_run(location))
    tidy = performance(results, alpha, versus)
    warn_of_gaps(results.run, results.pairs)
    for notice in absence_notices(results.run, results.pairs):
        warn(notice, Note)
    return tidy if versus is None else named_as_differences(tidy)


def format_table(
    location: Location,
    format: str = "text",
    *,
    layout: str = "summary",
    alpha: float = 0.05,
    versus: str | None = None,
) -> str:
    r"""A run's tables for people to read, as `wdsc table` prints them.

    Args:
        location: The run's folder, or its `s3://` or `gs://` address.
        format: "text", "markdown", "latex", "html" or "csv". CSV is the whole of `table`, whatever the
            layout, and gives as warnings what the others say in their notes.
        layout: "summary", "effects", "weights", "periods", "paper" or "settings".
        alpha: The placebo test rejects where $p \le \alpha$.
        versus: A method's name, to show paired differences from it.

    Returns:
        The tables and their notes. A notebook shows them as HTML, whatever the format but CSV.
    """
    for kind, choice, choices in (("format", format, [*_WRITERS, "csv"]), ("layout", layout, list(LAYOUTS))):
        if choice not in choices:
            raise InputError(f"Unknown {kind} {choice!r}. {suggest(choice, choices)}")
    if format == "csv":
        return as_csv(table(location, alpha=alpha, versus=versus))
    results = load_results(open_run(location))
    tables = LAYOUTS[layout](Source.of(results, alpha, versus, by_period=layout in BY_PERIOD))
    warn_of_gaps(results.run, results.pairs, has_notes=True)
    text = _Formatted(_WRITERS[format](tables))
    text.tables = tables
    return text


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
