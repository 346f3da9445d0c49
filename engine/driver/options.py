"""A run's options. The keywords of `run` and `dry_run` and the command's flags are all made from them."""

import inspect
import re
from collections.abc import Callable
from typing import Literal, TypeVar

from pydantic import Field, field_validator

from ...common.settings import Settings

Function = TypeVar("Function", bound=Callable[..., object])

_MOST_SHARDS = 10_000


class Options(Settings):
    """None of them changes what a row holds. The descriptions are the command line's help."""

    replications: int | None = Field(default=None, description="Override the spec's count.")
    shard: str | None = Field(
        default=None, description="Compute only the Ith of N parts of the study. `wdsc merge` joins them."
    )
    workers: int | None = Field(
        default=None,
        ge=0,
        le=100_000,
        description="How many processes to start. Default: one for each core and GPU of use. 0 works in "
        "this one.",
    )
    device: Literal["auto", "cpu", "cuda"] = Field(
        default="auto",
        description="auto uses a GPU where a method gains from it, cuda wherever it can, and cpu never.",
    )
    address: str | None = Field(
        default=None, description="Join this Ray (HOST:PORT or auto). Default: a private one."
    )
    gpus_per_actor: float = Field(
        default=1.0,
        ge=0.01,
        le=1,
        description="A worker's share of a GPU: 0.25 puts four on one. Default: 1.",
    )
    retry_failed: bool = Field(default=False, description="Compute failed rows again.")
    on_edit: Literal["refuse", "keep", "redo"] = Field(
        default="refuse",
        description="What becomes of stored rows whose plug-in has been edited. redo sets them aside.",
    )
    redo_cells: tuple[str, ...] = Field(
        default=(), description="Set this cell's rows aside and compute them again. Repeat it for more."
    )
    redo_methods: tuple[str, ...] = Field(
        default=(), description="The same for a method. If cells are named too, only in those."
    )
    recover: bool = Field(
        default=False, description="Take back rows that bear another run's id, if they come from this spec."
    )
    timeout: float = Field(
        default=1800.0,
        gt=0,
        description="A replication that twice takes longer is recorded as failed. Default: 1800.",
    )
    wait: float = Field(
        default=60.0,
        gt=0,
        description="Give up after this long with no worker. Raise it for an autoscaler. Default: 60.",
    )

    @field_validator("redo_cells", "redo_methods", mode="before")
    @classmethod
    def _one_or_several(cls, names: object) -> object:
        return (names,) if isinstance(names, str) else names

    @field_validator("shard", mode="before")
    @classmethod
    def _a_part_of_several(cls, shard: object) -> object:
        if shard is None:
            return None
        text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard)
        found = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", text)
        if not found or not 1 <= int(found[1]) <= int(found[2]) <= _MOST_SHARDS:
            raise ValueError(f"write I/N, as in 2/3, with I from 1 to N and N at most {_MOST_SHARDS:,}")
        return f"{int(found[1])}/{int(found[2])}"

    @property
    def shard_numbers(self) -> tuple[int, int]:
        number, _, count = (self.shard or "1/1").partition("/")
        return int(number), int(count)


def takes_options(function: Function) -> Function:
    """Spell out a function's `**options` in its signature, for `help` and for editors."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    options = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.annotation
        )
        for name, field in Options.model_fields.items()
    ]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *options])
    return function
