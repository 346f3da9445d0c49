"""Flags made from the fields of settings classes, and the rule that no flag given twice loses a value."""

import copy
import csv
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args, get_origin

import click

from ..common.errors import InputError
from ..common.text import listed

if TYPE_CHECKING:
    from pydantic.fields import FieldInfo

    from ..common.settings import Settings

_NUMBERS: dict[object, type] = {int: int, int | None: int, float: float, float | None: float}
_METAVARS = {int: "N", float: "X"}
_NAMED_METAVARS = {
    "treated": "UNIT",
    "address": "ADDRESS",
    "shard": "I/N",
    **dict.fromkeys(("start", "first", "last", "fit_until", "backdate"), "PERIOD"),
    **dict.fromkeys(("timeout", "wait"), "SECONDS"),
}
# Lists whose items hold commas, so that the flag is repeated for each.
_ONE_AT_A_TIME = {"redo_cells": ("--redo-cell", "CELL"), "redo_methods": ("--redo-method", "METHOD")}


class SettingsCommand(click.Command):
    """A command with a flag for each field of `settings()`, which is called only when the flags are needed.

    The callback gets the flags that were given, and no others. Help lists them under the headings of
    `groups`, whose last takes any that are not named.
    """

    def __init__(
        self,
        *args: Any,
        settings: Callable[[], Sequence[type["Settings"]]],
        groups: Mapping[str, str],
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._settings, self._groups = settings, groups
        self._declared: list[click.Parameter] = vars(self).pop("params")

    @cached_property
    def params(self) -> list[click.Parameter]:  # type: ignore[override]
        declared = {each.name for each in self._declared}
        fields = [field for kind in self._settings() for field in kind.model_fields.items()]
        return [*self._declared, *(_flag(name, field) for name, field in fields if name not in declared)]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [each for each in self.get_params(ctx) if isinstance(each, click.Option)]
        records = {each.name: record for each in options if (record := each.get_help_record(ctx))}
        groups = {
            heading: [records.pop(name) for name in names.split() if name in records]
            for heading, names in self._groups.items()
        }
        groups[list(groups)[-1]] += records.values()
        for heading, rows in groups.items():
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows, col_max=22)

    def invoke(self, ctx: click.Context) -> Any:
        ctx.params = {name: value for name, value in ctx.params.items() if value not in (None, ())}
        return super().invoke(ctx)


def refuse_lost_values(command: click.Command, args: Sequence[str]) -> None:
    """click would keep the last value of a flag that takes one, and drop the others in silence."""
    context = click.Context(command, resilient_parsing=True)
    options = [each for each in command.get_params(context) if isinstance(each, click.Option)]
    repeatable = [copy.copy(option) for option in options]
    for option in repeatable:
        option.multiple = True
    parser = click.Command(None, params=[*repeatable], add_help_option=False).make_parser(context)
    given, _, _ = parser.parse_args(list(args))
    for option in options:
        values = given.get(option.name or "")
        if not option.multiple and isinstance(values, list) and len(distinct := dict.fromkeys(values)) > 1:
            if option.secondary_opts:
                raise InputError(f"{option.opts[0]} and {option.secondary_opts[0]} conflict. Give one.")
            shown = listed([each if isinstance(each, str) else " ".join(each) for each in distinct])
            raise InputError(f"{option.opts[0]} is given more than once ({shown}). It takes one value.")


def _flag(name: str, field: "FieldInfo") -> click.Option:
    flag, kinds = "--" + name.replace("_", "-"), (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    if field.annotation is bool:
        switch = f"{flag}/--no-{flag[2:]}" if field.default else flag
        return click.Option([switch], is_flag=True, default=field.default, help=field.description)
    if choices:
        default = f" Default: {field.default}." if field.default else ""
        return click.Option([flag], type=click.Choice(choices), help=f"{field.description}{default}")
    if name in _ONE_AT_A_TIME:
        flag, metavar = _ONE_AT_A_TIME[name]
        return click.Option([flag, name], multiple=True, metavar=metavar, help=field.description)
    if get_origin(field.annotation) is tuple:
        help = f"{field.description} Repeat it, or give a list with commas."
        return click.Option([flag], multiple=True, metavar="LIST", callback=split_list, help=help)
    if tuple[int, int] in kinds:
        return click.Option([flag], nargs=2, type=int, metavar="FROM TO", help=field.description)
    metavar = next((_METAVARS[kind] for kind in _METAVARS if kind in kinds), "TEXT")
    return click.Option(
        [flag],
        type=_NUMBERS.get(field.annotation, str),
        required=field.is_required(),
        multiple=tuple[str, ...] in kinds,  # one name or several, which may hold commas
        metavar=_NAMED_METAVARS.get(name, metavar),
        help=field.description,
    )


def split_list(_ctx: click.Context, _param: click.Parameter, values: Sequence[str]) -> tuple[str, ...]:
    """Double quotes keep a comma within a name."""
    rows = csv.reader((line for each in values for line in each.splitlines()), skipinitialspace=True)
    return tuple(part for row in rows for part in row if part)
