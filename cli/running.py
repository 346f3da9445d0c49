"""The commands that compute: run, merge and replay."""

import contextlib
import io
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from .flags import SettingsCommand

if TYPE_CHECKING:
    from ..common.settings import Settings

RUN_GROUPS = {
    "What to compute": "out replications shard dry_run",
    "Stored rows": "retry_failed on_edit redo_cells redo_methods recover",
    "Workers": "",
}


def run_settings() -> Sequence[type["Settings"]]:
    from ..engine.driver.options import Options

    return (Options,)


@click.command(cls=SettingsCommand, settings=run_settings, groups=RUN_GROUPS)
@click.argument("spec")
@click.option("--out", metavar="DIR", help="Where results go: a folder, s3://... or gs://...")
@click.option("--dry-run", is_flag=True, help="Try each method and estimate the cost. Writes nothing.")
def run(spec: str, dry_run: bool, out: str | None = None, **options: Any) -> None:
    """Run SPEC, a YAML file or a bundled name, and print its table.

    Running it again resumes. SPEC may also be a run's folder, which is then resumed from its stored spec, or
    with --out computed afresh. That executes the code recorded there, so use it only on runs that you trust.
    """
    from .. import engine

    if dry_run:
        with contextlib.redirect_stdout(sys.stderr):
            forecast = engine.dry_run(spec, out, **options)
        click.echo(forecast)
        sys.exit(1 if forecast.failures else 0)
    try:
        # Standard output is for results. Ray prints cluster events there, and the pool reports what matters.
        with contextlib.redirect_stdout(sys.stderr if options.get("workers") == 0 else io.StringIO()):
            summary = engine.run(spec, out, **options)
    except KeyboardInterrupt:
        redoing = "redo_cells" in options or "redo_methods" in options
        advice = ", but without --redo-cell and --redo-method, which would start over" if redoing else ""
        with contextlib.suppress(OSError):  # the terminal may be gone
            click.echo(
                f"Interrupted. Finished rows are saved. Run the same command again to resume{advice}.",
                err=True,
            )
        raise

    from .. import analysis

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", analysis.IncompleteRunWarning)  # the lines below say it
        click.echo(analysis.format_table(spec if out is None else out))
    if summary.failed:
        click.echo(
            f"{summary.failed:,} of {summary.planned:,} rows failed. `wdsc status` shows why, "
            "and --retry-failed computes them again.",
            err=True,
        )
        sys.exit(1)


@click.command()
@click.argument("shards", metavar="DIR...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="A new folder, or a merged run to add to.")
@click.option("--mix-versions", is_flag=True, help="Accept runs from different versions of wdsc.")
def merge(shards: Sequence[str], out: str, mix_versions: bool) -> None:
    """Join the shards of a study into one run.

    Every file is verified, duplicates are dropped, and the inputs are only read. Exits with 1 if rows are
    missing or have failed.
    """
    from .. import engine
    from ..common.text import printable

    summary = engine.merge(shards, out, mix_versions=mix_versions)
    click.echo(printable(str(summary), keep="\n"))
    sys.exit(1 if summary.missing or summary.failed else 0)


@click.command()
@click.argument("location", metavar="DIR")
@click.option("--cell", required=True, metavar="CELL", help="As in the tables, such as epsilon=0.01.")
@click.option("--replication", required=True, type=int, metavar="R", help="Numbered from 0.")
@click.option("--method", metavar="METHOD", help="Default: every method.")
@click.option("--save", metavar="FILE", help="Write the replication's data to a new .csv or .parquet file.")
def replay(location: str, cell: str, replication: int, method: str | None, save: str | None) -> None:
    """Recompute one replication and compare it with the stored rows.

    This executes the plug-ins recorded with the run, so replay only runs that you trust. The
    run is left as it is. Exits with 1 if a row differs or fails.
    """
    from .. import engine
    from ..common.text import printable

    replays = engine.replay(location, cell, replication, method=method, save=save)
    for each in replays:
        row = each.row
        verdict = "identical to the stored row" if each.stored else "not stored yet"
        if each.differences:
            verdict = f"differs from the stored row in {', '.join(each.differences)}"
        click.echo(f"{row['method']}: {row['status']}, {verdict}")
        if row["weights"]:
            click.echo(f"  weights {' '.join(f'{weight:.6f}' for weight in row['weights'])}")
        if each.traceback:
            click.echo(printable(each.traceback, keep="\n"), nl=False)
        elif row["message"]:
            click.echo(f"  {printable(row['message'])}")
    sys.exit(1 if any(each.differences or each.row["status"] == "failed" for each in replays) else 0)
