"""Arrangements of the tidy table for people."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from ...experiments.measures.intervals import AVERAGE, CURVE_SCORES
from ...experiments.measures.measure import MEAN, QUANTILES
from ...experiments.measures.registry import MEASURES
from ...experiments.measures.summaries import SAMPLE_SIZE
from ..grid import setting_text, slices
from ..performance.tidy import ALL
from .source import LEVEL, PAIR, Pick, Source
from .table import ABSENT, Column, Table

SAMPLING_ONLY = (
    "Bootstrap intervals allow for sampling error only. They leave out shocks that hit a whole unit, which "
    "placebo intervals allow for."
)

_ACCURACY = ("mean_weight", "bias", "variance", "rmse")
_EFFECTS = ("effect_bias", "effect_variance", "effect_rmse")
_FIT = ("objective", "w1", "w2")
_NO_WEIGHTS = "No stored row has weights."


def summary(source: Source) -> list[Table]:
    def table(title: str, *measures: str) -> list[Table]:
        return source.table(title, source.rows(*measures), measures)

    scored = source.rows("effect_rmse", "rmse") if source.has("effect_rmse") else source.rows()
    weights = ("abs_bias", "variance", "rmse") if source.has("rmse") else ("variance", "period_variance")
    return [
        *source.table("RMSE of the effects and the weights", scored, _compared("rmse")),
        *table("Aggregated weights, averaged over donors", *weights),
        *source.table("Fit and cost", source.pairs, ["period_rmse", "post_w1", "seconds"]),
        *table("Your own measures", *source.results.own_measures),
        *_placebo_intervals(source),
        *table(f"Placebo test at level {source.alpha:g}", "rejection", "rejection_ratio"),
        *_intervals(source, "", "95% bootstrap (sampling error only)", [SAMPLING_ONLY]),
        *table(
            "95% bootstrap (sampling error only): weights, averaged over donors", "coverage", "interval_width"
        ),
        *_slopes(source),
    ]


def effects(source: Source) -> list[Table]:
    title = "Estimated effects against the true ones"
    tables = source.table(title, source.rows(*_EFFECTS, by=["parameter"]), _EFFECTS)
    return tables or source.table(title, source.pairs, [], ["No stored row has true effects."])


def weights(source: Source) -> list[Table]:
    rows = source.rows("variance", by=["parameter"])
    tables = source.table("Aggregated weights", rows, _ACCURACY)
    if source.has("rmse"):
        others = ("empirical_se", "mse", "period_rmse", "coverage")
        tables += source.table("Further measures of each weight", rows, others)
    return tables or source.table("Aggregated weights", source.pairs, [], [_NO_WEIGHTS])


def periods(source: Source) -> list[Table]:
    tables = [
        *source.table("Weights by period", source.rows("variance", by=["period", "parameter"]), _ACCURACY),
        *source.table("Fit by period", source.rows(*_FIT, by=["period"]), _FIT),
    ]
    return tables or source.table("Weights by period", source.pairs, [], [_NO_WEIGHTS])


def paper(source: Source) -> list[Table]:
    """Tables E1 to E3 of Liu (2026): a table a cell, and a row for each period and method."""
    tables, title = [], "Distances and weights by period"
    several = len(source.results.manifest.cells) > 1
    for (cell,), tidy in (
        source.tidy.filter(pl.col("period") != ALL).partition_by("cell", as_dict=True).items()
    ):
        part = replace(source, tidy=tidy)
        rows = part.rows("variance", "w1", by=["period"]).select("cell", "period", "method")
        centre = MEASURES["bias" if part.has("bias") else "mean_weight"]
        picks = [Pick("w2"), Pick("w1")]
        for name in tidy.filter(measure="mean_weight")["parameter"].unique(maintain_order=True):
            picks += [
                Pick(centre.name, name, f"{centre.header} {name}"),
                Pick("variance", name, f"Var. {name}"),
            ]
        rows = rows.sort(pl.col("period").cast(pl.Int64), maintain_order=True)
        tables += [
            replace(each, sections=[""] * len(rows), stacked=True)
            for each in part.table(f"{title}: {cell}" if several else title, rows, picks)
        ]
    return tables or source.table(title, source.pairs, [], [_NO_WEIGHTS])


def settings(source: Source) -> list[Table]:
    """Table D1 of Liu (2026): every method beside the settings that some method's grid varies."""
    methods = {method.name: method for method in source.results.manifest.methods}
    shown = [methods[name] for name in source.pairs["method"]]
    labels = [Column("Method", [method.family for method in shown])]
    for key in dict.fromkeys(key for method in methods.values() for key in method.varied):
        labels.append(Column(key, [setting_text(method.settings.get(key, ABSENT)) for method in shown]))
    accuracy = ("rmse", "period_rmse") if source.has("rmse") else ("variance", "post_w1")
    picks: list[Pick | str] = [*accuracy, Pick("effect_rmse", QUANTILES, "Effect RMSE"), "seconds"]
    tables = source.table("Accuracy and cost by setting", source.pairs, picks)
    return [replace(table, labels=labels, nested=False) for table in tables]


