"""What figures of measures share: bars for Monte Carlo error, and an axis for a setting."""

import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from ...experiments.measures.measure import Measure, error
from ...experiments.measures.summaries import SAMPLE_SIZE
from ...solvers.sample import Floats
from ..grid import CELL, factor_text, is_number, spread
from ..tables.naming import is_users
from .style import label, settings_label

BARS = "Bars are 95% Monte Carlo intervals."
MOST_LINES = 12
NOISE = 1e-12  # a smaller variance is a solver's tolerance, and would stretch a logarithmic axis

_Z = 1.96
_LETTER_INCHES = 0.06
_STEP_APART = 0.014  # between two methods' bars, as a share of the axis
_TICK_ROOM = 0.16  # the share of an axis that a label needs
_GREEK_NAMES = "alpha beta delta epsilon eta gamma mu nu rho sigma tau theta"
_GREEK = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}") for name in _GREEK_NAMES.split()}

Estimates = Sequence[tuple[float, float | None] | None]
# The least and the greatest value that a measure can take.
Bounds = tuple[float, float]
RATE: Bounds = (0, 1)
POSITIVE: Bounds = (0, math.inf)
SIGNED: Bounds = (-math.inf, math.inf)


def bounds_of(measure: Measure) -> Bounds:
    if measure.is_rate:
        return RATE
    is_signed = is_users(measure) or measure.summary == "slope" or measure.term is error
    return SIGNED if is_signed or measure.name == "mean_weight" else POSITIVE


def quantile_level(parameter: str | None) -> float | None:
    """0.9 for "q0.9", and None for a parameter that is no quantile."""
    found = re.fullmatch(r"q(0\.\d+|\d(\.\d+)?e-\d+)", parameter or "")
    return float(found[1]) if found else None


def intervals(estimates: Estimates, bounds: Bounds, *, log: bool) -> tuple[Floats, Floats]:
    """Values and the (2, k) reach of their bars, NaN where there is nothing to draw."""
    values, errors = np.array([each or (None, None) for each in estimates], dtype=float).T
    values, reach = np.where(np.isinf(values), np.nan, values), _Z * errors
    if log:  # the interval of the logarithm, which cannot reach zero
        values = np.where(values > NOISE, values, np.nan)
        factor = np.exp(reach / values)
        return values, np.array([values - values / factor, values * factor - values])
    below, above = np.minimum(reach, values - bounds[0]), np.minimum(reach, bounds[1] - values)
    return values, np.array([below, above]).clip(0)


def set_apart(positions: Sequence[float], count: int, *, is_ordered: bool, log: bool) -> Floats:
    """(count, positions): each method's positions, shifted so that no bar hides another."""
    places = np.log(positions) if log else np.array(positions, dtype=float)
    gap = np.diff(places).min() if len(places) > 1 else 1.0
    step = 0.6 * gap / max(count, 1)
    if is_ordered and len(places) > 1:
        step = min(step, _STEP_APART * (places[-1] - places[0]))
    shifts = step * (np.arange(count) - (count - 1) / 2)[:, None]
    shifted: Floats = np.multiply(positions, np.exp(shifts)) if log else places + shifts
    return shifted


def setting_axis(panel: Axes, name: str, values: Sequence[Any], most_ticks: int = 6) -> list[float]:
    """Prepare the horizontal axis for a setting's values, and return their positions on it."""
    panel.set_xlabel("" if name == CELL else label(_GREEK.get(name, name)))
    if not all(map(is_number, values)):
        texts = list(map(factor_text, values))
        words = list(map(settings_label if name == CELL else label, texts))
        inches = panel.get_position().width * panel.figure.bbox.width / panel.figure.dpi
        lengths = [max(map(len, word.split("\n"))) for word in words]
        letters = max(((a + b) / 2 for a, b in itertools.pairwise(lengths)), default=0)  # between two ticks
        is_crowded = _LETTER_INCHES * letters * len(words) > inches
        slant: dict[str, Any] = (
            {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        )
        panel.set_xticks(range(len(words)), words, **slant)
        panel.set_xlim(-0.5, len(values) - 0.5)
        return list(range(len(values)))
    log = 0 < min(values) < max(values) and (name == SAMPLE_SIZE or _grows_by_factors(values))
    if log:
        panel.set_xscale("log")
        panel.set_xticks([], minor=True)
    if log and len(values) > 2 * most_ticks and values[-1] >= 100 * values[0]:
        panel.xaxis.set_major_formatter("{x:g}")  # round powers of ten read better than a few of the values
    elif log or len(values) <= most_ticks:
        ticks = _apart(spread(values, most_ticks), log=log)
        panel.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    elif all(isinstance(value, int) for value in values):
        panel.xaxis.set_major_locator(ticker.MaxNLocator(most_ticks, integer=True))
    return list(values)


def _apart(values: Sequence[float], *, log: bool) -> list[float]:
    """The rising values, less those whose labels would run into the one before."""
    places = np.log(values) if log else np.array(values)
    kept = [0]
    for index, place in enumerate(places):
        if place - places[kept[-1]] > _TICK_ROOM * (places[-1] - places[0]):
            kept.append(index)
    return [values[index] for index in kept]


def _grows_by_factors(values: Sequence[float]) -> bool:
    """Whether rising values are spaced more evenly on a logarithmic axis than on a linear one."""
    if len(values) < 3:
        return False
    linear, logarithmic = np.diff(values), np.diff(np.log(values))
    return bool(logarithmic.std() / logarithmic.mean() < linear.std() / linear.mean())
