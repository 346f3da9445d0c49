"""How stored rows can differ from new ones although no setting has changed."""

from ...common.text import listed
from ...common.warnings import Note, warn
from ...experiments import Spec
from ...experiments.measures.columns import NAMED_EFFECTS, NAMED_SCORES
from ...experiments.measures.entries import ALL
from ...experiments.spec.checked import Method, measure_part
from ...solvers.problem import Shape
from ..store.result_files import Run, positions_by_pair
from ..store.rows import EFFECT_LABEL_COLUMNS, SCHEMA, effect_labels

ADDED_IN_FORMAT_3 = (
    "mean_width",
    "mean_rejection",
    "average_cdf_coverage",
    "average_cdf_band_coverage",
    *SCHEMA.names[SCHEMA.names.index("effects") : SCHEMA.names.index(NAMED_EFFECTS)],
)
ADDED_IN_FORMAT_4 = (NAMED_EFFECTS, NAMED_SCORES)


def has_new_backend(method: Method, shape: Shape) -> bool:
    """Before format 3, `wgan` left to itself trained on several outcomes with torch, on a CPU too."""
    settings = method.settings
    return (
        settings.get("solver") in ("wgan", "wgan-paper")
        and settings["backend"] == "auto"
        and shape.dimension > 1
    )


def warn_of_older_rows(run: Run, spec: Spec) -> None:
    plan, planned = run.manifest.plan, run.manifest.planned
    designs = {name: cell.design for name, cell in zip(plan.cells, spec.cells, strict=True)}
    methods = dict(zip(plan.methods, spec.methods, strict=True))
    tables = (run.table(name, ["cell", "method"]) for name, header in run.files.items() if header.format < 3)
    older = {pair for table in tables for pair, _ in positions_by_pair(table) if pair in planned}
    remedy = "To compute the stored rows again, use `redo_methods`."
    if older:
        warn(f"rows that were stored before format 3 have no effects. {remedy}", Note)
    if names := {name for cell, name in older if has_new_backend(methods[name], designs[cell].shape)}:
        warn(
            f"on a CPU, the stored rows of {listed(sorted(names))} come from wgan's torch back end, and new "
            f"rows from the fused one. The two agree only to wgan's accuracy. {remedy}"
        )
    if names := {name for _, name in older if methods[name].procedure.bootstrap}:
        warn(
            f"the stored rows of {listed(sorted(names))} have slightly narrower intervals for the weights "
            f"than new rows, from an earlier percentile rule. {remedy}"
        )
    headers = run.files.values()
    if absent := [name for name in plan.measures if any(measure_part(name) not in h.code for h in headers)]:
        warn(f"some stored rows lack {listed(absent)}, which the spec did not measure then. {remedy}", Note)
    if lacks := _unscored(run, spec):
        warn(f"some stored rows have no effects {lacks}, which the spec did not ask for then. {remedy}", Note)
    tables = (run.table(name, ["cell", "method"]) for name, header in run.files.items() if header.format == 3)
    stored = {pair for table in tables for pair, _ in positions_by_pair(table) if pair in planned}
    if any(methods[name].offers & {"placebo", "bands"} for _, name in stored):
        warn(f"rows that were stored in format 3 do not score intervals by statistic. {remedy}", Note)


def _unscored(run: Run, spec: Spec) -> str:
    """What the spec's `effects` asks for and some stored rows lack, in words. A file's rows are alike."""
    scored, planned = spec.scored, run.manifest.planned
    if not (scored.added or scored.own or scored.by_period):
        return ""
    statistics, lacks_periods = dict[str, None](), False
    for table in run.tables(["cell", "method", *EFFECT_LABEL_COLUMNS]):
        examples = [positions[0] for pair, positions in positions_by_pair(table) if pair in planned]
        for labels in filter(None, map(effect_labels, table.take(examples).to_pylist() if examples else ())):
            statistics |= dict.fromkeys(name for name in scored.names if (name, ALL) not in labels)
            lacks_periods |= scored.by_period and all(period == ALL for _, period in labels)
    parts = [f"on {listed(list(statistics))}"] if statistics else []
    if lacks_periods:
        parts.append("by period")
    return " or ".join(parts)
