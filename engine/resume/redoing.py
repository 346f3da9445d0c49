"""Which stored rows are computed again: those of replaced code, those chosen by name, and failures."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.errors import SettingError, suggest
from ...experiments import Spec
from ..driver.options import Options
from ..store.manifest import Manifest, Redo
from ..store.result_files import KEYS, Run, holds_failures, positions_by_pair
from ..store.rows import Pair


class Unwanted(NamedTuple):
    """A file's rows to compute again, by position and by replication."""

    name: str
    mask: NDArray[np.bool_]
    replications: dict[Pair, NDArray[np.int64]]


def with_request(manifest: Manifest, spec: Spec, options: Options) -> Manifest:
    """The manifest with the user's choice of cells and methods to redo on record, if there is one."""
    if not options.redo_cells and not options.redo_methods:
        return manifest
    # The spec and the run may call the same thing by different names. The run's name wins.
    plan = manifest.plan
    cells = {cell.name: [name] for cell, name in zip(spec.cells, plan.cells, strict=True)}
    cells |= {cell.name: [cell.name] for cell in manifest.cells}
    methods = {each.name: [name] for each, name in zip(spec.methods, plan.methods, strict=True)}
    methods |= {each.name: [each.name] for each in manifest.methods}
    for family in {each.family for each in manifest.methods}:
        methods[family] = [each.name for each in manifest.methods if each.family == family]
    redo = Redo(
        cells=_chosen("redo_cells", options.redo_cells, cells),
        methods=_chosen("redo_methods", options.redo_methods, methods),
    )
    return manifest.model_copy(update={"redos": (*manifest.redos, redo)})


def _chosen(key: str, names: Sequence[str], known: Mapping[str, list[str]]) -> tuple[str, ...]:
    for name in names:
        if name not in known:
            raise SettingError(key, f"the run has no {name!r}. {suggest(name, known)}")
    return tuple(dict.fromkeys(stored for name in names or known for stored in known[name]))


def unwanted_rows(run: Run, manifest: Manifest, options: Options) -> Iterator[Unwanted]:
    """In each file of the stored run, the rows that the new manifest, or a retry, will not have."""
    planned, parts = manifest.planned, run.manifest.parts
    for name, header in run.files.items():
        disowned, retried = manifest.disowned(header.code), options.retry_failed and holds_failures(name)
        redos = [redo for redo in manifest.redos[header.redos :] if not redo.cleared]
        if not (disowned or retried or redos):
            continue
        keys = run.table(name, KEYS)
        replications, mask, by_pair = keys["replication"].to_numpy(), np.zeros(len(keys), np.bool_), {}
        for pair, positions in positions_by_pair(keys):
            if disowned.isdisjoint(parts[pair[1]]) and not any(redo.covers(pair) for redo in redos):
                asked_for = manifest.plan.own_replications(planned.get(pair, 0) if retried else 0)
                positions = positions[np.isin(replications[positions], asked_for)]
            mask[positions], by_pair[pair] = True, replications[positions]
        if mask.any():
            yield Unwanted(name, mask, by_pair)
