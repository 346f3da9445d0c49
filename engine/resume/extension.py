"""Merges a spec into a stored run, so that a name never changes its meaning and no row is stored twice."""

import json
import uuid
from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import TypeAdapter

from ...common.errors import InputError
from ...common.settings import Settings
from ...experiments import Spec
from ...experiments.spec.checked import NO_GRID, label
from ...experiments.spec.stored import keeping_top_ranks, naming_key, with_earlier_defaults, with_new_keys
from ...solvers.estimators.registry import ESTIMATORS
from ...solvers.registry import SOLVERS
from ..store.manifest import Manifest, Plan, StoredCell, StoredCode, StoredMethod
from .archive import portable_spec

Record = TypeVar("Record", StoredCell, StoredMethod)

_ABSENT = "no such setting"


def as_stored(stored: Manifest | None, spec: Spec) -> Spec:
    """Where a default has changed and the spec leaves it unsaid, a stored run goes on as it began."""
    if stored is None or not stored.sessions:
        return spec
    with_top_ranks = {method.family for method in stored.methods}
    for method in stored.methods:
        if with_earlier_defaults(method.settings).get("ties") != "top":
            with_top_ranks.discard(method.family)
    return keeping_top_ranks(spec, with_top_ranks) if with_top_ranks else spec


def extend_manifest(stored: Manifest | None, spec: Spec) -> Manifest:
    """The manifest once `spec` is planned. What is stored keeps its name when a grid changes around it."""
    stored = stored and _with_new_defaults(stored, spec)
    axes = tuple(dict.fromkeys((*(stored.axes if stored else ()), *spec.axes)))
    cells = {_identity(cell.settings): cell for cell in (stored.cells if stored else ())}
    methods = {_identity(each.family, each.settings): each for each in (stored.methods if stored else ())}
    if stored and (differences := _differences(stored, spec, axes)):
        shown = "".join(f"\n  {difference}" for difference in differences[:20])
        raise InputError(
            f"The spec changes settings that stored results were computed with:{shown}\n"
            "Use a new `out` folder, give a changed method a new name, or move the setting into a grid."
        )

    planned_cells, planned_methods = [], {}
    for settings in (cell.settings for cell in spec.cells):
        new_cell = StoredCell(
            name=label({axis: settings[axis] for axis in axes}) or NO_GRID, settings=settings
        )
        planned_cells.append(cells.setdefault(_identity(settings), new_cell).name)
    for each in spec.methods:
        # A new member of a grid is named by the family's earlier axes too, so that no difference is hidden.
        earlier = (key for old in methods.values() if old.family == each.family for key in old.varied)
        varied = {
            key: each.settings[key]
            for key in (*each.varied, *earlier)
            if each.varied and key in each.settings
        }
        name = f"{each.family}[{label(varied)}]" if varied else each.name
        new = StoredMethod(name=name, family=each.family, varied=varied, settings=each.settings)
        planned_methods[each.name] = methods.setdefault(_identity(new.family, new.settings), new).name
    if len({method.name for method in methods.values()}) < len(methods):
        raise InputError("A method's name is taken by another method of the stored run. Give it a new name.")
    if len({cell.name for cell in cells.values()}) < len(cells):
        raise InputError(
            "A cell's name is taken by a stored cell with other settings. Use a new `out` folder."
        )
    files = (file for cell in spec.cells for file in cell.design.data_files.values())
    return Manifest(
        run_id=stored.run_id if stored else uuid.uuid4().hex,
        name=spec.name,
        description=spec.description,
        seed=spec.seed,
        distances=spec.distances,
        spec=portable_spec(spec),
        axes=axes,
        cells=tuple(cells.values()),
        methods=tuple(methods.values()),
        plan=_plan(stored, spec, planned_cells, planned_methods),
        sessions=stored.sessions if stored else (),
        data=(stored.data if stored else {}) | {file.digest: str(file.path) for file in files},
        code=_code(stored, spec),
        redos=stored.redos if stored else (),
        merged=stored.merged if stored else {},
    )


