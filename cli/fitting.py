"""The commands for real micro-data: fit, kansas, and example to try them on."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.errors import InputError
from .flags import SettingsCommand, split_list
from .spelling import with_flags

if TYPE_CHECKING:
    from ..common.settings import Settings
    from ..fitting.display.render import Fit

_GROUPS = {
    "Columns": "unit time outcome weight counts cluster strata covariates",
    "Units and periods": "treated start treatment donors exclude not_yet_treated first last skip fit_until "
    "incomplete year sample_2014",
    "The outcome's scale": "log logged nonpositive floor standardize",
    "The estimator": "estimator solver aggregation correct eta solver_options",
    "Intervals and tests": "placebo bootstrap level quantiles below treated_in_pool distance seed",
    "Checks": "backdate leave_one_out compare estimators",
    "Several treated units": "pool average window",
    "Names in tables and figures": "outcome_label time_label period_labels",
    "Output and speed": "out as_json workers device help",
    "Reading an ambiguous file": "",
}
_EXAMPLE = """\b
For example:
  wdsc example
  wdsc fit simulated.csv --unit region --time year --outcome income \\
    --weight weight --treated Sim-A --start 2017 --placebo --out fit
"""


def _fit_settings() -> Sequence[type["Settings"]]:
    from ..fitting.display.labels import Labels
    from ..fitting.options import FitOptions
    from ..microdata import Reading, Selection

    return Selection, FitOptions, Labels, Reading


def _kansas_settings() -> Sequence[type["Settings"]]:
    from ..microdata.cases.kansas import KansasOptions

    return KansasOptions, *_fit_settings()[1:]


def _as_settings(_ctx: click.Context, _param: click.Parameter, pairs: Sequence[str]) -> dict[str, str]:
    settings: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals):
            raise InputError(f"--set {pair!r} should be KEY=VALUE, as in steps=4000.")
        if settings.setdefault(key, value) != value:
            raise InputError(f"--set gives {key!r} more than once. Write a list with commas, as in 1,2.")
    return settings


def _estimator_and_output(command: Callable[..., None]) -> Callable[..., None]:
    flags = [
        click.option(
            "--estimator",
            metavar="NAME",
            help="synthetic (the default), weighted-did, synthetic-did, changes-in-changes, quantile-did, "
            "cdf-did, or mine.py:Class.",
        ),
        click.option(
            "--solver",
            metavar="NAME",
            help="What finds a synthetic control's weights: exact, quantile, cdf-l2, sliced, wgan, or "
            "mine.py:Class. Default: exact for one outcome, wgan for several.",
        ),
        click.option(
            "--estimators",
            multiple=True,
            metavar="LIST",
            callback=split_list,
            help="Compare these: estimators, solvers, exact-corrected, or mine.py:Class.",
        ),
        click.option(
            "--eta",
            metavar="X",
            help="The pull towards equal weights. Default: auto, which is 0.01, or less for an outcome that "
            "varies little.",
        ),
        click.option(
            "--set",
            "solver_options",
            multiple=True,
            metavar="KEY=VALUE",
            callback=_as_settings,
            help="An option of the solver or of the estimator, as in simplex=false. Commas make a list.",
        ),
        click.option("--json", "as_json", is_flag=True, help="Print every result as one JSON object."),
        click.option("--out", metavar="DIR", help="Write tables, figures and report.html to this folder."),
    ]
    for flag in reversed(flags):
        command = flag(command)
    return command


@click.command(cls=SettingsCommand, settings=_fit_settings, groups=_GROUPS, epilog=_EXAMPLE)
@click.argument("data", nargs=-1, required=True)
@click.option("--unit", required=True, metavar="COL", help="The column of units, such as states.")
@click.option(
    "--time",
    required=True,
    multiple=True,
    metavar="COL",
    help="The periods. Repeat it for a year and a month.",
)
@click.option("--outcome", required=True, multiple=True, metavar="COL", help="Repeat it for several.")
@click.option("--weight", metavar="COL", help="Survey weights.")
@click.option(
    "--counts", metavar="COL", help="How many observations each row of a frequency table stands for."
)
@click.option("--cluster", metavar="COL", help="Sampling units, such as households, that are drawn whole.")
@click.option("--strata", metavar="COL", help="The survey's strata, within which the bootstrap draws.")
@click.option(
    "--covariates",
    multiple=True,
    metavar="LIST",
    callback=split_list,
    help="Hold these fixed in each unit, by reweighting, as in age,sex. Write i.NAME for coded categories.",
)
@click.option(
    "--treatment",
    metavar="COL",
    help="In place of --treated and --start: a 0/1 column, or each unit's first treated period.",
)
@_estimator_and_output
def fit(data: Sequence[str], time: Sequence[str], **options: Any) -> None:
    """Estimate how a policy changed the distribution of an outcome.

    DATA has a row for each observation: Parquet, CSV, Stata, SPSS, SAS, R, Excel or an IPUMS extract.
    Several files, or a folder, are read as one table.
    """
    from ..fitting import _fit

    _fit_and_show(_fit.fit, _one_or_all(data), time=_one_or_all(time), **options)


@click.command(cls=SettingsCommand, settings=_kansas_settings, groups=_GROUPS)
@click.argument("extract")
@_estimator_and_output
def kansas(extract: str, **options: Any) -> None:
    """Fit the Kansas application of Liu (2026) to your IPUMS CPS EXTRACT.

    It needs the ASEC samples of 2005 to 2016, with YEAR, STATEFIP, PERNUM, ASECFLAG, HFLAG, ASECWTH,
    HHINCOME and CPI99. The paper's own figures have not been checked, since its extract cannot be shipped.
    """
    from ..fitting import _fit

    _fit_and_show(_fit.fit_kansas, extract, **options)


@click.command()
@click.argument("file", default="simulated.csv", type=click.Path(dir_okay=False, path_type=Path))
def example(file: Path) -> None:
    """Write a simulated panel to FILE (simulated.csv), to try `wdsc fit` on."""
    import shlex

    from ..analysis.tables.text import wrap
    from ..microdata.cases import example as panel

    content = panel.example_panel().write_csv().encode()
    try:
        if file.exists() and file.read_bytes() != content:
            raise InputError(f"{file} exists already. Name another file.")
        file.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}. Name another file.") from None
    click.echo(wrap(f"Wrote {file}. {panel.EXAMPLE_TRUTH} Now try:"))
    click.echo(
        f"\nwdsc fit {shlex.quote(str(file))} --unit region --time year --outcome income \\\n"
        f"  --weight weight --treated {panel.EXAMPLE_TREATED} --start {panel.EXAMPLE_START} \\\n"
        "  --placebo --bootstrap 200 --out fit"
    )


def _one_or_all(values: Sequence[str]) -> str | list[str]:
    return values[0] if len(values) == 1 else list(values)


def _fit_and_show(
    function: Callable[..., "Fit"],
    data: str | list[str],
    as_json: bool,
    out: str | None = None,
    **options: Any,
) -> None:
    from ..common.text import printable
    from ..common.warnings import Remark, kind_of
    from ..engine.store.location import open_folder
    from ..fitting.display.render import format_fit
    from ..fitting.display.report import claim, report_fit

    def spelt(messages: Sequence[str]) -> tuple[str, ...]:
        command = click.get_current_context().command
        return tuple(Remark(with_flags(each, command), kind_of(each)) for each in messages)

    if out is not None:
        claim(open_folder(out))  # a folder that will be refused is refused now
    # Warnings wait for the tables, which would push them off the screen.
    with warnings.catch_warnings(record=True) as caught:
        result = function(data, **options)
    result = replace(result, notes=spelt(result.notes), warnings=spelt(result.warnings))
    try:
        click.echo(result.to_json() if as_json else format_fit(result))
    finally:  # a closed pipe must not lose the results
        for each in caught:
            warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        if out is not None:
            click.echo(printable(f"Wrote {report_fit(result, out, progress=True)}"), err=True)
    sys.exit(1 if result.status == "failed" else 0)
