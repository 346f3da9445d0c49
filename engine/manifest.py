"""run.json: what the names in a run's rows mean, what is planned, and who computed it."""

import hashlib
import json
from typing import Any

from pydantic import BaseModel, ConfigDict

from ..solvers import InputError
from .folder import Folder
from .rows import Pair

FORMAT_VERSION = 2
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
    """`cells`, `methods` and `axes` cover every spec that the run has seen; `spec` and `plan`, the latest.

    `data` gives, for each digest among the cells' settings, where that file was last seen.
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

    @property
    def planned(self) -> dict[Pair, int]:
        plan = self.plan
        return {(cell, method): plan.replications for cell in plan.cells for method in plan.methods}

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
            # Format 1 lacks only keys whose defaults describe it.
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


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    content = manifest.model_dump(mode="json")
    folder.write(FILE_NAME, json.dumps(content | {"checksum": _checksum(content)}, indent=2).encode() + b"\n")


def _checksum(content: dict[str, Any]) -> str:
    """Of the parts that say what the rows mean."""
    meaning = [content[key] for key in ("run_id", "seed", "axes", "cells", "methods", "plan")]
    return hashlib.sha256(json.dumps(meaning, sort_keys=True).encode()).hexdigest()[:16]
