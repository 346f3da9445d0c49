"""What a performance measure is, and how it reads the stored columns."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...solvers.sample import Floats
from . import positional
from .columns import Columns, Key, stored_in
from .entries import ALL, DECILE_EFFECTS, MEAN, QUANTILES, Entry, known_statistic, natural_order

__all__ = ["MEAN", "QUANTILES", "Measure", "NamedMeasure", "Place", "covers", "weight_name"]

# Their first axis is the fitted period.
PERIOD_COLUMNS = ("period_weights", "objective", "w1", "w2")

# For each parameter, the entries of a column that it averages over.
Parameters = dict[str | None, Sequence[int]]

# For each period and entry that a measure pools, the arguments of its term.
Inputs = list[tuple[Floats, ...]]

SummaryKind = Literal["mean", "absolute mean", "share", "variance", "normal variance", "slope", "ratio"]


class Place(NamedTuple):
    """What tells a measure's rows apart in the tidy table."""

    period: str
    parameter: str | None


def weight_name(donor: int) -> str:
    return f"lambda_{donor + 1}"


def single(_: int) -> Parameters:
    return {None: [0]}


def each_weight(donors: int) -> Parameters:
    return {weight_name(donor): [donor] for donor in range(donors)}


def all_weights(donors: int) -> Parameters:
    return {MEAN: range(donors)}


def weights(donors: int) -> Parameters:
    return each_weight(donors) | all_weights(donors)


def average(parts: Iterable[Floats], count: int) -> Floats:
    """They are added in order, so the bits never vary."""
    total: Floats = functools.reduce(np.add, parts)
    return total if count == 1 else total / count


@dataclass(frozen=True)
class Measure:
    """Everything that tables, figures and precision targets know of a measure.

    Attributes:
        name: As in the tidy table and in a precision target.
        header: Above a table's column.
        label: Beside a figure's axis.
        columns: The stored columns that it needs.
        term: One replication's number, from an entry of each column.
        summary: What is taken of the terms, which also decides the Monte Carlo error. A "ratio" has no
            term: it is the first column's mean over the spread of the other two's difference.
        root: Whether the measure is the root of that summary.
        parameters: What it is given for, from the number of entries.
        by_period: The column that replaces the first for a fitted period, if it is given by period.
        needs: What a method must have: weights, or a key of the spec.
        is_rate: Whether it lies between 0 and 1.
        meaning: A note under tables.
        score: What it says of an interval for an effect, if it scores one.
        span: Whether a score of whole curves is for single periods, or for the effects' average.
        is_by_statistic: Whether its parameters are the statistics, each perhaps given by period too.
    """

    name: str
    header: str
    label: str
    columns: tuple[Key, ...]
    term: Callable[..., Floats] = np.asarray
    summary: SummaryKind = "mean"
    root: bool = False
    parameters: Callable[[int], Parameters] = single
    by_period: str | None = None
    needs: str | None = None
    is_rate: bool = False
    meaning: str = ""
    score: str | None = None
    span: Literal["periods", "average"] | None = None
    is_by_statistic: bool = False

    @property
    def source(self) -> str | None:
        """That of its named numbers, if it has any."""
        first = self.columns[0]
        return first.source if isinstance(first, Entry) else None

    @property
    def stored_columns(self) -> list[str]:
        """As the result files name them."""
        return list(dict.fromkeys(name for key in self.columns for name in stored_in(key)))

    def reads(self, key: Key) -> bool:
        return key in self.columns

    def inputs(self, columns: Columns, *, fitted: bool = False) -> dict[Place, Inputs]:
        """For each place at which these rows have it. Single `fitted` periods come only if asked for."""
        periods = range(fitted_periods(columns)) if fitted and self.by_period else ()
        found = {}
        for period in (None, *periods):
            if (arrays := self._arrays(columns, period)) is None:
                continue
            for parameter, entries in self.parameters(arrays[0].shape[1]).items():
                found[Place(ALL if period is None else str(period + 1), parameter)] = [
                    tuple(each[number, entry] for each in arrays)
                    for number in range(len(arrays[0]))
                    for entry in entries
                ]
        return found

    def terms(self, inputs: Inputs, alpha: float) -> list[Floats]:
        """A term a row, for each of the inputs; or their average, where the summary allows."""
        if self.summary == "ratio":
            ((numerator, estimate, truth),) = inputs
            return [numerator, estimate - truth]
        level = (alpha,) if self.term is rejects else ()
        terms = (self.term(*arguments, *level) for arguments in inputs)
        is_linear = self.summary in ("mean", "share", "slope")
        return [average(terms, len(inputs))] if is_linear else list(terms)

    def _arrays(self, columns: Columns, period: int | None) -> list[Floats] | None:
        """Each column as (periods, entries, rows), in one period or in all. None if the rows lack one."""
        names = self.columns if period is None else (str(self.by_period), *self.columns[1:])
        if not all(name in columns for name in names):
            return None
        arrays = [columns[name] if name in PERIOD_COLUMNS else columns[name][None] for name in names]
        if period is not None:
            # A joint fit has one solution for all periods, and so none for any single one.
            if len(arrays[0]) < fitted_periods(columns):
                return None
            arrays[0] = arrays[0][period : period + 1]
        return list(np.broadcast_arrays(*(each if each.ndim == 3 else each[:, None] for each in arrays)))


