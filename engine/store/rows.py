"""The stored row: one for each cell, method and replication."""

from typing import Any

import pyarrow as pa

from ...experiments.measures import positional
from ...experiments.measures.columns import NAMED_EFFECTS, NAMED_SCORES
from ...experiments.measures.entries import ALL, EFFECT, EFFECTS, MEAN, OWN_MEASURES, TRUE_EFFECT, Entry

Pair = tuple[str, str]  # (cell, method)
Row = dict[str, Any]

EFFECT_LABEL_COLUMNS = ("effects", NAMED_EFFECTS)  # those that `effect_labels` reads
NAMED = "named"  # a row's key for its numbers by `Entry`, which `to_table` spreads over the columns

_NUMBERS = pa.list_(pa.float64())


def _records(labels: tuple[str, ...], numbers: tuple[str, ...]) -> pa.DataType:
    fields = [(name, pa.string()) for name in labels] + [(name, pa.float64()) for name in numbers]
    return pa.list_(pa.struct(fields))


SCHEMA = pa.schema(
    [
        ("cell", pa.string()),
        ("method", pa.string()),
        ("replication", pa.int64()),
        ("status", pa.string()),
        ("message", pa.string()),
        ("weights", _NUMBERS),
        ("period_weights", pa.list_(_NUMBERS)),
        ("true_weights", _NUMBERS),
        ("losses", pa.list_(pa.list_(pa.float32()))),
        ("objective", _NUMBERS),
        ("w1", _NUMBERS),
        ("w2", _NUMBERS),
        ("post_w1", pa.float64()),
        ("p_value", pa.float64()),
        ("p_value_ratio", pa.float64()),
        ("weights_lower", _NUMBERS),
        ("weights_upper", _NUMBERS),
        ("seconds", pa.float64()),
        ("node", pa.string()),
        ("device", pa.string()),
        *((name, pa.float64()) for name in positional.BOOTSTRAP_COLUMNS),
        ("effects", _NUMBERS),
        ("true_effects", _NUMBERS),
        *((name, pa.float64()) for name in positional.PLACEBO_COLUMNS),
        ("inference_failure", pa.string()),  # why a bootstrap or placebo test gave nothing
        (positional.OWN_COLUMN, pa.map_(pa.string(), pa.float64())),
        (NAMED_EFFECTS, _records(("statistic", "period"), ("effect", "true_effect"))),
        (NAMED_SCORES, _records(Entry._fields, ("value",))),
    ]
)


def to_table(rows: list[Row]) -> pa.Table:
    """Rows as a table. A column that a row leaves out is null, and so is NaN."""
    rows = [
        row | _named_columns(row[NAMED]) | _positional_columns(row[NAMED]) if NAMED in row else row
        for row in rows
    ]
    columns = [pa.array([row.get(each.name) for row in rows], each.type, from_pandas=True) for each in SCHEMA]
    return pa.Table.from_arrays(columns, schema=SCHEMA)


def effect_labels(row: Row) -> list[tuple[str, str]]:
    """The statistics and periods that a stored row was scored on, even where an effect is undefined."""
    if records := row.get(NAMED_EFFECTS):
        return [(each["statistic"], each["period"]) for each in records]
    return [(statistic, ALL) for statistic in positional.STATISTICS] if row.get("effects") else []


def _named_columns(named: dict[Entry, float]) -> Row:
    effects, scores = [], []
    for entry, value in named.items():
        if entry.source != EFFECTS:
            scores.append((*entry, value))
        elif entry.name == EFFECT.name:
            truth = named.get(TRUE_EFFECT.at(entry.parameter, entry.period))
            effects.append((entry.parameter, entry.period, value, truth))
    return {NAMED_EFFECTS: effects or None, NAMED_SCORES: scores or None}


def _positional_columns(named: dict[Entry, float]) -> Row:
    row: Row = {name: named[entry] for name, entry in positional.SCORE_COLUMNS.items() if entry in named}
    for name, entry in positional.EFFECT_COLUMNS.items():
        if entry.at(MEAN) in named:
            row[name] = [named.get(entry.at(statistic)) for statistic in positional.STATISTICS]
    own = [
        (key.name, value) for key, value in named.items() if key.source == OWN_MEASURES and not key.parameter
    ]
    if own:
        row[positional.OWN_COLUMN] = own
    return row
