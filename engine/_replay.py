"""`replay`: recompute one replication in this process, and compare it with what is stored."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow.compute as pc

from ..common.console import Display
from ..common.errors import InputError, suggest
from ..common.warnings import warn
from ..experiments import Design, Streams, load_spec
from ..experiments.designs.design import checked_draw
from ..experiments.designs.registry import design_class
from ..experiments.measures.entries import ALL, known_statistic
from ..experiments.plugins.code import Code
from ..experiments.plugins.finding import find_design
from ..experiments.plugins.own_measures import OwnMeasure, OwnStatistic
from ..experiments.spec.checked import DESIGN, Method, measure_part, method_part, statistic_part
from ..experiments.spec.scored import Scored
from ..experiments.spec.stored import method_from
from ..microdata.long_table import check_destination, write_panels
from .resume.archive import executable_code, find_data
from .resume.recomputing import differences, recompute
from .store.location import Location
from .store.manifest import StoredMethod
from .store.result_files import Header, Run, open_run
from .store.rows import SCHEMA, Row, effect_labels
from .worker.devices import single_threaded
from .worker.study import Study


@dataclass(frozen=True)
class Replay:
    """A recomputed row, the stored one if there is any, and the columns in which they differ.

    `traceback` is the whole of it if the replication raised.
    """

    row: dict[str, Any]
    stored: dict[str, Any] | None
    differences: tuple[str, ...]
    traceback: str = ""


class _Stored(NamedTuple):
    row: Row | None = None
    header: Header | None = None


def replay(
    location: Location,
    cell: str,
    replication: int,
    *,
    method: str | None = None,
    save: Location | None = None,
) -> list[Replay]:
    """Compute one replication again in this process, and compare it with the stored rows.

    The run is left as it is. This executes the plug-ins that are recorded with the run, so use it only on
    runs that you trust.

    Args:
        location: The run's folder or URL.
        cell: The cell's name, as in the tables.
        replication: Its number, from 0.
        method: One method's name. By default, every method.
        save: A new .csv or .parquet file for the replication's data.

    Returns:
        One `Replay` for each method.
    """
    run = open_run(location)
    cells = {each.name: each.settings for each in run.manifest.cells}
    methods = {each.name: each for each in run.manifest.methods}
    for kind, name, known in (("cell", cell, cells), ("method", method, methods)):
        if name is not None and name not in known:
            raise InputError(f"{run.folder.url()} has no {kind} {name!r}. {suggest(name, known)}")
    if not 0 <= replication < 2**32:
        raise InputError(f"There is no replication {replication}. They are numbered from 0.")
    destination = None if save is None else check_destination(save)
    stored, display = _stored_rows(run, cell, replication), Display(visible=True)
    replays: list[Replay] = []
    settings = _with_data(run, cells[cell])
    for name in methods if method is None else [method]:
        before = stored.get(name, _Stored())
        versions = before.header.code if before.header else run.manifest.latest_code
        parts = [part for part in run.manifest.parts[name] if part in versions and part in run.manifest.code]
        codes = {part: _code(run, part, versions[part], display) for part in parts}
        design = _design(settings, codes.get(DESIGN))
        settings |= design.data_files  # with what was read from them
        replayed = replace(_method(methods[name], codes, before.row), distances=run.manifest.distances)
        study = Study(run.manifest.seed, {cell: design}, {name: replayed})
        if destination and not replays:  # first, in case the solver is what crashes
            _save(design, Streams(study.seed, replication), destination, display)
        result = recompute(study, (cell, name), replication, *before)
        (row,) = result.rows.to_pylist()
        columns = differences(row, before.row, before.header) if before.row and before.header else ()
        replays.append(Replay(row, before.row, columns, result.traceback))
    return replays


def _stored_rows(run: Run, cell: str, replication: int) -> dict[str, _Stored]:
    wanted = (pc.field("cell") == cell) & (pc.field("replication") == replication)
    return {
        row["method"]: _Stored(row, header)
        for name, header in run.files.items()
        for row in run.table(name, SCHEMA.names).filter(wanted).to_pylist()
    }


def _with_data(run: Run, settings: dict[str, Any]) -> dict[str, Any]:
    digests = {key: value for key, value in settings.items() if str(value) in run.manifest.data}
    return settings | {key: find_data(run.folder, run.manifest, digest) for key, digest in digests.items()}


def _code(run: Run, part: str, version: str, display: Display) -> Code:
    stored = next(each for each in run.manifest.code[part] if each.version == version)
    return executable_code(run.folder, stored, display)


def _design(settings: dict[str, Any], code: Code | None) -> Design:
    """Only recorded code is executed, whatever the stored settings name."""
    if code:  # an earlier version of a plug-in lacks the settings that a later edit added
        fields = find_design(code, Path())[0].model_fields
        settings = {key: value for key, value in settings.items() if key in fields}
    written = settings | {"name": code or design_class(settings["name"])}
    return load_spec({"design": written, "methods": {"uniform": {}}}).cells[0].design


def _method(stored: StoredMethod, codes: dict[str, Code], row: Row | None) -> Method:
    """It scores what the stored row does, whatever the latest spec asks for."""

    def functions(prefix: str) -> list[tuple[str, Code]]:
        return [(part.removeprefix(prefix), code) for part, code in codes.items() if part.startswith(prefix)]

    measures = tuple(OwnMeasure(*each) for each in functions(measure_part("")))
    own = tuple(OwnStatistic(*each) for each in functions(statistic_part("")))
    labels = effect_labels(row or {})
    added = (known_statistic(statistic) for statistic, period in labels if period == ALL)
    scored = Scored(tuple(filter(None, added)), own, by_period=any(period != ALL for _, period in labels))
    method = method_from(stored.settings, codes.get(method_part(stored.family)))
    return replace(method, name=stored.name, measures=measures, scored=scored)


def _save(design: Design, streams: Streams, path: Path, display: Display) -> None:
    try:
        with single_threaded():
            panels = [unit.panel for unit in checked_draw(design, streams).units]
    except Exception:  # the replay shows it
        warn("no data were saved, because drawing them fails.")
    else:
        display.note(f"Saved the data. To fit them: wdsc fit {write_panels(panels, path)}")
