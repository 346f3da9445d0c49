"""Merges a spec into a stored run, so that a name never changes its meaning and no row is stored twice."""

import json
import uuid
from collections.abc import Collection, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from ..experiments import Spec
from ..experiments.designs import DESIGNS
from ..experiments.spec import NO_GRID, Procedure, label
from ..solvers import InputError
from ..solvers.registry import SOLVERS
from ..solvers.settings import Settings
from .manifest import Manifest, Plan, StoredCell, StoredMethod


def extend_manifest(stored: Manifest | None, spec: Spec) -> Manifest:
    """The manifest once `spec` is planned. What is stored keeps its name when a grid changes around it."""
    axes = tuple(dict.fromkeys((*(stored.axes if stored else ()), *spec.axes)))
    cells = {_identity(_cell_settings(cell)): cell for cell in (stored.cells if stored else ())}
    methods = {
        _identity(method.family, _method_settings(method)): method
        for method in (stored.methods if stored else ())
    }
    if stored and (differences := _differences(stored, spec, axes)):
        shown = "".join(f"\n  {difference}" for difference in differences[:20])
        raise InputError(
            f"The spec changes settings that stored results were computed with:{shown}\n"
            "Use a new --out folder, give a changed method a new name, or move the setting into a grid."
        )

    planned_cells, planned_methods = [], []
    for settings in (cell.settings for cell in spec.cells):
        new_cell = StoredCell(
            name=label({axis: settings[axis] for axis in axes}) or NO_GRID, settings=settings
        )
        planned_cells.append(cells.setdefault(_identity(settings), new_cell).name)
    for each in spec.methods:
        new = StoredMethod(
            name=each.name, family=each.family, varied=dict(each.varied), settings=each.settings
        )
        planned_methods.append(methods.setdefault(_identity(new.family, new.settings), new).name)
    if len({method.name for method in methods.values()}) < len(methods):
        raise InputError("A method's name is taken by another method of the stored run. Give it a new name.")
    return Manifest(
        run_id=stored.run_id if stored else uuid.uuid4().hex,
        name=spec.name,
        description=spec.description,
        seed=spec.seed,
        spec=dict(spec.resolved),
        axes=axes,
        cells=tuple(cells.values()),
        methods=tuple(methods.values()),
        plan=Plan(replications=spec.replications, cells=tuple(planned_cells), methods=tuple(planned_methods)),
        sessions=stored.sessions if stored else (),
        data=(stored.data if stored else {})
        | {file.digest: str(file.path) for cell in spec.cells for file in cell.design.data_files.values()},
    )


def _identity(*parts: Any) -> str:
    return json.dumps(parts, sort_keys=True)


def _defaults(kind: type[Settings] | None) -> dict[str, Any]:
    """A setting that was added after a run was stored had its default there."""
    fields = kind.model_fields if kind else {}
    return {
        key: to_jsonable_python(field.get_default(call_default_factory=True))
        for key, field in fields.items()
        if not field.is_required()
    }


def _cell_settings(cell: StoredCell) -> dict[str, Any]:
    return _defaults(DESIGNS.get(cell.settings["name"])) | cell.settings


def _method_settings(method: StoredMethod) -> dict[str, Any]:
    return _defaults(SOLVERS.get(method.settings["solver"])) | _defaults(Procedure) | method.settings


def _differences(stored: Manifest, spec: Spec, axes: tuple[str, ...]) -> list[str]:
    found = _changes("", {"seed": stored.seed}, {"seed": spec.seed})
    found += _changes("design.", _cell_settings(stored.cells[0]), spec.cells[0].settings, free=axes)
    for new in spec.methods:
        family, settings = [old for old in stored.methods if old.family == new.family], new.settings
        varied = set(new.varied).union(*(old.varied for old in family))
        for old in family:
            free = () if old.name == new.name else varied
            found += _changes(f"methods.{old.family}.", _method_settings(old), settings, free)
    return list(dict.fromkeys(found))


def _changes(
    prefix: str, old: Mapping[str, Any], new: Mapping[str, Any], free: Collection[str] = ()
) -> list[str]:
    # With the same design or solver the keys agree; with another, its name is difference enough.
    compared = (key for key in old if key in new and key not in free)
    return [f"{prefix}{key}: stored {old[key]}, now {new[key]}" for key in compared if old[key] != new[key]]
