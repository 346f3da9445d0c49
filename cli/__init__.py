"""The `wdsc` command. Commands import the engine only when called, so `--help` is instant."""

import atexit
import gc
import sys
from typing import Any

import click

from ..common.errors import InputError, RunError, SettingError
from ..common.text import printable
from ..common.warnings import as_plain_lines
from . import doctor, fitting, reading, running, starting, submitting
from .flags import refuse_lost_values
from .spelling import with_flags

# Their messages may name a flag of `wdsc run` as the remedy.
_ADVISING_A_RUN = (running.merge, reading.table, reading.plot, reading.report)


class _Commands(click.Group):
    """Commands find the categories of the warnings so far in their context's `obj`."""

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        if command is not None and not ctx.resilient_parsing:
            ctx.invoked_subcommand = name
            refuse_lost_values(command, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        def spell(message: str) -> str:
            command = self.commands[ctx.invoked_subcommand or ""]
            message = with_flags(message, command)
            if command in _ADVISING_A_RUN:
                message = with_flags(message, running.run)
            return message

        try:
            with as_plain_lines(spell) as ctx.obj:
                return super().invoke(ctx)
        except KeyboardInterrupt:
            sys.exit(130)
        except MemoryError:
            click.echo("Error: This ran out of memory. Use less data, or a machine with more.", err=True)
            sys.exit(1)
        except (InputError, RunError) as error:
            message = spell(str(error))
            if isinstance(error, SettingError) and (flag := spell(f"`{error.key}`")).startswith("-"):
                message = f"{flag}: {spell(error.problem)}"
            click.echo(printable(f"Error: {message}", keep="\n"), err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)


@click.group(
    cls=_Commands,
    commands=[
        fitting.fit,
        fitting.kansas,
        fitting.example,
        running.run,
        submitting.submit,
        submitting.cancel,
        starting.init,
        starting.list_specs,
        running.merge,
        running.replay,
        reading.status,
        reading.table,
        reading.plot,
        reading.report,
        doctor.doctor,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="wdsc", prog_name="wdsc")
def main() -> None:
    """Distributional synthetic controls: Monte Carlo studies, and fits to real data.

    Start with `wdsc run demo --out runs/demo`, or with `wdsc example`. Exit status: 0 done, 1 incomplete or
    failed, 2 bad input, 130 interrupted.
    """
    # Libraries load many objects that stay in use, and searching them for garbage slows a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
