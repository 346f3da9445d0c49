"""The commands that read a run: table, plot, status and report."""

import atexit
import gc
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..common.text import printable
from . import running, submitting
from .spelling import with_flags

_run = click.argument("location", metavar="DIR")
_alpha = click.option(
    "--alpha",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.05,
    show_default=True,
    help="The placebo test rejects where p <= ALPHA.",
    metavar="ALPHA",
)
_versus = click.option("--versus", metavar="METHOD", help="Show paired differences from this method.")


def _several(flag: str, metavar: str, help: str, *, required: bool = False) -> Callable[[Any], Any]:
    return click.option(flag, metavar=metavar, multiple=True, required=required, help=help)


_cell = _several(
    "--cell", "KEY=VALUE", "Only the cells with these values, such as n=100,rho=0. Repeat it for more."
)
_method = _several("--method", "NAME", "Only these methods, in this order.")


@click.command()
@_run
@click.option(
    "--format",
    type=click.Choice(["text", "csv", "markdown", "latex", "html"]),
    default="text",
    show_default=True,
    help="csv has full precision. In every layout but wide, it has a row for each number.",
)
@click.option(
    "--layout",
    type=click.Choice(["summary", "wide", "effects", "intervals", "weights", "periods", "paper", "settings"]),
    default="summary",
    show_default=True,
    help="wide: one table for a paper, with a column for each factor and method. effects: each effect. "
    "intervals: every score of each kind of interval. "
    "weights: each weight. periods: each weight in each period. paper: as Tables E1-E3 of Liu (2026). "
    "settings: accuracy and seconds beside the methods' own grids.",
)
@_several("--measure", "M", "The wide table's measures, such as effect_bias,effect_rmse.")
@_several("--parameter", "P", "Its statistics or weights, such as mean,q0.1. By default, all.")
@_several("--period", "T", "Its periods or event times, or each. By default all, which is their average.")
@_cell
@_method
@click.option("--title", metavar="TEXT", help="The wide table's title.")
@click.option("--label", metavar="NAME", help="Its \\label in LaTeX, such as tab:bias.")
@click.option(
    "--decimals", type=int, metavar="N", help="Its decimals. By default, enough to show the errors."
)
@_versus
@_alpha
def table(location: str, format: str, **options: Any) -> None:
    """Print bias, variance, RMSE and more, with Monte Carlo errors.

    Works on a partial run, and says that it is partial. Exits with 1 if a result file is damaged.
    """
    from .. import analysis

    _print(lambda: analysis.format_table(location, format, **options))


@click.command()
@_run
@_several("--measure", "M", "The measures to draw, such as effect_bias,effect_rmse.", required=True)
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="A .pdf or .png file."
)
@click.option("--x", metavar="NAME", help="The horizontal axis: a factor, cell, period, parameter or method.")
@_several("--panels", "NAME", "What goes across the page: a factor, cell, period, parameter or measure.")
@_several("--parameter", "P", "The statistics or weights, such as mean,q0.1. By default, the mean.")
@_several("--period", "T", "The periods or event times, or each. By default, their average.")
@_cell
@_method
@_versus
@_alpha
def plot(location: str, out: Path, **options: Any) -> None:
    """Draw measures against a factor, with Monte Carlo intervals.

    Whatever else varies gets panels of its own. Exits with 1 if a result file is damaged.
    """
    if out.suffix.lower() not in (".pdf", ".png"):
        raise click.BadParameter("name a file that ends in .pdf or .png.", param_hint="--out")
    from ..analysis import _plot

    def draw() -> str:
        figure = _plot.plot(location, **options)
        assert not isinstance(figure, dict)  # since a measure is given
        _plot.save_figure(figure, out)
        return str(out)

    _print(draw)


@click.command()
@_run
def status(location: str) -> None:
    """Count a run's rows, and show its first failures and its SLURM jobs.

    Exits with 1 if rows are missing or failed, or a result file is damaged.
    """
    from .. import analysis
    from ..engine.slurm.overview import describe_jobs

    found = analysis.status(location)
    click.echo(with_flags(str(found), running.run))
    if jobs := describe_jobs(location, is_complete=found.complete):
        click.echo(printable(f"\n{with_flags(jobs, submitting.submit)}", keep="\n"))
    sys.exit(0 if found.complete else 1)


@click.command()
@_run
@_versus
@_alpha
def report(location: str, versus: str | None, alpha: float) -> None:
    """Write DIR/report.html, and its figures as PNG and PDF.

    The page is self-contained; the figures go to DIR/figures. Prints where the page is. Works on a partial
    run, and says that it is partial. Exits with 1 if a result file is damaged.
    """
    from .. import analysis

    atexit.register(gc.freeze)  # or else Python spends a second on tidying up the figures as it exits
    _print(lambda: analysis.report(location, alpha=alpha, versus=versus))


def _print(produce: Callable[[], str]) -> None:
    from ..analysis import DamagedFileWarning

    click.echo(produce())
    sys.exit(1 if DamagedFileWarning in click.get_current_context().obj else 0)
