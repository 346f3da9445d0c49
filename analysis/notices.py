"""What a reader of a run has to know about its rows: as sentences, and as warnings."""

from collections import defaultdict

import polars as pl

from ..common.text import printable
from ..common.warnings import WdscWarning, warn
from ..engine.store.manifest import SUBMISSIONS, Manifest
from ..engine.store.result_files import Run
from ..experiments.measures.registry import INFERENCE_FAILED
from .counting import failures, one_line

STOP_REASONS = {
    "reached": "reached",
    "limit": "not reached at the limit",
    "undefined": "no row has the measure",
    None: "not yet stopped",
}
_MOST_STOPS = 12
_MOST_REASONS = 3


class IncompleteRunWarning(WdscWarning):
    """The numbers rest on fewer rows than the run plans."""


class DamagedFileWarning(IncompleteRunWarning):
    """A result file failed verification, and its rows were left out."""


def table_notes(run: Run, pairs: pl.DataFrame) -> list[str]:
    failed, unconverged = pairs["failed"].sum(), pairs["unconverged"].sum()
    notes = [
        f"Failed replications: {failed:,}{', left out' if failed else ''}. "
        f"Unconverged: {unconverged:,}{', included' if unconverged else ''}."
    ]
    if run.damaged:
        notes.append(f"Damaged result files, left out: {len(run.damaged):,}.")
    notes += partial_notice(pairs) + absence_notices(run, pairs)
    return notes + precision_notice(run.manifest) + version_notice(run.manifest)


def absence_notices(run: Run, pairs: pl.DataFrame) -> list[str]:
    """Why the measures, or some of them, rest on fewer rows than the study has."""
    notices = []
    if shard := run.manifest.plan.shard:
        notices.append(f"This is shard {shard} of the study. `wdsc merge` joins it with the others.")
    if lost := pairs[INFERENCE_FAILED].sum():
        found = failures(run, pairs, inference=True).sort("count", descending=True, maintain_order=True)
        reasons = [
            f"{one_line(message).rstrip('.')} ({count:,})"
            for message, count in found["message", "count"].head(_MOST_REASONS).rows()
        ]
        if others := found["count"][_MOST_REASONS:].sum():
            reasons.append(f"others, which are in the column `inference_failure` ({others:,})")
        notices.append(
            f"Replications whose bootstrap or placebo test failed: {lost:,}. Only the measures of that "
            f"interval or test leave them out. The reasons: {'; '.join(reasons)}."
        )
    if older := pairs["older"].sum():
        notices.append(
            f"{older:,} of {(pairs['ok'] + pairs['unconverged']).sum():,} rows are in an older format, which "
            "has no effects or placebo intervals. Those measures are absent for them."
        )
    return list(map(printable, notices))


def partial_notice(pairs: pl.DataFrame) -> list[str]:
    missing, planned = int(pairs["missing"].sum()), int(pairs["planned"].sum())
    return [f"Partial run: {missing:,} of {planned:,} planned rows are missing."] if missing else []


def precision_notice(manifest: Manifest) -> list[str]:
    """Where and why the cells stopped: each of a few, and a count of many."""
    plan = manifest.plan
    if plan.precision is None:
        return []
    groups: dict[str | None, list[tuple[str, int | None]]] = defaultdict(list)
    for cell in plan.own_cells:
        stop = plan.stops.get(cell)
        groups[stop.reason if stop else None].append((cell, stop.replications if stop else None))
    sentences = [f"The target is {plan.precision}."]
    for reason, words in STOP_REASONS.items():
        if cells := groups[reason]:
            listed = "; ".join(
                f"{cell} after {count:,} replications" if count else cell for cell, count in cells
            )
            if len(cells) > _MOST_STOPS:
                counts = [count for _, count in cells if count]
                span = f", after {min(counts):,} to {max(counts):,} replications" if counts else ""
                listed = f"{len(cells):,} cells{span}"
            sentences.append(f"{words.capitalize()}: {listed}.")
    return [printable(" ".join(sentences))]


def version_notice(manifest: Manifest) -> list[str]:
    notices = [
        printable(f"{versions[-1].name} was edited, and rows from before the edit were kept.")
        for versions in manifest.code.values()
        if len(versions) > 1
    ]
    if len(manifest.versions) > 1:
        notices.append(f"The rows come from more than one version of wdsc: {', '.join(manifest.versions)}.")
    return list(dict.fromkeys(notices))


def damage_notices(run: Run, *, in_page: bool = False) -> list[str]:
    """A page is shared, so it names the files within the run's folder and not the folder itself."""
    if not run.damaged:
        return []
    notices, remedy = [], _command_to_resume(run)
    for name, reason in run.damaged:
        place = name if in_page else run.folder.url(name)
        notices.append(f"{place} was not used: {reason}. {remedy} to set it aside and recompute.")
    return list(map(printable, notices))


def awaits_redo(run: Run) -> bool:
    redos = run.manifest.redos
    return any(redo.covers(pair) for pair, count in run.missing().items() if count for redo in redos)


def how_to_finish(run: Run) -> str:
    remedy = _command_to_resume(run)
    if awaits_redo(run):
        return (
            f"Some were set aside to be redone. {remedy} if it has stopped, but without `redo_cells` and "
            "`redo_methods`, which would start over."
        )
    if run.manifest.merged:
        return f"{remedy} to compute them, or add their shards with `wdsc merge`."
    return f"{remedy} if it has stopped."


def _command_to_resume(run: Run) -> str:
    """It goes by how the run was made. A submitted study must not be resumed on the login node."""
    if SUBMISSIONS in run.folder.names():
        return "Run the same `wdsc submit` command again"
    if run.manifest.merged:
        return "Give this folder to `wdsc run`"
    return "Run the same `wdsc run` command again"


def warn_of_gaps(run: Run, pairs: pl.DataFrame, *, has_notes: bool = False) -> None:
    """Warn the caller of a public function of damaged files and of missing rows.

    Output that `has_notes` says itself that rows are missing, but not how to finish a redo.
    """
    for notice in damage_notices(run):
        warn(notice, DamagedFileWarning)
    if not has_notes or awaits_redo(run):
        for notice in partial_notice(pairs):
            warn(f"{notice} {how_to_finish(run)}", IncompleteRunWarning)
