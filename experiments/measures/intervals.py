"""The measures of any kind of interval for the effects: of each statistic, and of whole curves."""

from collections.abc import Iterator
from typing import NamedTuple

from ...solvers.inference.registry import INFERENCES
from .entries import EFFECT, TRUE_EFFECT, Entry
from .measure import NamedMeasure, covers, excludes_zero, rejects, width

# What a row stores of an interval for one statistic.
LOWER, UPPER, STANDARD_ERROR = "lower", "upper", "standard_error"
LEVEL = "level"  # the true one, where a kind of interval cannot always reach the method's
LEADS = "p_value_leads"  # of the joint test that pooled units had not left their counterfactuals early
AVERAGE = "average_"
PLACEBO = "placebo"  # the kind of interval whose level the number of donors limits

# A row's own scores. Each is a mean over the treated periods, and over a curve's points.
_CURVE_SCORES = {
    "quantile_coverage": ("Quantiles", "Coverage, quantiles"),
    "quantile_band_coverage": ("Quantile band", "Coverage, quantile band"),
    "cdf_coverage": ("CDF", "Coverage, CDF"),
    "cdf_band_coverage": ("CDF band", "Coverage, CDF band"),
    "mean_coverage": ("Mean effect", "Coverage, mean effect"),
    "gini_coverage": ("Gini", "Coverage, Gini"),
    "p90_p10_coverage": ("90/10", "Coverage, 90/10 ratio"),
    "quantile_band_width": ("Band width", "Width, quantile band"),
    "quantile_band_rejection": ("Band excludes 0", "Quantile band excludes 0"),
    "mean_width": ("Mean's width", "Width, mean effect"),
    "mean_rejection": ("Mean excludes 0", "Mean's interval excludes 0"),
}
CURVE_SCORES = tuple(_CURVE_SCORES)

_SINGLE_PERIODS = "The scores of single periods' intervals are averaged over the treated periods."
_AVERAGE = "The intervals for the average over periods are those that a fit's headline reports."
_COVERAGE = (
    "Quantiles and CDF are the pointwise intervals' mean coverage of the true effect. "
    "A band covers if it holds the whole curve."
)
_PLACEBO_LEVEL = "With J donors, a placebo interval's level is at most J / (J + 1)."
_SPEC_KEYS = {PLACEBO: "placebo", "bootstrap": "bands"}  # other kinds decide by themselves when they apply


class IntervalKind(NamedTuple):
    """What a reader of a run knows of a kind of interval. `prefix` begins the names of its curves' scores."""

    name: str
    label: str
    note: str
    prefix: str
    covers: str = ""  # what its intervals allow for, if that is less than a reader would assume

    @property
    def spec_key(self) -> str | None:
        return _SPEC_KEYS.get(self.name)


def registered_kinds() -> dict[str, IntervalKind]:
    return {
        each.name: IntervalKind(each.name, each.label, each.note, each.prefix, each.covers)
        for each in INFERENCES
    }


def find_kind(name: str) -> IntervalKind:
    """A run may hold one that was registered only where it was computed."""
    return registered_kinds().get(name) or IntervalKind(name, name, "", f"{name}_")


def interval_measures(kind: IntervalKind) -> list[NamedMeasure]:
    level = NamedMeasure(
        f"{kind.name}_level",
        "Level",
        "Level",
        (Entry(kind.name, LEVEL),),
        needs=kind.spec_key,
        meaning=_PLACEBO_LEVEL if kind.name == PLACEBO else "",
    )
    leads = NamedMeasure(
        f"{kind.name}_leads_rejection",
        f"Leads, {kind.label}",
        "Rejection rate, test of the leads",
        (Entry(kind.name, LEADS),),
        term=rejects,
        summary="share",
        needs=kind.spec_key,
        is_rate=True,
    )
    return [level, leads, *curve_measures(kind), *statistic_measures(kind)]


def curve_measures(kind: IntervalKind) -> Iterator[NamedMeasure]:
    for is_average in (False, True):
        for name, (header, label) in _CURVE_SCORES.items():
            stored = AVERAGE + name if is_average else name
            score = name.rpartition("_")[2]
            meaning = _AVERAGE if is_average else _SINGLE_PERIODS
            yield NamedMeasure(
                kind.prefix + stored,
                header,
                f"{label}, {'average' if is_average else 'single periods'}",
                (Entry(kind.name, stored),),
                needs=kind.spec_key,
                is_rate=score != "width",
                meaning=_COVERAGE if stored == "quantile_coverage" else meaning,
                score=score,
                span="average" if is_average else "periods",
            )


def statistic_measures(kind: IntervalKind) -> Iterator[NamedMeasure]:
    bounds = (Entry(kind.name, LOWER), Entry(kind.name, UPPER))
    standard_error = Entry(kind.name, STANDARD_ERROR)
    for score, columns, term, label in (
        ("coverage", (*bounds, TRUE_EFFECT), covers, "Coverage"),
        ("width", bounds, width, "Interval width"),
        ("rejection", bounds, excludes_zero, "Interval excludes 0"),
    ):
        yield NamedMeasure(
            f"{kind.name}_{score}",
            score.capitalize(),
            label,
            columns,
            term=term,
            summary="mean" if score == "width" else "share",
            needs=kind.spec_key,
            is_rate=score != "width",
            score=score,
            is_by_statistic=True,
        )
    yield NamedMeasure(
        f"{kind.name}_se",
        "Mean SE",
        "Mean standard error",
        (standard_error,),
        needs=kind.spec_key,
        is_by_statistic=True,
    )
    yield NamedMeasure(
        f"{kind.name}_se_ratio",
        "SE ratio",
        "Mean SE over empirical SE",
        (standard_error, EFFECT, TRUE_EFFECT),
        summary="ratio",
        is_by_statistic=True,
        needs=kind.spec_key,
        meaning="The SE ratio is the mean standard error over the standard deviation of the effect's error.",
    )
