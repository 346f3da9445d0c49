"""Every performance measure, in the order of the tidy table."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial

from ...common.errors import SettingError
from .entries import EFFECT, EFFECTS, OWN_MEASURES, TRUE_EFFECT, VALUES, Entry
from .intervals import IntervalKind, find_kind, interval_measures, registered_kinds
from .measure import (
    Measure,
    NamedMeasure,
    all_weights,
    covers,
    each_weight,
    error,
    rejects,
    squared_error,
    weights,
    width,
)
from .positional import SCORE_COLUMNS

INFERENCE_FAILED = "inference_failed"
COUNTS = ("failed", "unconverged", "missing", INFERENCE_FAILED)
DIFFERENCE = "_difference"
DISTANCE_MEASURES = ("objective", "w1", "w2", "post_w1")  # those that a spec's `distances` governs

_WEIGHTS, _ERRORS = ("weights",), ("weights", "true_weights")
_BOUNDS = ("weights_lower", "weights_upper")

_of_weights = partial(Measure, parameters=weights, needs="weights", by_period="period_weights")
_of_periods = partial(Measure, parameters=weights, needs="weights")
_of_intervals = partial(Measure, parameters=weights, needs="bootstrap")
_of_effects = partial(NamedMeasure, columns=(EFFECT, TRUE_EFFECT), is_by_statistic=True)
_of_tests = partial(Measure, term=rejects, summary="share", needs="placebo", is_rate=True)

_RMSE = _of_weights("rmse", "RMSE", "RMSE, aggregated weights", _ERRORS, term=squared_error, root=True)
_EFFECT_RMSE = _of_effects(
    name="effect_rmse",
    header="RMSE",
    label="RMSE of the effect",
    term=squared_error,
    root=True,
)


def _slope(rmse: Measure) -> Measure:
    return replace(
        rmse,
        name=f"{rmse.name}_slope",
        header="Slope",
        summary="slope",
        by_period=None,
        meaning="Slopes use the replications that every sample size has. The root-n rate is -0.5.",
    )


_OF_ESTIMATES = (
    _of_weights("mean_weight", "Mean", "Mean weight", _WEIGHTS, parameters=each_weight),
    _of_weights("bias", "Bias", "Bias", _ERRORS, term=error),
    _of_weights(
        name="abs_bias",
        header="Abs. bias",
        label="Absolute bias",
        columns=_ERRORS,
        term=error,
        summary="absolute mean",
        parameters=all_weights,
        meaning="Absolute bias is inflated by noise when it is within about two errors of zero.",
    ),
    _of_weights("variance", "Variance", "Variance, aggregated weights", _WEIGHTS, summary="variance"),
    _of_weights("empirical_se", "Emp. SE", "Empirical SE", _WEIGHTS, summary="variance", root=True),
    _of_weights(
        name="empirical_se_normal",
        header="Emp. SE",
        label="Empirical SE",
        columns=_WEIGHTS,
        summary="normal variance",
        root=True,
        parameters=each_weight,
    ),
    _of_weights("mse", "MSE", "MSE, aggregated weights", _ERRORS, term=squared_error),
    _RMSE,
    _of_periods(
        "period_variance", "Period var.", "Variance, single periods", ("period_weights",), summary="variance"
    ),
    _of_periods(
        name="period_rmse",
        header="Period RMSE",
        label="RMSE, single periods",
        columns=("period_weights", "true_weights"),
        term=squared_error,
        root=True,
        meaning="Period RMSE is that of single periods' weights, pooled over the periods.",
    ),
    _of_intervals(
        "coverage", "Coverage", "Coverage", (*_BOUNDS, "true_weights"), covers, summary="share", is_rate=True
    ),
    _of_intervals("interval_width", "Width", "Interval width", _BOUNDS, term=width),
    Measure("objective", "Objective", "Objective", ("objective",), by_period="objective", needs="weights"),
    Measure(
        name="w1",
        header="W1",
        label="W1 to the observed sample",
        columns=("w1",),
        by_period="w1",
        meaning="W1 and W2 are mean distances to the observed sample before treatment.",
    ),
    Measure("w2", "W2", "W2 to the observed sample", ("w2",), by_period="w2"),
    Measure(
        name="post_w1",
        header="Post W1",
        label="W1 to the true counterfactual",
        columns=("post_w1",),
        meaning="Post W1 is the distance from the counterfactual to the true untreated law.",
    ),
    _of_effects("effect_bias", "Bias", "Bias of the effect", term=error),
    _of_effects(
        name="effect_variance",
        header="Variance",
        label="Variance of the effect's error",
        term=error,
        summary="variance",
        meaning="An effect's variance is that of its error, since the true effect may vary by replication.",
    ),
    _EFFECT_RMSE,
    _of_tests(
        name="rejection",
        header="Rejection",
        label="Rejection rate, post-period W1",
        columns=("p_value",),
        meaning="With one treated unit and J donors, no p-value is below 1 / (J + 1).",
    ),
    _of_tests("rejection_ratio", "Rejection (ratio)", "Rejection rate, post/pre ratio", ("p_value_ratio",)),
)
_OF_COST_AND_RATE = (
    Measure("seconds", "Seconds", "Seconds a replication", ("seconds",)),
    replace(_slope(_RMSE), parameters=all_weights),
    _slope(_EFFECT_RMSE),
)


def our_measures(kinds: Iterable[IntervalKind]) -> dict[str, Measure]:
    """With those of these kinds of interval."""
    of_intervals = (measure for kind in kinds for measure in interval_measures(kind))
    return {each.name: each for each in (*_OF_ESTIMATES, *of_intervals, *_OF_COST_AND_RATE)}


MEASURES = our_measures(registered_kinds().values())
STORED_COLUMNS = {name for measure in MEASURES.values() for name in measure.stored_columns} | {"own_measures"}
# A user's measure may have the name of one that came later, since older specs may.
_RESERVED = {*COUNTS, *SCORE_COLUMNS, *our_measures(())}


def find_measure(name: str) -> Measure:
    """Ours, or else a user's own: the mean of the number that it gives for each replication."""
    found = MEASURES.get(name) or our_measures(registered_kinds().values()).get(name)
    return found or _mean_of(Entry(OWN_MEASURES, name), name)


