"""A spec's `design`, `cells` and `grid` sections, which together give its cells."""

from typing import Any, NamedTuple

from ...common.errors import SettingError
from ...common.settings import Settings
from .. import limits
from ..designs.data_file import DataFolder
from ..designs.registry import DESIGNS
from ..plugins.finding import find_design
from .checked import NO_GRID, Cell, label
from .checks import check_stored_form
from .sections import Point, build_points, grid_points, read_grid, read_mapping, refuse_unknown, within
from .yaml_file import Document


class CellSections(NamedTuple):
    """`listed` are the settings that `cells` varies, and `crossed` those that `grid` does."""

    cells: tuple[Cell, ...]
    listed: tuple[str, ...]
    crossed: tuple[str, ...]

    @property
    def axes(self) -> tuple[str, ...]:
        return (*self.listed, *self.crossed)


def read_cells(document: Document, content: dict[str, Any]) -> CellSections:
    fixed = _design_settings(document, content.get("design"))
    with within(document, ("design",)):
        kind, code = find_design(fixed.pop("name"), document.folder)
    grid = read_grid(document, ("grid",), content.get("grid"), limits.CELLS, "cells")
    entries, combinations = _listed_points(document, content.get("cells")), grid_points(grid, ("grid",))
    listed = tuple(dict.fromkeys(key for entry in entries for key in entry.values))
    for key in listed:
        if key in grid:
            raise document.error(("grid", key), "`cells` sets this too. Vary it in one of the two.")
    if (size := len(entries) * len(combinations)) > limits.CELLS:
        raise document.error(("cells",), f"that makes {size:,}, and the limit is {limits.CELLS:,}. Split it.")
    folder = DataFolder(document.folder)

    def build(values: dict[str, Any]) -> Cell:
        design = kind.build(fixed | values, folder)
        if code:
            check_stored_form(design)
        _ = design.loaded  # now, while the file is at hand
        if design.values_per_draw > limits.VALUES_PER_DRAW:
            size = f"{design.values_per_draw:,} values, and the limit is {limits.VALUES_PER_DRAW:,}"
            raise SettingError("n", f"one replication would hold {size}. Lower n or periods.")
        checked = design.model_dump(mode="json")
        varied = {key: checked[key] for key in (*listed, *grid) if key in checked}
        return Cell(label(varied) or NO_GRID, design, code)

    points = [
        Point(entry.values | each.values, entry.places | each.places)
        for entry in entries
        for each in combinations
    ]
    return CellSections(build_points(document, ("design",), points, build), listed, tuple(grid))


def _design_settings(document: Document, written: Any) -> dict[str, Any]:
    if isinstance(written, Settings):  # from Python, an instance stands for its settings
        written = {"name": type(written)} | dict(written)
    named = {"name": written} if isinstance(written, str | type) else written
    settings = read_mapping(document, ("design",), named)
    if "name" not in settings:
        known = {"name"}.union(*(design.model_fields for design in DESIGNS.values()))
        refuse_unknown(document, ("design",), settings, known)
        raise document.error(("design", "name"), f"missing. Valid choices: {', '.join(DESIGNS)}.")
    return settings


def _listed_points(document: Document, written: Any) -> list[Point]:
    if written is None:
        return [Point({}, {})]
    if not isinstance(written, list | tuple) or not written:
        raise document.error(("cells",), "list one or more, as in [{n: 100, size: 0}, {n: 400, size: 0.5}].")
    points = []
    for number, entry in enumerate(written, start=1):
        place = ("cells", str(number))
        if entry is None:
            raise document.error(place, "this cell is empty. Give its settings, or delete its dash.")
        values = read_mapping(document, place, entry)
        points.append(Point(values, dict.fromkeys(values, place)))
    return points