@dataclass(frozen=True)
class NamedMeasure(Measure):
    """A measure of named numbers. It is given for each parameter and period at which the rows have them."""

    columns: tuple[Entry, ...]

    def reads(self, key: Key) -> bool:
        return isinstance(key, Entry) and key.at(None) in self.columns

    def inputs(self, columns: Columns, *, fitted: bool = False) -> dict[Place, Inputs]:
        found: dict[Place, Inputs] = {}
        for place in sorted(self._places(columns), key=lambda place: parameter_order(place.parameter)):
            keys = [each.at(place.parameter, place.period) for each in self.columns]
            if all(key in columns for key in keys):
                found[place] = [tuple(columns[key] for key in keys)]
        if self.is_by_statistic and self.summary != "ratio":
            for period in {place.period for place in found}:
                deciles = [Place(period, name) for name in DECILE_EFFECTS]
                if all(place in found for place in deciles):
                    found.setdefault(Place(period, QUANTILES), [found[place][0] for place in deciles])
        return found

    def _places(self, columns: Columns) -> Iterator[Place]:
        for key in columns:
            if isinstance(key, Entry) and key.at(None) == self.columns[0]:
                yield Place(key.period, key.parameter)


@functools.cache
def parameter_order(name: str | None) -> tuple[int, float, list[str | float]]:
    """The usual summaries, the quantiles by level, and then the rest by name, whatever the files' order."""
    statistic = known_statistic(name) if name else None
    if statistic and statistic.level is not None:
        return 1, statistic.level, []
    if name in positional.STATISTICS:
        return 0, positional.STATISTICS.index(name), []
    return 2, 0, natural_order(name or "")


def fitted_periods(columns: Columns) -> int:
    return max((len(columns[name]) for name in PERIOD_COLUMNS if name in columns), default=0)


def error(estimate: Floats, truth: Floats) -> Floats:
    return estimate - truth


def squared_error(estimate: Floats, truth: Floats) -> Floats:
    return (estimate - truth) ** 2


def covers(lower: Floats, upper: Floats, truth: Floats | float) -> Floats:
    """One or zero, and NaN where the truth or its interval is undefined."""
    slack = 1e-12 * np.maximum(np.abs(truth), 1)  # with ties, an interval can be the true value alone
    inside = (lower - slack <= truth) & (truth <= upper + slack)
    return np.where(np.isnan(lower) | np.isnan(upper) | np.isnan(truth), np.nan, inside)


def width(lower: Floats, upper: Floats) -> Floats:
    return upper - lower


def excludes_zero(lower: Floats, upper: Floats) -> Floats:
    return 1 - covers(lower, upper, 0.0)


def rejects(p_value: Floats, alpha: float) -> Floats:
    return np.where(np.isnan(p_value), np.nan, p_value <= alpha)
