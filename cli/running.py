"""The commands that compute: run and replay, and list to find what to run."""

import contextlib
import sys
import warnings
from typing import Any

import click


@click.command()
@click.argument("spec")
@click.option("--out", required=True, metavar="DIR", help="Where results go: a folder, s3://... or gs://...")
@click.option("--replications", type=int, metavar="N", help="Override the spec's count.")
@click.option(
    "--workers",
    type=int,
    metavar="N",
    help="How many actors to ask for. Default: one per GPU, or else per core. 0 runs in this process.",
)
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", show_default=True)
@click.option(
    "--address", metavar="ADDRESS", help="Join this Ray (HOST:PORT or auto). Default: a private one."
)
@click.option(
    "--gpus-per-actor", default=1.0, show_default=True, metavar="X", help="0.25 puts four on a GPU."
)
@click.option("--retry-failed", is_flag=True, help="Compute failed rows again.")
@click.option(
    "--timeout",
    default=1800.0,
    show_default=True,
    metavar="SECONDS",
    help="A replication that twice takes longer is recorded as failed.",
)
@click.option(
    "--wait",
    default=60.0,
    show_default=True,
    metavar="SECONDS",
    help="Give up after this long with no worker. Raise it for an autoscaler.",
)
def run(spec: str, out: str, **options: Any) -> None:
    """Run SPEC, a YAML file or a bundled name, and print its table.

    Running it again resumes.
    """
    from .. import engine

    try:
        outcome = engine.run(spec, out, **options)
    except KeyboardInterrupt:
        with contextlib.suppress(OSError):  # the terminal may be gone
            click.echo(
                "Interrupted. Finished rows are saved. Run the same command again to resume.", err=True
            )
        raise

    from .. import analysis

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", analysis.IncompleteRunWarning)  # the lines below say it
        click.echo(analysis.format_table(out))
    if outcome.failed:
        click.echo(
            f"{outcome.failed:,} of {outcome.planned:,} rows failed. `wdsc status` shows why, "
            "and --retry-failed computes them again.",
            err=True,
        )
        sys.exit(1)


@click.command("list")
@click.argument("name", required=False)
def list_specs(name: str | None) -> None:
    """List the bundled specs, or print the one called NAME to start your own from."""
    import textwrap

    from ..experiments import bundled_specs, load_spec
    from ..solvers.errors import InputError, suggest

    specs = bundled_specs()
    if name is None:
        for each, path in specs.items():
            click.echo(
                textwrap.fill(f"{each:<15}{load_spec(path).description}", 80, subsequent_indent=" " * 15)
            )
    elif name in specs:
        click.echo(specs[name].read_text(encoding="utf-8"), nl=False)
    else:
        raise InputError(f"No bundled spec is called {name!r}. {suggest(name, specs)}")


@click.command()
@click.argument("location", metavar="DIR")
@click.option("--cell", required=True, metavar="CELL", help="As in the tables, such as epsilon=0.01.")
@click.option("--replication", required=True, type=int, metavar="R", help="Numbered from 0.")
@click.option("--method", metavar="METHOD", help="Default: every method.")
def replay(location: str, cell: str, replication: int, method: str | None) -> None:
    """Recompute one replication and compare it with the stored rows.

    Nothing is written. Exits with 1 if a row differs or fails.
    """
    from .. import engine
    from ..engine.progress import printable

    replays = engine.replay(location, cell, replication, method=method)
    for each in replays:
        row = each.row
        verdict = "identical to the stored row" if each.stored else "not stored yet"
        if each.differences:
            verdict = f"differs from the stored row in {', '.join(each.differences)}"
        click.echo(f"{row['method']}: {row['status']}, {verdict}")
        if row["weights"]:
            click.echo(f"  weights {' '.join(f'{weight:.6f}' for weight in row['weights'])}")
        if row["message"]:
            click.echo(f"  {printable(row['message'])}")
    sys.exit(1 if any(each.differences or each.row["status"] == "failed" for each in replays) else 0)
