"""The shape of a run's grid: its factors, which one to plot against, and the lines of cells along it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import polars as pl

from ..engine.store.manifest import Manifest, StoredCell
from ..experiments.spec.checked import label

Item = TypeVar("Item")

CELL = "cell"  # as an axis: the cells themselves, where no factor orders them


@dataclass(frozen=True)
class Slice:
    """Cells that differ in one setting alone. `label` gives the others, and is empty if there are none."""

    label: str
    cells: tuple[StoredCell, ...]


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def setting_text(value: Any) -> str:
    """A setting's value, spelt as in the names of cells and methods."""
    return label({"": value}).removeprefix("=")


def factor_text(value: Any) -> str:
    """The same, but a word keeps its capitals."""
    return value if isinstance(value, str) else setting_text(value)


def main_axis(cells: Sequence[StoredCell], factors: Sequence[str], besides: Sequence[str] = ()) -> str | None:
    """The factor to plot against: numbers before words, then the most values. None if none varies.

    A list of cells in which no factor varies on its own has only CELL to be plotted against.
    """

    def merit(factor: str) -> tuple[bool, int]:
        values = {setting_text(cell.settings[factor]): cell.settings[factor] for cell in cells}.values()
        return all(map(is_number, values)), len(values)

    varying = [factor for factor in factors if factor not in besides and merit(factor)[1] > 1]
    if not varying:
        return None
    # Those whose lines have two cells or more, on average.
    crossed = [factor for factor in varying if 2 * len(slices(cells, factors, factor)) <= len(cells)]
    return max(crossed, key=merit, default=CELL)


def slices(cells: Sequence[StoredCell], factors: Sequence[str], axis: str | None) -> list[Slice]:
    """Every line of cells along `axis`, in rising order if its values are numbers."""
    if axis is None or axis == CELL:
        return [Slice("", tuple(cells))]
    lines: dict[str, list[StoredCell]] = defaultdict(list)
    for cell in cells:
        lines[label({other: cell.settings[other] for other in factors if other != axis})].append(cell)
    if all(is_number(cell.settings[axis]) for cell in cells):
        for line in lines.values():
            line.sort(key=lambda cell: cell.settings[axis])
    return [Slice(others, tuple(line)) for others, line in lines.items()]


def with_factors(frame: pl.DataFrame, manifest: Manifest) -> pl.DataFrame:
    """The frame with a column for each factor after `cell`, and for each setting that a method's grid varies.

    A name that the frame has already, as the tidy table has `n`, is prefixed: `design_n`, `method_n`.
    """
    varied = dict.fromkeys(key for method in manifest.methods for key in method.varied)
    for key, prefix, owners, names in (
        ("cell", "design_", manifest.cells, manifest.axes),
        ("method", "method_", manifest.methods, varied),
    ):
        if key not in frame.columns:
            continue
        settings = pl.DataFrame({key: [owner.name for owner in owners]})
        for name in names:
            free = unused_name(name, prefix, [*frame.columns, *settings.columns])
            settings = settings.with_columns(_series(free, [owner.settings.get(name) for owner in owners]))
        place = frame.columns.index(key) + 1
        order = [*frame.columns[:place], *settings.columns[1:], *frame.columns[place:]]
        frame = frame.join(settings, on=key, how="left", maintain_order="left")[order]
    return frame


def unused_name(name: str, prefix: str, taken: Sequence[str]) -> str:
    while name in taken:
        name = prefix + name
    return name


def _series(name: str, values: Sequence[Any]) -> pl.Series:
    """Numbers or truth values if all are, and else text."""
    given = [value for value in values if value is not None]
    if all(map(is_number, given)) or all(isinstance(value, bool) for value in given):
        return pl.Series(name, values, strict=False)
    return pl.Series(name, [None if value is None else factor_text(value) for value in values])


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most that many of the items, evenly spaced, with the first and the last among them."""
    if len(items) <= most or most == 1:
        return list(items[-most:])
    return [items[round(step * (len(items) - 1) / (most - 1))] for step in range(most)]
