"""What tables and figures call a run's measures, parameters, periods and kinds of interval."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from ...experiments.measures.entries import ALL, MEAN, OWN_MEASURES, QUANTILES, VALUES, statistic_label
from ...experiments.measures.intervals import LEADS, IntervalKind
from ...experiments.measures.measure import Measure, rejects, single
from ...experiments.measures.registry import COUNTS, DISTANCE_MEASURES
from ..results import Results
from .table import ABSENT, Column, Notation, Numeral

# By a method's `average`, what counts equally when it pools several treated units.
_POOLED_OVER = {
    "event-times": "event times",
    "units": "treated units",
    "unit-periods": "units' treated periods",
}


@dataclass(frozen=True)
class Naming:
    results: Results

    def header(self, name: str) -> str:
        """Short, for a table whose title says the rest."""
        measure = self.results.measure(name)
        return measure.header if is_users(measure) else self._ours(name, measure.header)

    def label(self, name: str) -> str:
        """Whole, to stand alone. That of an interval's score says which intervals they are."""
        measure = self.results.measure(name)
        if is_users(measure):
            return measure.label
        for kind in self.results.inferences:
            if kind.name != measure.source:
                continue
            if kind.covers:
                return f"{measure.label} ({kind.label}: {kind.covers})"
            return f"{measure.label} ({kind.label}{' intervals' if measure.score else ''})"
        return self._ours(name, measure.label)

    def _ours(self, name: str, text: str) -> Notation:
        if not self._is_sliced(name):
            return Notation(text)
        return Notation(f"Sliced {text}" if text.startswith("W") else f"Sliced {text[0].lower()}{text[1:]}")

    def _is_sliced(self, name: str) -> bool:
        return name in DISTANCE_MEASURES and self.results.manifest.distances == "sliced"

    def parameter_label(self, parameter: str, measures: Sequence[str]) -> str:
        """`measures` are those that it may belong to."""
        found = [self.results.measure(name) for name in measures]
        if any(map(is_of_weights, found)) and parameter.startswith("lambda_"):
            return Notation(parameter)
        if any(measure.is_by_statistic for measure in found):
            return "All deciles" if parameter == QUANTILES else statistic_label(parameter)
        return "All donors" if parameter == MEAN and any(map(is_of_weights, found)) else parameter

    def parameter_column(self, parameters: Sequence[str | None], measures: Sequence[str]) -> Column:
        found = [self.results.measure(name) for name in measures]
        if all(measure.is_by_statistic for measure in found):
            header = "Effect on"
        else:
            header = "Weight" if all(map(is_of_weights, found)) else "Parameter"
        texts = [ABSENT if each is None else self.parameter_label(each, measures) for each in parameters]
        return Column(header, texts)

    def notes(self, rows: pl.DataFrame) -> list[str]:
        """What a reader must know of these rows of the tidy table."""
        measures = [self.results.measure(name) for name in rows["measure"].unique(maintain_order=True)]
        notes: list[str] = []
        of_effects = rows.filter(
            pl.col("measure").is_in([each.name for each in measures if each.is_by_statistic])
        )
        if ALL in of_effects["period"] and self.has_several_treated_periods:
            notes.append(f"Effects are averaged over the {self._averaged_over()}, unless stated otherwise.")
        if any(map(is_event_time, of_effects["period"].unique())):
            notes.append("Event time 0 is a unit's first treated period.")
        if QUANTILES in of_effects["parameter"]:
            notes.append("The quantile effects of all nine deciles are pooled.")
        notes += [
            Notation(measure.meaning) for measure in measures if measure.meaning and self._needs_note(measure)
        ]
        if any(self._is_sliced(measure.name) for measure in measures):
            notes.append("A sliced distance is a mean over projections of the outcomes onto lines.")
        sources = {measure.source for measure in measures}
        notes += [kind.note for kind in self.results.inferences if kind.name in sources and kind.note]
        return list(dict.fromkeys(notes))

    def _averaged_over(self) -> str:
        if not self.results.by_event_time:
            return "treated periods"
        chosen = [method.settings.get("average") for method in self.results.manifest.methods]
        kinds = [words for average, words in _POOLED_OVER.items() if average in chosen]
        return kinds[0] if len(kinds) == 1 else "units and periods, as each method's `average` says"

    def _needs_note(self, measure: Measure) -> bool:
        """A note on single periods and their average says nothing where there is one treated period."""
        return (
            measure.span is None
            or self.has_several_treated_periods
            or measure.name.endswith("quantile_coverage")
        )

    @property
    def test_names(self) -> list[str]:
        """The measures that are a test's rejection rate."""
        return [measure.name for measure in self.results.measures if measure.term is rejects]

    @property
    def tests_title(self) -> str:
        has_leads = any(entry.name == LEADS for entry in self.results.entries)
        return "Tests of the effect and of the leads" if has_leads else "Placebo test"

    @property
    def has_several_treated_periods(self) -> bool:
        return any(cell.settings.get("post_periods", 1) > 1 for cell in self.results.manifest.cells)


def period_name(periods: Iterable[str | None]) -> str:
    """What these are. One run may have cells with one treated unit, and cells with several."""
    are_event_times = {is_event_time(period) for period in periods if period not in (None, ALL)}
    if True not in are_event_times:
        return "Period"
    return "Period or event time" if False in are_event_times else "Event time"


def is_event_time(period: str | None) -> bool:
    return period is not None and period.startswith("+")


def period_label(period: str) -> str:
    return "Average" if period == ALL else Numeral(period)


def period_column(periods: Sequence[str | None]) -> Column:
    return Column(period_name(periods), [ABSENT if each is None else period_label(each) for each in periods])


def intervals_name(kind: IntervalKind) -> str:
    """Such as "bootstrap intervals (sampling error only)"."""
    return f"{kind.label} intervals ({kind.covers})" if kind.covers else f"{kind.label} intervals"


def is_users(measure: Measure) -> bool:
    """Whether a user named it, so that its name holds none of our symbols."""
    return measure.source in (OWN_MEASURES, VALUES) and measure.name not in COUNTS


def is_of_weights(measure: Measure) -> bool:
    return measure.parameters is not single
