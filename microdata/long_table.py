"""A simulated panel as the long table that `wdsc fit` reads."""

import os
import shlex
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..common.errors import InputError
from ..solvers import Panel

_TREATED = "treated"


def check_destination(name: str | os.PathLike[str]) -> Path:
    path = Path(name).expanduser()
    if path.suffix not in (".csv", ".parquet"):
        raise InputError(f"Cannot save data as {path}. Give a name that ends in .csv or .parquet.")
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is left as it is. Give a new name.")
    return path


def write_panels(panels: Sequence[Panel], path: Path) -> str:
    """One row for each observation, with periods from 1. Returns the arguments with which to fit it.

    There is a panel for each treated unit, and all have the same donors.
    """
    import polars as pl

    first = panels[0].pre[0]
    donors, dimension = _numbered("donor", len(first.donors)), first.treated.dimension
    treated = [_TREATED] if len(panels) == 1 else _numbered(_TREATED, len(panels))
    outcomes = ["outcome"] if dimension == 1 else [f"outcome_{index + 1}" for index in range(dimension)]
    parts = []
    by_period = zip(*((*panel.pre, *panel.post) for panel in panels), strict=True)
    for period, problems in enumerate(by_period, start=1):
        samples = (*(problem.treated for problem in problems), *problems[0].donors)
        for unit, sample in zip((*treated, *donors), samples, strict=True):
            # Not `points` and `mass`: with ties merged, a bootstrap would draw differently.
            rows, weights = sample.observations
            columns = dict(zip(outcomes, rows.T, strict=True))
            weight = np.ones(len(rows)) if weights is None else weights
            parts.append(pl.DataFrame({"unit": unit, "period": period, **columns, "weight": weight}))
    table, treatment = pl.concat(parts), f"--treated {_TREATED} --start {len(panels[0].pre) + 1}"
    if len(panels) > 1:
        starts = {unit: len(panel.pre) + 1 for unit, panel in zip(treated, panels, strict=True)}
        table = table.with_columns(start=pl.col("unit").replace_strict(starts, default=None))
        treatment = "--treatment start"
    try:
        with path.open("xb") as file:
            table.write_csv(file) if path.suffix == ".csv" else table.write_parquet(file)
    except OSError as error:
        raise InputError(f"Cannot write {path} ({error.strerror or error}). Give another name.") from None
    flags = " ".join(f"--outcome {name}" for name in outcomes)
    return f"{shlex.quote(str(path))} --unit unit --time period {flags} --weight weight {treatment}"


def _numbered(role: str, count: int) -> list[str]:
    return [f"{role}_{index + 1:0{len(str(count))}}" for index in range(count)]
