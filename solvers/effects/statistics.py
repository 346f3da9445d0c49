"""What an effect is an effect on. Every statistic is a name, a label and a function of a law."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from ...common.errors import InputError, suggest
from ..estimators.laws import quantiles
from ..sample import Floats, Sample

MEAN = "mean"

_SINGLE_PRECISION = 1e-6  # of a value that was stored in four bytes, or of one whose log was


@dataclass(frozen=True)
class Statistic:
    """A number that describes one outcome's law.

    Attributes:
        name: As in specs and tidy tables.
        label: As in tables for people.
        of: Its value, from the law's sorted `points` (k, 1) and their `mass` (k,). NaN where it has none.
        scale: Whether it is in the outcome's units, a share, or a ratio.
        before_log: Whether it is of the outcome before any logarithm was taken.
        needs: What it takes to be defined, as a sentence.
        level: If it is a quantile, its level, since it is then a point of the quantile curve.
        counts_people: Whether it is the share of people whose outcome lies in some range.
    """

    name: str
    label: str
    of: Callable[[Sample], float]
    scale: Literal["outcome", "share", "ratio"] = "outcome"
    before_log: bool = False
    needs: str = ""
    level: float | None = None
    counts_people: bool = False


def mean(law: Sample) -> float:
    return float((law.points[:, 0] * law.mass).sum())


def gini(law: Sample) -> float:
    """Half the mean absolute difference over the mean."""
    values, size = law.points[:, 0], mean(law)
    if values[0] < 0 or not 0 < size < math.inf:
        return math.nan
    below = law.mass.cumsum()[:-1]
    return float((below * (1 - below) * np.diff(values)).sum()) / size


def decile_ratio(law: Sample) -> float:
    low, high = quantiles(law, np.array([0.1, 0.9]))
    return float(high / low) if low > 0 else math.nan


_NOT_NEGATIVE = "needs values of zero or more."

# Those that every fit and study reports.
STATISTICS = {
    each.name: each
    for each in (
        Statistic(MEAN, "Mean", mean),
        Statistic("gini", "Gini", gini, scale="ratio", before_log=True, needs=f"The Gini {_NOT_NEGATIVE}"),
        Statistic(
            "p90_p10",
            "90/10 ratio",
            decile_ratio,
            scale="ratio",
            before_log=True,
            needs="The 90/10 ratio needs a positive first decile.",
        ),
    )
}


def quantile(level: float) -> Statistic:
    if not 0 < level < 1:
        raise InputError(f"a quantile's level lies between 0 and 1, and {_text(level)} does not")
    return Statistic(f"q{_text(level)}", f"Quantile {_text(level)}", partial(_quantile, level), level=level)


def below(threshold: float) -> Statistic:
    """The share strictly below a value."""
    name, label = f"below:{_text(threshold)}", f"Share below {threshold_label(threshold)}"
    return _share_of_people(name, label, partial(_share_below, threshold))


def between(low: float, high: float) -> Statistic:
    """The share at or above one value and strictly below another."""
    if not low < high:
        raise InputError(f"a bin's lower end comes first, and {_text(low)} is not below {_text(high)}")
    name = f"between:{_text(low)}:{_text(high)}"
    label = f"Share from {threshold_label(low)} to under {threshold_label(high)}"
    return _share_of_people(name, label, partial(_share_between, low, high))


def threshold_label(threshold: float) -> str:
    return f"{threshold + 0.0:,.15g}"


def top(fraction: float) -> Statistic:
    """The share of the total that this fraction of people at the top have."""
    if not 0 < fraction < 1:
        raise InputError(f"a top fraction lies between 0 and 1, and {_text(fraction)} does not")
    return Statistic(
        f"top:{_text(fraction)}",
        f"Top {100 * fraction:.10g}% share",
        partial(_top_share, fraction),
        scale="share",
        before_log=True,
        needs=f"A top share {_NOT_NEGATIVE}",
    )


_FAMILIES: dict[str, Callable[..., Statistic]] = {
    "q": quantile,
    "below:": below,
    "between:": between,
    "top:": top,
}


def find_statistic(name: str) -> Statistic:
    """One of `STATISTICS`, or one that is named like q0.01, below:1.5, between:1:2 or top:0.1."""
    if name in STATISTICS:
        return STATISTICS[name]
    for prefix, family in _FAMILIES.items():
        numbers = _numbers(name.removeprefix(prefix)) if name.startswith(prefix) else []
        if len(numbers) == (2 if family is between else 1):
            return family(*numbers)
    examples = [*STATISTICS, "q0.01", "below:1.5", "between:1:2", "top:0.1"]
    raise InputError(f"there is no statistic {name!r}. {suggest(name, examples)}")


@np.errstate(over="ignore", invalid="ignore")
def evaluate(statistics: Sequence[Statistic], law: Sample, *, logged: bool) -> Floats:
    """Each statistic of one outcome's law. `logged` says that the outcome is a logarithm."""
    unlogged = law
    if logged:
        unlogged = copy.copy(law)
        unlogged.points = np.exp(law.points)
    levels = [each.level for each in statistics if each.level is not None]
    on_curve = iter(quantiles(law, np.array(levels)) if levels else ())  # many cost what one does
    return np.array(
        [
            each.of(unlogged if each.before_log else law) if each.level is None else next(on_curve)
            for each in statistics
        ],
        np.float64,
    )


def _share_of_people(name: str, label: str, of: Callable[[Sample], float]) -> Statistic:
    return Statistic(name, label, of, scale="share", before_log=True, counts_people=True)


def _quantile(level: float, law: Sample) -> float:
    return float(quantiles(law, np.array([level]))[0])


def _share_below(threshold: float, law: Sample) -> float:
    """Wages heap at the very values that policies name, so rounding must not put a heap below its own."""
    slack = min(_SINGLE_PRECISION * abs(threshold), 0.5)
    return float(law.mass[: law.points[:, 0].searchsorted(threshold - slack)].sum())


def _share_between(low: float, high: float, law: Sample) -> float:
    return _share_below(high, law) - _share_below(low, law)


def _top_share(fraction: float, law: Sample) -> float:
    values, size = law.points[:, 0], mean(law)
    if values[0] < 0 or not 0 < size < math.inf:
        return math.nan
    # An atom at the edge is split.
    in_top = np.diff(np.maximum(law.cdf(), 1 - fraction), prepend=1 - fraction)
    return float((values * in_top).sum()) / size


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(":")]
    except ValueError:
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _text(number: float) -> str:
    return f"{number + 0.0:.15g}"