def _plan(stored: Manifest | None, spec: Spec, cells: list[str], methods: dict[str, str]) -> Plan:
    precision = spec.precision
    if precision and precision.versus:
        precision = precision.model_copy(update={"versus": methods[precision.versus]})
    draws = {name: cell.design.distinct_draws for name, cell in zip(cells, spec.cells, strict=True)}
    plan = Plan(
        replications=spec.replications,
        cells=tuple(cells),
        methods=tuple(methods.values()),
        measures=tuple(measure.name for measure in spec.measures),
        statistics=tuple(each.name for each in spec.scored.own),
        precision=precision,
        distinct_draws={name: count for name, count in draws.items() if count},
    )
    if stored and stored.unsharded().plan == plan:
        return plan.model_copy(update={"stops": stored.plan.stops})
    return plan


def _code(stored: Manifest | None, spec: Spec) -> dict[str, tuple[StoredCode, ...]]:
    versions = dict(stored.code) if stored else {}
    for part, code in spec.code.items():
        earlier = (each for each in versions.get(part, ()) if each.version != code.version)
        versions[part] = (*earlier, StoredCode.of(code))
    return versions


def _identity(*parts: Any) -> str:
    """The order of settings is free. That within a setting is not: a plug-in may go by it."""
    return json.dumps([sorted(part.items()) if isinstance(part, dict) else part for part in parts])


def _in_order(value: Any) -> Any:
    if isinstance(value, dict):
        return [(key, _in_order(each)) for key, each in value.items()]
    return list(map(_in_order, value)) if isinstance(value, list) else value


def _with_new_defaults(stored: Manifest, spec: Spec) -> Manifest:
    """A setting that was added after a run was stored had its default there."""
    designs = {spec.cells[0].settings["name"]: type(spec.cells[0].design)}
    named = {(each.family, each.settings[each.key]): type(each.named) for each in spec.methods}
    cells = [_filled(cell, designs.get(cell.settings["name"])) for cell in stored.cells]
    methods = []
    for method in stored.methods:
        key = naming_key(method.settings)
        name, built_in = method.settings[key], SOLVERS if key == "solver" else ESTIMATORS
        earlier = method.model_copy(update={"settings": with_earlier_defaults(method.settings)})
        settings = _filled(earlier, named.get((method.family, name), built_in.get(name))).settings
        methods.append(method.model_copy(update={"settings": with_new_keys(settings, method.family, spec)}))
    return stored.model_copy(update={"cells": tuple(cells), "methods": tuple(methods)})


def _filled(record: Record, kind: type[Settings] | None) -> Record:
    defaults = {}
    for key, field in kind.model_fields.items() if kind else ():
        if key not in record.settings and not field.is_required():
            # The default is spelt in JSON, as the stored settings are.
            adapter: TypeAdapter[Any] = TypeAdapter(field.annotation or Any)
            default = adapter.validate_python(field.get_default(call_default_factory=True))
            defaults[key] = adapter.dump_python(default, mode="json")
    return record.model_copy(update={"settings": record.settings | defaults})


def _differences(stored: Manifest, spec: Spec, axes: tuple[str, ...]) -> list[str]:
    found = changed_settings("", stored.shared_settings, {"seed": spec.seed, "distances": spec.distances})
    found += changed_settings(
        "design.", stored.cells[0].settings, spec.cells[0].settings, ["name"], free=axes
    )
    for new in spec.methods:
        family, settings = [old for old in stored.methods if old.family == new.family], new.settings
        if any(not changed_settings("", old.settings, settings) for old in family):
            continue
        varied = set(new.varied).union(*(old.varied for old in family))
        for old in family:
            free, naming = () if old.name == new.name else varied, [naming_key(old.settings), new.key]
            found += changed_settings(f"methods.{old.family}.", old.settings, settings, naming, free)
    return list(dict.fromkeys(found))


def changed_settings(
    prefix: str,
    old: Mapping[str, Any],
    new: Mapping[str, Any],
    naming: Collection[str] = (),
    free: Collection[str] = (),
    wording: str = "stored {}, now {}",
) -> list[str]:
    """A line for each key whose value differs, unless it is `free` to."""
    # With another design, solver or estimator the keys differ, and its name is difference enough.
    keys = {**old, **new} if all(old.get(key) == new.get(key) for key in naming) else naming
    values = ((key, old.get(key, _ABSENT), new.get(key, _ABSENT)) for key in keys)
    return [
        f"{prefix}{key}: {wording.format(was, now)}"
        for key, was, now in values
        if _in_order(was) != _in_order(now) and (key not in free or _ABSENT in (was, now))
    ]
