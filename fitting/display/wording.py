"""Names and numbers as a fit's tables, sentences and figures all write them."""

import math
import statistics
from collections.abc import Sequence

import polars as pl

from ...analysis.tables.table import ABSENT, Numeral
from ...common.text import percent
from ...solvers.inference.method import Inference
from ..result import FitResult

WEIGHT_PLACES = P_VALUE_PLACES = 3
MOST_WEIGHTS = 30


def period_name(fit: FitResult, period: str) -> str:
    return str(fit.settings.get("period_labels", {}).get(period, period))


def time_name(fit: FitResult) -> str:
    return str(fit.settings.get("time_label") or "Period")


def span(fit: FitResult, periods: Sequence[str]) -> str:
    first, last = period_name(fit, periods[0]), period_name(fit, periods[-1])
    return first if len(periods) == 1 else f"{first} to {last}"


def counterfactual_name(fit: FitResult) -> str:
    return "counterfactual" if fit.settings["solver"] is None else "synthetic control"


def distance_name(fit: FitResult) -> str:
    if "quantiles" not in fit.tables and len(fit.case.outcomes) == 1:
        return "absolute gap"
    return "sliced W1" if fit.settings["distance"] == "sliced" else "W1"


def methods_in(fit: FitResult, rows: pl.DataFrame) -> list[Inference]:
    """The methods of inference that give some of these rows an interval, the leading one first."""
    return [method for method in fit.inference if has_values(rows, f"{method.prefix}lower")]


def has_values(rows: pl.DataFrame, column: str) -> bool:
    return column in rows.columns and rows[column].count() > 0


def levels_in(method: Inference, rows: pl.DataFrame) -> list[float]:
    """The true levels of a method's intervals in these rows, if it states them."""
    column = f"{method.prefix}level"
    # With no prefix, a column of that name holds the quantiles' levels.
    return rows[column].drop_nulls().to_list() if method.prefix and column in rows.columns else []


def level_of(fit: FitResult, method: Inference, rows: pl.DataFrame) -> str:
    """The level that most of these rows' intervals have."""
    levels = levels_in(method, rows)
    return percent(min(statistics.multimode(levels)) if levels else fit.settings["level"])


def interval_name(fit: FitResult, method: Inference, rows: pl.DataFrame, noun: str = "interval") -> str:
    """Such as "95% bootstrap interval, sampling error only"."""
    name = f"{level_of(fit, method, rows)} {method.label} {noun}"
    return f"{name}, {method.covers}" if method.covers else name


def main_weights(weights: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
    """The rows worth listing, largest first, and the weights of the rest: those that round to zero."""
    size = pl.col("weight").abs()
    ranked = weights.sort(size, descending=True, maintain_order=True)
    count = min(len(ranked.filter(size.round(WEIGHT_PLACES) > 0)), MOST_WEIGHTS)
    if count == len(ranked) - 1:  # a row for "1 other" would save nothing
        count += 1
    return ranked.head(count).sort("weight", descending=True, maintain_order=True), ranked["weight"][count:]


def decimals(size: float | None, digits: int) -> int:
    """Enough for that many digits of a number of this size."""
    if not size or not math.isfinite(size):
        return digits - 1
    return min(max(digits - 1 - math.floor(math.log10(abs(size))), 0), 12)


def number(value: float | None, places: int) -> Numeral:
    return ABSENT if value is None else Numeral(f"{value:z,.{places}f}")


def interval(lower: float | None, upper: float | None, places: int) -> Numeral:
    return ABSENT if lower is None else Numeral(f"[{number(lower, places)}, {number(upper, places)}]")