def kinds_among(entries: Collection[Entry]) -> list[IntervalKind]:
    """The kinds of interval that stored these numbers, the registered ones first."""
    names = {entry.source for entry in entries} - {EFFECTS, VALUES, OWN_MEASURES}
    return [find_kind(name) for name in dict.fromkeys((*registered_kinds(), *sorted(names))) if name in names]


def measures_of(entries: Collection[Entry], own_order: Sequence[str]) -> dict[str, Measure]:
    """All that rows with these named numbers may have: ours, a user's own, and an estimator's values."""
    measures = our_measures(kinds_among(entries))
    stored = {entry.at(None) for entry in entries}
    own = [Entry(OWN_MEASURES, name) for name in own_order]
    for entry in dict.fromkeys((*own, *sorted(stored))):
        if entry in stored and entry.source in (OWN_MEASURES, VALUES):
            is_taken = entry.name in measures or _is_reserved(entry.name)
            name = f"{entry.name} ({entry.source.removesuffix('s')})" if is_taken else entry.name
            measures[name] = _mean_of(entry, name)
    return measures


def check_own_name(name: str) -> None:
    """A user's measure stands in the tidy table beside ours, so its name must tell it from them."""
    if _is_reserved(name):
        raise SettingError(name, "wdsc's tables already use this name. Choose another for your measure.")


def _is_reserved(name: str) -> bool:
    return name in _RESERVED or name.endswith(DIFFERENCE)


def _mean_of(entry: Entry, name: str) -> Measure:
    return NamedMeasure(name, name, name, (entry,))
