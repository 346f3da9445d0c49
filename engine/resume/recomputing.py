"""Computes a stored row again as it was computed then, and says where the two differ."""

import dataclasses
import math
import re
from typing import Any

from ...experiments.spec.checked import measure_part
from ...experiments.spec.stored import method_from
from ..store.messages import MESSAGE_COLUMNS, without_folders
from ..store.result_files import Header
from ..store.rows import Pair, Row
from ..worker.devices import single_threaded
from ..worker.study import Study
from ..worker.worker import TaskResult, local_worker
from .older_rows import ADDED_IN_FORMAT_3, ADDED_IN_FORMAT_4, has_new_backend

_CIRCUMSTANCES = ("seconds", "node", "device")


def recompute(
    study: Study, pair: Pair, replication: int, stored: Row | None, header: Header | None
) -> TaskResult:
    design, method = study.designs[pair[0]], study.methods[pair[1]]
    if header and header.format < 3 and has_new_backend(method, design.shape):
        with_torch = method_from(method.settings | {"backend": "torch"})
        method = dataclasses.replace(method, estimator=with_torch.estimator)
    if header:  # a measure may have been added since
        measures = tuple(each for each in method.measures if measure_part(each.name) in header.code)
        method = dataclasses.replace(method, measures=measures)
    alone = Study(study.seed, {pair[0]: design}, {pair[1]: method})
    worker = local_worker(alone, "cuda" if stored and (stored["device"] or "").startswith("cuda") else "cpu")
    with single_threaded():
        return worker.run(pair, [replication])


def differences(row: Row, stored: Row, header: Header, tolerance: float = 0.0) -> tuple[str, ...]:
    """The columns in which the rows differ, of those that existed when the stored one was computed."""
    if (row["status"] == "failed") != (stored["status"] == "failed"):
        return ("status",)
    skipped = set(_CIRCUMSTANCES)
    for version, added in ((3, ADDED_IN_FORMAT_3), (4, ADDED_IN_FORMAT_4)):
        if header.format < version:
            skipped.update(added)

    def agrees(name: str) -> bool:
        if name in ADDED_IN_FORMAT_4:  # the spec may since have asked for other statistics
            now, before = _by_label(row[name]), _by_label(stored[name])
            return all(_agree(now[label], before[label], tolerance) for label in now.keys() & before.keys())
        return _agree(_plain(name, row[name]), _plain(name, stored[name]), tolerance)

    return tuple(name for name in header.columns if name not in skipped and not agrees(name))


def _by_label(records: list[dict[str, Any]] | None) -> dict[tuple[str, ...], list[Any]]:
    return {
        tuple(value for value in record.values() if isinstance(value, str)): list(record.values())
        for record in records or ()
    }


def _plain(column: str, value: Any) -> Any:
    if column == "own_measures":
        return sorted(value or ())
    if column in MESSAGE_COLUMNS and value:
        # A failure's line moves with blank lines, which are no edit.
        return re.sub(r", line \d+\)$", "", without_folders(value))
    return value


def _agree(one: Any, other: Any, tolerance: float) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(_agree(*two, tolerance) for two in zip(one, other, strict=True))
    if isinstance(one, float) and isinstance(other, float):
        both_nan = math.isnan(one) and math.isnan(other)
        return both_nan or math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance / 1000)
    return bool(one == other)
