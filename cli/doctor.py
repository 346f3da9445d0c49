"""The command that checks a machine or a cluster: doctor."""

import contextlib
import sys
import textwrap

import click

from .spelling import with_flags


@click.command()
@click.option("--address", metavar="ADDRESS", help="Check each node of this Ray cluster: HOST:PORT, or auto.")
def doctor(address: str | None) -> None:
    """Check this machine's versions, cores and GPUs, in about a minute.

    Each GPU trains a few problems. Exit status 1 means a fault, whose remedy is given.
    """
    from ..common.text import counted, printable
    from ..engine.cluster.doctor import examine
    from .running import run

    faults, report = 0, sys.stdout
    with contextlib.redirect_stdout(sys.stderr):  # where Ray prints the cluster's events
        for heading, checks in examine(address):
            click.echo(printable(heading), report)
            for verdict, text in checks:
                label = verdict.upper() if verdict == "fault" else verdict
                line = f"  {label:<7}{printable(with_flags(text, run))}"
                click.echo(
                    textwrap.fill(line, 100, subsequent_indent=" " * 9, break_on_hyphens=False), report
                )
                faults += verdict == "fault"
    click.echo(f"{counted(faults, 'fault')} found." if faults else "No fault found.")
    sys.exit(1 if faults else 0)