LAYOUTS: dict[str, Callable[[Source], list[Table]]] = {
    layout.__name__: layout for layout in (summary, effects, weights, periods, paper, settings)
}
BY_PERIOD = ("periods", "paper")


def level_notice(levels: list[float]) -> list[str]:
    lower = [_percent(level) for level in levels if level < LEVEL]
    if not lower:
        return []
    span = lower[0] if len(lower) == 1 else f"{lower[0]} to {lower[-1]}"
    return [f"Where the donors are too few for 95%, the placebo intervals have a level of {span}."]


def _compared(measure: str) -> list[Pick]:
    return [
        Pick(f"effect_{measure}", MEAN, "Mean effect"),
        Pick(f"effect_{measure}", QUANTILES, "Quantile effects"),
        Pick(measure, MEAN, "Weights"),
    ]


def _placebo_intervals(source: Source) -> list[Table]:
    """The title gives the level where there is one, and a column where cells or methods differ in it."""
    levels = source.placebo_levels
    kind = f"{_percent(levels[0])} placebo intervals" if len(levels) == 1 else "Placebo intervals"
    leading = ["placebo_level"] if len(levels) > 1 and source.versus is None else []
    return _intervals(source, "placebo_", kind, level_notice(levels), leading)


def _intervals(
    source: Source, prefix: str, kind: str, notes: list[str], leading: Sequence[str] = ()
) -> list[Table]:
    coverage = [score for score in CURVE_SCORES if score.endswith("coverage")]
    subjects = {
        "coverage of the effects": coverage,
        "width and power": [score for score in CURVE_SCORES if score not in coverage],
        "coverage of the average effects": [AVERAGE + score for score in coverage],
    }
    tables = []
    for subject, scores in subjects.items():
        names = [prefix + score for score in scores]
        tables += source.table(f"{kind}: {subject}", source.rows(*names), [*leading, *names], notes)
    return tables


def _percent(level: float) -> str:
    return f"{100 * level:.3g}%"


def _slopes(source: Source) -> list[Table]:
    """The tidy table repeats a slope in each cell of its line. Here the first stands for them all."""
    picks = _compared("rmse_slope")
    tidy = source.tidy.filter(pl.col("measure").is_in([pick.measure for pick in picks]))
    if tidy.is_empty():
        return []
    lines, shown = slices(source.results.manifest, SAMPLE_SIZE), set(tidy["cell"])
    firsts, labels = dict[str, str](), dict[str, str]()
    for line in lines:
        cells = [cell.name for cell in line.cells if cell.name in shown]
        firsts |= dict.fromkeys(cells, cells[0])
        labels |= dict.fromkeys(cells, line.label)
    tidy = tidy.with_columns(pl.col("cell").replace(firsts))
    part = replace(source, tidy=tidy.unique([*PAIR, "measure", "parameter"], maintain_order=True))
    rows = source.pairs.join(part.tidy, on=PAIR, how="semi", maintain_order="left")
    tables = part.table("Slope of log RMSE on log sample size", rows, picks, with_counts=False)
    return [replace(table, sections=[labels[cell] for cell in rows["cell"]]) for table in tables]
