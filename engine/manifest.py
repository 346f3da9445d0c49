"""run.json: what the names in a run's rows mean, what is planned, and who computed it."""

import json
import uuid
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

from ..experiments import Spec
from ..experiments.spec import NO_GRID, label
from ..solvers import InputError
from .folder import Folder
from .rows import Pair

FORMAT_VERSION = 1
FILE_NAME = "run.json"


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class StoredCell(_Record):
    name: str
    settings: dict[str, Any]


class StoredMethod(_Record):
    name: str
    family: str
    varied: dict[str, Any]
    settings: dict[str, Any]


class Plan(_Record):
    """The latest spec's work, under the run's names and in the spec's order."""

    replications: int
    cells: tuple[str, ...]
    methods: tuple[str, ...]


class Manifest(_Record):
    """`cells`, `methods` and `axes` cover every spec that the run has seen; `spec` and `plan`, the latest."""

    format_version: int = FORMAT_VERSION
    run_id: str
    name: str
    description: str
    seed: int
    spec: dict[str, Any]
    axes: tuple[str, ...]
    cells: tuple[StoredCell, ...]
    methods: tuple[StoredMethod, ...]
    plan: Plan
    sessions: tuple[dict[str, Any], ...]

    @property
    def planned(self) -> dict[Pair, int]:
        plan = self.plan
        return {(cell, method): plan.replications for cell in plan.cells for method in plan.methods}


def read_manifest(folder: Folder) -> Manifest | None:
    data = folder.read(FILE_NAME)
    if data is None:
        return None
    try:
        content = json.loads(data)
        version = content["format_version"]
        if version <= FORMAT_VERSION:
            return Manifest.model_validate(content)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder.url(FILE_NAME)} is damaged, or was not written by wdsc. "
            "Restore it from a copy, or choose another folder."
        ) from None
    raise InputError(
        f"{folder.url()} holds a run of format {version}, and this wdsc reads formats up to "
        f"{FORMAT_VERSION}. Upgrade wdsc to open it."
    )


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    folder.write(FILE_NAME, manifest.model_dump_json(indent=2).encode() + b"\n")


def extend_manifest(stored: Manifest | None, spec: Spec) -> Manifest:
    """The manifest once `spec` is planned. Refuses a spec that would give a stored name a new meaning."""
    axes = tuple(dict.fromkeys((*(stored.axes if stored else ()), *spec.axes)))
    cells = {cell.name: cell for cell in (stored.cells if stored else ())}
    methods = {method.name: method for method in (stored.methods if stored else ())}
    if stored and (differences := _differences(stored, spec, axes)):
        shown = "".join(f"\n  {difference}" for difference in differences[:20])
        raise InputError(
            f"The spec changes settings that stored results were computed with:{shown}\n"
            "Use a new --out folder, give a changed method a new name, or add a design setting to the grid."
        )

    # A cell is its settings: one that is stored keeps its name when the grid gains an axis.
    names = {_identity(cell.settings): cell.name for cell in cells.values()}
    planned_cells = []
    for settings in (cell.settings for cell in spec.cells):
        name = names.get(_identity(settings)) or label({axis: settings[axis] for axis in axes}) or NO_GRID
        cells.setdefault(name, StoredCell(name=name, settings=settings))
        planned_cells.append(name)
    for method in spec.methods:
        record = StoredMethod(
            name=method.name, family=method.family, varied=dict(method.varied), settings=method.settings
        )
        methods.setdefault(method.name, record)
    planned_methods = tuple(method.name for method in spec.methods)
    return Manifest(
        run_id=stored.run_id if stored else uuid.uuid4().hex,
        name=spec.name,
        description=spec.description,
        seed=spec.seed,
        spec=dict(spec.resolved),
        axes=axes,
        cells=tuple(cells.values()),
        methods=tuple(methods.values()),
        plan=Plan(replications=spec.replications, cells=tuple(planned_cells), methods=planned_methods),
        sessions=stored.sessions if stored else (),
    )


def _identity(settings: Mapping[str, Any]) -> str:
    return json.dumps(settings, sort_keys=True)


def _differences(stored: Manifest, spec: Spec, axes: tuple[str, ...]) -> list[str]:
    def changes(prefix: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
        # With the same design or solver the keys agree; with another, its name is difference enough.
        return [
            f"{prefix}{key}: stored {old[key]}, now {new[key]}"
            for key in old
            if new.get(key, old[key]) != old[key]
        ]

    fixed = {key: value for key, value in stored.cells[0].settings.items() if key not in axes}
    found = changes("", {"seed": stored.seed}, {"seed": spec.seed})
    found += changes("design.", fixed, spec.cells[0].settings)
    current = {method.name: method.settings for method in spec.methods}
    for method in stored.methods:
        found += changes(f"methods.{method.name}.", method.settings, current.get(method.name, {}))
    return found
