"""run.json: what the names in a run's rows mean, what is planned, and who computed it."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from ...common.errors import InputError
from ...experiments.measures.precision import Precision
from ...experiments.plugins.code import Code
from ...experiments.spec.checked import DESIGN, measure_part, method_part, statistic_part
from ...solvers.distances.reported import Distances
from .folder import Folder
from .rows import Pair

FORMAT_VERSION = 4
FILE_NAME = "run.json"
SUBMISSIONS = "slurm"  # the folder of `wdsc submit`, which may come before the manifest
# How the parts of a user's own functions begin. They serve every method, and may come and go.
FUNCTION_PARTS = (measure_part(""), statistic_part(""))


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


class StoredCode(_Record):
    """One version of a plug-in, whose files are in code/VERSION/."""

    name: str
    version: str
    files: tuple[str, ...]

    @classmethod
    def of(cls, code: Code) -> Self:
        return cls(name=code.name, version=code.version, files=tuple(sorted(code.files)))


class Stop(_Record):
    """Where and why a cell stopped, and the largest of its methods' errors there.

    "limit" is the greatest number of replications, and "undefined" means that no row has the measure.
    """

    replications: int
    reason: Literal["reached", "limit", "undefined"]
    mcse: float | None


class Redo(_Record):
    """A request to compute these methods again in these cells. `cleared`: their old rows are set aside."""

    cells: tuple[str, ...]
    methods: tuple[str, ...]
    cleared: bool = False

    def covers(self, pair: Pair) -> bool:
        return pair[0] in self.cells and pair[1] in self.methods


class Shard(_Record):
    """One of `count` parts of a plan, from 1: these `cells` whole, or else every `count`th replication."""

    number: int
    count: int
    cells: tuple[str, ...] | None = None

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"


class Plan(_Record):
    """The latest spec's work, under the run's names and in the spec's order.

    `measures` and `statistics` are a user's own. `stops` is for readers: a driver works it out afresh.
    `distinct_draws` limits the replications of cells whose design has only so many.
    """

    replications: int
    cells: tuple[str, ...]
    methods: tuple[str, ...]
    measures: tuple[str, ...] = ()
    statistics: tuple[str, ...] = ()
    precision: Precision | None = None
    stops: dict[str, Stop] = {}
    shard: Shard | None = None
    distinct_draws: dict[str, int] = {}

    @property
    def own_cells(self) -> tuple[str, ...]:
        """Those that this folder computes."""
        return self.cells if self.shard is None or self.shard.cells is None else self.shard.cells

    def own_replications(self, count: int) -> range:
        """Of a cell's first `count`, those that this folder computes."""
        if self.shard is None or self.shard.cells is not None:
            return range(count)
        return range(self.shard.number - 1, count, self.shard.count)


