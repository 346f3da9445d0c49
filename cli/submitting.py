"""The commands for a SLURM cluster: submit and cancel."""

import contextlib
import shlex
import shutil
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from ..common.errors import InputError
from ..common.text import printable
from .flags import SettingsCommand
from .running import RUN_GROUPS, run_settings

if TYPE_CHECKING:
    from ..common.settings import Settings

_GROUPS = {"SLURM jobs": "jobs cpus gpus time sbatch head_sbatch"} | RUN_GROUPS


def _settings() -> Sequence[type["Settings"]]:
    from ..engine.slurm.scripts import Resources

    return (Resources, *run_settings())


@click.command(cls=SettingsCommand, settings=_settings, groups=_GROUPS)
@click.argument("spec")
@click.option("--out", metavar="DIR", help="Where results go: a folder that every node sees, or a bucket.")
@click.option("--time", metavar="H:MM:SS", help="Each job's time limit. Default: the partition's.")
@click.option(
    "--sbatch",
    multiple=True,
    metavar="OPTION",
    help="Passed to sbatch, as in --sbatch=--partition=long. Repeat it for more.",
)
@click.option("--head-sbatch", multiple=True, metavar="OPTION", help="The same, for the head job alone.")
@click.option("--dry-run", is_flag=True, help="Check the spec and print the scripts. Writes nothing.")
@click.option("--address", hidden=True)
@click.option(
    "--wait", type=float, metavar="SECONDS", help="Give up after this long with no worker. Default: never."
)
def submit(spec: str, dry_run: bool, out: str | None = None, **given: Any) -> None:
    """Run SPEC as SLURM jobs, which carry on until the study is complete.

    One small job drives the study, and worker jobs join it as the queue lets them in. Submitting again
    resumes, or adds workers to a study that is under way. Follow it with `wdsc status`.
    """
    if not dry_run and not shutil.which("sbatch"):
        raise InputError("sbatch is not on the path. Use a login node of a SLURM cluster, or `wdsc run`.")
    from ..engine.slurm import submission

    with contextlib.redirect_stdout(sys.stderr):
        proposal = submission.propose(spec, out, **given)
    if forecast := proposal.forecast:
        click.echo(str(forecast) if dry_run else str(forecast).partition("\n")[2])
        if forecast.failures:
            click.echo("Nothing was submitted, because a method fails.", err=True)
            sys.exit(1)
    if dry_run:
        for name, script in proposal.scripts.items():
            click.echo(f"\n==> {printable(proposal.folder.url(name))} <==\n{script}", nl=False)
        return
    done = submission.submit(proposal)
    # A bucket's URL may hold a secret.
    run = "DIR" if "://" in str(proposal.out) else shlex.quote(str(proposal.out))
    click.echo(printable(done))
    if proposal.has_work:
        click.echo(printable(f"Scripts and logs: {proposal.folder.url()}"))
        click.echo(printable(f"Follow it with `wdsc status {run}`, or end it with `wdsc cancel {run}`."))


@click.command()
@click.argument("location", metavar="DIR")
def cancel(location: str) -> None:
    """Save a submitted study's rows and end its SLURM jobs."""
    from ..engine.slurm import overview

    click.echo(printable(overview.cancel(location)))
