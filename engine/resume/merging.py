"""One manifest for several runs of a study, if their rows mean the same."""

import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from ...common.errors import InputError
from ...common.warnings import warn
from ...experiments.spec.stored import naming_key
from ..store.manifest import Manifest, StoredCode
from .extension import Record, changed_settings

_MOST_DIFFERENCES = 20


class Part(NamedTuple):
    """A run that takes part in a merge."""

    url: str
    manifest: Manifest


def merged_manifest(sources: Sequence[Part], target: Part | None, *, mix_versions: bool) -> Manifest:
    """`target` is the run that is merged into, if there is one. The largest of the plans is the result's."""
    runs = [target, *sources] if target else list(sources)
    for index, run in enumerate(runs):
        for earlier in runs[:index]:
            _refuse_differences(earlier, run)
    _check_versions(runs, mix_versions=mix_versions)
    manifests = [run.manifest for run in runs]
    for key in ("measures", "effects"):
        if any(each.spec.get(key) != manifests[0].spec.get(key) for each in manifests):
            warn(f"the runs' specs differ in their {key}, so some of those rest on fewer rows than others.")
    largest = max(manifests, key=lambda each: sum(each.unsharded().planned.values()))
    in_order = [largest, *manifests]
    sessions = [session for each in manifests for session in each.sessions]
    changes = {
        "run_id": target.manifest.run_id if target else uuid.uuid4().hex,
        "axes": tuple(dict.fromkeys(axis for each in in_order for axis in each.axes)),
        "cells": _by_name(cell for each in in_order for cell in each.cells),
        "methods": _by_name(method for each in in_order for method in each.methods),
        "sessions": tuple(each for index, each in enumerate(sessions) if each not in sessions[:index]),
        "data": {digest: path for each in reversed(manifests) for digest, path in each.data.items()},
        "code": {part: _accepted_code(runs, part) for each in in_order for part in each.code},
        "redos": target.manifest.redos if target else (),
        "merged": _merged_runs(sources, target),
    }
    return largest.unsharded().model_copy(update=changes)


def _by_name(records: Iterable[Record]) -> tuple[Record, ...]:
    return tuple({each.name: each for each in records}.values())


def _refuse_differences(one: Part, other: Part) -> None:
    if differences := list(dict.fromkeys(_differences(one.manifest, other.manifest))):
        shown = "".join(f"\n  {each}" for each in differences[:_MOST_DIFFERENCES])
        raise InputError(
            f"{one.url} and {other.url} are not parts of one study:{shown}\n"
            "Nothing was written. Merge only runs of the same spec."
        )


def _differences(one: Manifest, other: Manifest) -> Iterator[str]:
    def changes(prefix: str, first: dict[str, object], second: dict[str, object], *naming: str) -> list[str]:
        return changed_settings(prefix, first, second, naming, wording="{} in the first, {} in the second")

    yield from changes("", one.shared_settings, other.shared_settings)
    axes = {*one.axes, *other.axes}
    first, second = (
        {key: value for key, value in each.cells[0].settings.items() if key not in axes}
        for each in (one, other)
    )
    yield from changes("design.", first, second, "name")
    cells = {cell.name: cell.settings for cell in one.cells}
    names = {repr(sorted(cell.settings.items())): cell.name for cell in one.cells}
    for cell in other.cells:
        if cell.name in cells:
            yield from changes("design.", cells[cell.name], cell.settings, "name")
        elif name := names.get(repr(sorted(cell.settings.items()))):
            yield f"the cell {name} of the first is called {cell.name} in the second"
    methods = {method.name: method.settings for method in one.methods}
    for method in other.methods:
        if settings := methods.get(method.name):
            naming = naming_key(settings), naming_key(method.settings)
            yield from changes(f"methods.{method.family}.", settings, method.settings, *naming)


def _accepted_code(runs: Sequence[Part], part: str) -> tuple[StoredCode, ...]:
    """Several versions count only where the owner of one run has kept the rows of them all."""
    versions = {run.url: run.manifest.code[part] for run in runs if part in run.manifest.code}
    latest = {each[-1] for each in versions.values()}
    for accepted in versions.values():
        if latest <= set(accepted):
            others = (code for each in versions.values() for code in each if code not in accepted)
            return (*dict.fromkeys(others), *accepted)
    shown = "".join(
        f"\n  {url}: {each[-1].name}, version {each[-1].version}" for url, each in versions.items()
    )
    raise InputError(
        f"The runs were computed with different code for {part}:{shown}\n"
        "Nothing was written. Run each again with the same files, and with `on_edit='redo'`, or with "
        "`on_edit='keep'` if the edit changes no result."
    )


def _check_versions(runs: Sequence[Part], *, mix_versions: bool) -> None:
    with_rows = [run for run in runs if run.manifest.sessions]
    versions = {run.url: set(run.manifest.versions) for run in with_rows}
    every = set().union(*versions.values())
    if versions and every not in versions.values() and not mix_versions:
        shown = "".join(f"\n  {url}: wdsc {', '.join(sorted(each))}" for url, each in versions.items())
        raise InputError(
            f"The runs were computed with different code:{shown}\n"
            "Nothing was written. Compute them with one version, or pass `mix_versions=True` if you know "
            "that these give the same rows."
        )
    packages = [session.get("packages", {}) for run in with_rows for session in run.manifest.sessions]
    seen = {(name, version) for each in packages for name, version in each.items()}
    version_counts = Counter(name for name, _ in seen)
    if mixed := sorted(name for name, count in version_counts.items() if count > 1):
        warn(f"the rows come from several versions of {', '.join(mixed)}, so they may round differently.")


def _merged_runs(sources: Sequence[Part], target: Part | None) -> dict[str, int]:
    """A run that has been redone must not meet the rows that it had before."""
    merged = dict(target.manifest.merged) if target else {}
    for url, manifest in sources:
        for run_id, redos in (manifest.merged | {manifest.run_id: len(manifest.redos)}).items():
            if merged.setdefault(run_id, redos) != redos:
                raise InputError(
                    f"Rows of {url} would be merged both from before a redo and from after it. Nothing was "
                    "written. Merge only the latest copy of each run, and into a new folder."
                )
    return merged
