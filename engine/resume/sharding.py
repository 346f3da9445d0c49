"""Which part of a study a shard computes."""

from ...common.warnings import Note, warn
from ...experiments.measures.summaries import size_lines
from ..store.manifest import Manifest, Shard


def as_shard(manifest: Manifest, number: int, count: int) -> Manifest:
    """The manifest with its plan cut down to that shard.

    Shards take the replications in turn. A precision target is judged on all of a cell's replications, and a
    slope's on all of its cells, so there they take such groups of cells in turn instead.
    """
    plan, cells = manifest.plan, None
    if plan.precision:
        groups = [[cell] for cell in plan.cells]
        if plan.precision.target.summary == "slope":
            settings = {cell.name: cell.settings for cell in manifest.cells}
            lines = size_lines({cell: settings[cell] for cell in plan.cells}, manifest.axes)
            groups = [list(line) for line in lines]
        cells = tuple(cell for group in groups[number - 1 :: count] for cell in group)
    shard = Shard(number=number, count=count, cells=cells) if count > 1 else None
    return manifest.model_copy(update={"plan": plan.model_copy(update={"shard": shard})})


def warn_of_empty_shard(manifest: Manifest) -> None:
    plan = manifest.plan
    if plan.shard and not any(manifest.planned_rows.values()):
        parts = "cells that can stop at the precision by themselves" if plan.precision else "replications"
        warn(f"shard {plan.shard} has nothing to compute, since there are more shards than {parts}.", Note)
