"""From a file, a bundled name or a mapping to a checked `Spec`, before any work starts."""

import dataclasses
import itertools
import os
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from ...common.errors import InputError, suggest
from ...common.settings import Settings
from ...solvers.distances.reported import Distances
from .. import limits
from ..measures.precision import Precision
from ..measures.registry import check_own_name
from ..plugins.finding import find_measure, find_statistic_code
from ..plugins.importing import blaming
from ..plugins.own_measures import OwnMeasure, OwnStatistic
from .cells import CellSections, read_cells
from .checked import Cell, Spec
from .checks import (
    check_defined,
    check_name,
    check_precision,
    check_total_size,
    note_distinct_draws,
)
from .families import read_methods
from .method import Method
from .scored import EffectsSection, Scored, check_statistic_name
from .sections import read_mapping, refuse_unknown, within
from .yaml_file import Document, read_yaml

SpecSource = str | os.PathLike[str] | Mapping[str, Any]

_BUNDLED = Path(__file__).parent / "bundled"
_SECTIONS = ("design", "cells", "grid", "methods", "effects", "measures", "precision")


class _Header(Settings):
    name: str
    description: str = Field("", max_length=2000)
    seed: int = Field(0, ge=0, lt=2**63)
    replications: int = Field(100, ge=1, le=limits.REPLICATIONS)
    distances: Distances = "exact"


def bundled_specs() -> dict[str, Path]:
    """The specs that ship with wdsc.

    Returns:
        Each one's file, by the name that `load_spec` and `wdsc run` take.
    """
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.yaml"))}


def load_spec(source: Spec | SpecSource, *, replications: int | None = None) -> Spec:
    """Read and check a spec, and execute the plug-ins that it names.

    Args:
        source: A YAML file, a bundled spec's name, a dictionary with a spec's keys, or a loaded spec.
        replications: Overrides the spec's own number.

    Returns:
        The spec, with its grids expanded into cells and methods.

    Raises:
        InputError: With the file, line and key of the first fault.
    """
    document = Document("spec", None) if isinstance(source, Spec) else _read(source)
    with blaming(passing=(InputError,)):  # a plug-in's validators and properties run here
        spec = source if isinstance(source, Spec) else _build(document)
    if replications is not None:
        count = _Header.build({"name": spec.name, "replications": replications}).replications
        spec = dataclasses.replace(
            spec, replications=count, resolved={**spec.resolved, "replications": count}
        )
    check_total_size(document, len(spec.cells) * len(spec.methods), spec.replications)
    if spec is not source:
        note_distinct_draws(spec)
    return spec


def _build(document: Document) -> Spec:
    content = read_mapping(document, (), document.content)
    refuse_unknown(document, (), content, [*_Header.model_fields, *_SECTIONS])
    given = {key: value for key, value in content.items() if key not in _SECTIONS}
    with within(document, ()):
        header = _Header.build({"name": Path(document.source).stem} | given)
    check_name(document, ("name",), header.name)

    sections = read_cells(document, content)
    axes, cells = sections.axes, sections.cells
    measures = _measures(document, content.get("measures"))
    scored, effects = _effects(document, content.get("effects"))
    outcomes = max(cell.design.dimension for cell in cells)
    methods = read_methods(document, content.get("methods"), measures, outcomes)
    methods = tuple(dataclasses.replace(each, distances=header.distances, scored=scored) for each in methods)
    check_total_size(document, len(cells) * len(methods), 1)  # before each pair is looked at
    check_defined(document, cells, methods)
    precision = _precision(document, content.get("precision"), methods, cells, axes)
    fields = header.model_dump()
    if "replications" not in given and all(cell.design.distinct_draws for cell in cells):
        fields["replications"] = max(cell.design.distinct_draws or 0 for cell in cells)
    resolved = fields | _resolved_sections(sections, methods)
    if effects:
        resolved["effects"] = effects
    if measures:
        resolved["measures"] = {each.name: each.code.reference for each in measures}
    if precision:
        resolved["precision"] = precision.model_dump()
    return Spec(**fields, axes=axes, cells=cells, methods=methods, resolved=resolved, precision=precision)


def _read(source: SpecSource) -> Document:
    if isinstance(source, Mapping):
        return Document("spec", source)
    name, bundled = os.fspath(source), bundled_specs()
    if os.path.exists(name) and not os.path.isdir(name):
        return read_yaml(Path(name))
    if name in bundled:
        return read_yaml(bundled[name])
    raise InputError(f"{name} is neither a file nor a bundled spec. {suggest(name, bundled)}")


def _measures(document: Document, written: Any) -> tuple[OwnMeasure, ...]:
    keys, measures = ("measures",), []
    for name, function in read_mapping(document, keys, written).items():
        check_name(document, (*keys, name), name)
        with within(document, keys):
            check_own_name(name)
            measures.append(OwnMeasure(name, find_measure(name, function, document.folder)))
    return tuple(measures)


def _effects(document: Document, written: Any) -> tuple[Scored, dict[str, Any]]:
    """What is scored, and the section in its resolved form."""
    keys, own = ("effects",), []
    given = read_mapping(document, keys, written)
    refuse_unknown(document, keys, given, EffectsSection.model_fields)
    with within(document, keys):
        section = EffectsSection.build(given)
        added = tuple(section.built_in())
    for name, function in section.statistics.items():
        check_name(document, (*keys, "statistics", name), name)
        with within(document, (*keys, "statistics")):
            check_statistic_name(name)
            own.append(OwnStatistic(name, find_statistic_code(name, function, document.folder)))
    section = section.model_copy(update={"statistics": {each.name: each.code.reference for each in own}})
    resolved = section.model_dump(mode="json", exclude_defaults=True)
    return Scored(added, tuple(own), section.by_period), resolved


def _precision(
    document: Document,
    written: Any,
    methods: tuple[Method, ...],
    cells: tuple[Cell, ...],
    axes: tuple[str, ...],
) -> Precision | None:
    if written is None:
        return None
    keys = ("precision",)
    given = read_mapping(document, keys, written)
    refuse_unknown(document, keys, given, Precision.model_fields)
    with within(document, keys):
        precision = Precision.build(given)
        check_precision(precision, methods, cells, axes)
    return precision


def _resolved_sections(cells: CellSections, methods: tuple[Method, ...]) -> dict[str, Any]:
    written = [cell.written for cell in cells.cells]
    sections: dict[str, Any] = {"design": _without(written[0], cells.axes)}
    if cells.listed:
        sections["cells"] = _distinct({key: each[key] for key in cells.listed} for each in written)
    sections |= {"grid": _grid(written, cells.crossed), "methods": {}}
    for family, group in itertools.groupby(methods, lambda method: method.family):
        members = list(group)
        grid = _grid([method.written for method in members], members[0].varied)
        sections["methods"][family] = _without(members[0].written, grid) | ({"grid": grid} if grid else {})
    return sections


def _grid(members: list[dict[str, Any]], keys: Iterable[str]) -> dict[str, list[Any]]:
    return {key: _distinct(member[key] for member in members) for key in keys}


def _without(settings: dict[str, Any], keys: Container[str]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in keys}


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