class Manifest(_Record):
    """`cells`, `methods` and `axes` cover every spec that the run has seen; `spec` and `plan`, the latest.

    `data` gives, for each digest among the cells' settings, where that file was last seen. `code` gives, for
    each part of the spec that is a plug-in, the versions whose rows count; the last computes new ones. A
    session is recorded before its first rows, so a run with none has no rows. `merged` has the ids of the
    runs whose rows were merged in, each with the number of its requests to redo at that time.
    """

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
    data: dict[str, str] = {}
    code: dict[str, tuple[StoredCode, ...]] = {}
    redos: tuple[Redo, ...] = ()
    merged: dict[str, int] = {}
    distances: Distances = "exact"

    @property
    def shared_settings(self) -> dict[str, Any]:
        """What every row depends on, beyond its cell and method. No run mixes two values of one of them."""
        return {"seed": self.seed, "distances": self.distances}

    @property
    def planned(self) -> dict[Pair, int]:
        """The replications of each cell and method, with those that other shards compute.

        A cell that may yet stop at a precision counts with the greatest number.
        """
        plan = self.plan
        counts = {cell: plan.stops.get(cell, plan).replications for cell in plan.own_cells}
        counts = {cell: min(count, plan.distinct_draws.get(cell, count)) for cell, count in counts.items()}
        return {(cell, method): count for cell, count in counts.items() for method in plan.methods}

    @property
    def planned_rows(self) -> dict[Pair, int]:
        """How many of those this folder computes."""
        return {pair: len(self.plan.own_replications(count)) for pair, count in self.planned.items()}

    @property
    def parts(self) -> dict[str, tuple[str, ...]]:
        """For each method, the parts of the spec whose code its rows depend on."""
        functions = [part for part in self.code if part.startswith(FUNCTION_PARTS)]
        return {method.name: (DESIGN, method_part(method.family), *functions) for method in self.methods}

    @property
    def latest_code(self) -> dict[str, str]:
        """For each part, the version that computes new rows."""
        functions = {*map(measure_part, self.plan.measures), *map(statistic_part, self.plan.statistics)}
        return {
            part: versions[-1].version
            for part, versions in self.code.items()
            if part in functions or not part.startswith(FUNCTION_PARTS)
        }

    def disowned(self, versions: Mapping[str, str]) -> set[str]:
        """The parts for which rows by these versions of the code do not count. A row may lack a measure."""
        return {
            part
            for part, accepted in self.code.items()
            if versions.get(part) not in [each.version for each in accepted]
            and (part in versions or not part.startswith(FUNCTION_PARTS))
        }

    def unsharded(self) -> Self:
        """With the whole study as its plan, and no cell stopped."""
        return self.model_copy(update={"plan": self.plan.model_copy(update={"shard": None, "stops": {}})})

    def with_redos_cleared(self) -> Self:
        redos = tuple(redo.model_copy(update={"cleared": True}) for redo in self.redos)
        return self.model_copy(update={"redos": redos})

    def with_session(self, session: dict[str, Any]) -> Self:
        return self.model_copy(update={"sessions": (*self.sessions, session)})

    def with_stops(self, stops: Mapping[str, Stop]) -> Self:
        ordered = {cell: stops[cell] for cell in self.plan.cells if cell in stops}
        return self.model_copy(update={"plan": self.plan.model_copy(update={"stops": ordered})})

    @property
    def versions(self) -> list[str]:
        """The versions of wdsc that have computed rows, oldest first."""
        return list(dict.fromkeys(str(session.get("wdsc")) for session in self.sessions))


def read_manifest(folder: Folder) -> Manifest | None:
    data = folder.read(FILE_NAME)
    if data is None:
        return None
    try:
        content = json.loads(data)
        version = content["format_version"]
        if version <= FORMAT_VERSION:
            if content["checksum"] != _checksum(content):
                raise ValueError
            # Earlier formats lack only keys whose defaults describe them.
            return Manifest.model_validate(content | {"format_version": FORMAT_VERSION})
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{folder.url(FILE_NAME)} is damaged, was edited, or was not written by wdsc. "
            "Restore it from a copy, or choose another folder."
        ) from None
    raise InputError(
        f"{folder.url()} holds a run of format {version}, and this wdsc reads formats up to "
        f"{FORMAT_VERSION}. Upgrade wdsc to open it."
    )


def require_manifest(folder: Folder) -> Manifest:
    manifest = read_manifest(folder)
    if manifest is None:
        raise InputError(f"{folder.url()} is not a run: it has no {FILE_NAME}. Name the folder of a run.")
    return manifest


def write_manifest(folder: Folder, manifest: Manifest, name: str = FILE_NAME) -> None:
    content = manifest.model_dump(mode="json")
    folder.write(name, json.dumps(content | {"checksum": _checksum(content)}, indent=2).encode() + b"\n")


def _checksum(content: dict[str, Any]) -> str:
    """Of the parts that say what the rows mean."""
    meaning = [content[key] for key in ("run_id", "seed", "axes", "cells", "methods", "plan")]
    meaning += [content[key] for key in ("code", "redos") if content.get(key)]
    if content.get("distances", "exact") != "exact":
        meaning.append(content["distances"])
    return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:16]
