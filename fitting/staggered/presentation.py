"""What is shown of several treated units: the pooled finding and tables, and then a row for each unit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import polars as pl

from ...analysis.tables.table import Column, Table, counts
from ...common.text import counted
from ...common.warnings import kind_of
from ..display.finding import MOST_OUTCOMES, along_the_curve, caution, effect_with_interval, method_facts
from ..display.layouts import effect_tables, statistic_rows
from ..display.presentation import Presentation
from ..display.wording import outcome_name, span
from ..result import AVERAGE, POOR_FIT, Fit
from .result import PooledFit

if TYPE_CHECKING:
    from ...analysis.figures.style import Chart

_MAIN_DONORS = 2


@dataclass(frozen=True)
class PooledPresentation(Presentation):
    fit: PooledFit

    def title(self) -> str:
        return f"{len(self.fit.units)} treated units, pooled by event time"

    def finding(self) -> list[str]:
        return list(_finding(self.fit))

    def facts(self) -> dict[str, str]:
        fit, case = self.fit, self.fit.case
        starts = list(dict.fromkeys(unit.case.post_periods[0] for unit in fit.units.values()))
        outcomes = ", ".join(outcome_name(fit, each) for each in case.outcomes)
        counting = (
            "equally"
            if fit.settings["pool"] == "equal"
            else "by survey weights"
            if case.weighted
            else "by rows"
        )
        return {
            "Treated units": f"{len(fit.units)}, with {counted(len(case.donors), 'donor')}",
            "Outcome": outcomes + ", with survey weights" * case.weighted,
            "Periods": span(case.periods),
            "First treated in": span(starts) + f" ({len(starts)} dates)" * (len(starts) > 1),
            "Pooled": f"{counted(len(fit.pooled), 'unit')}, counting {counting}",
            **method_facts(fit),
        }

    def tables(self) -> list[Table]:
        tables = [table for outcome in self.fit.case.outcomes for table in _effects(self.fit, outcome)]
        return [*tables, _fits(self.fit)]

    def charts(self) -> dict[str, Callable[[], "Chart"]]:
        from .charts import pooled_charts  # matplotlib takes longer to load than a fit takes

        return pooled_charts(self.fit)


def _finding(fit: PooledFit) -> Iterator[str]:
    effects, outcomes = fit.tables["event_effects"], fit.case.outcomes
    times = effects.filter(pl.col("event_time") >= 0)["event_time"].n_unique()
    when = (
        "in their first treated period"
        if times == 1
        else f"on average over {times} periods from their starts"
    )
    for place, outcome in enumerate(outcomes[:MOST_OUTCOMES]):
        row = effects.filter(outcome=outcome, period=AVERAGE, statistic="mean")
        opening = "The" if place else f"For {counted(len(fit.pooled), 'treated unit')} {when}, the"
        effect = effect_with_interval(row, fit.settings["level"])
        yield f"{opening} effect on the mean of {outcome_name(fit, outcome)} is {effect}."
    if len(outcomes) == 1 and "event_quantiles" in fit.tables and "event_shares" not in fit.tables:
        yield from along_the_curve(fit.tables["event_quantiles"].filter(period=AVERAGE))
    if fit.p_value is not None:
        yield f"Against sets of donors with the same starts, the p-value for any effect is {fit.p_value:.3f}."
    elif not fit.settings["placebo"]:
        yield "No placebos were run, so there is no p-value."
    poor = sum(map(_fits_poorly, fit.units.values()))
    yield "The fit before treatment " + (
        f"is poor for {poor} of the {len(fit.units)} units."
        if poor
        else "shows no sign of being poor for any unit."
    )
    yield from caution(fit)


def _effects(fit: PooledFit, outcome: str) -> Iterator[Table]:
    name, is_average = outcome_name(fit, outcome), pl.col("period") == AVERAGE
    pooled, own = (
        statistic_rows(fit, outcome, each).with_columns(section=pl.lit("")) for each in ("event_", "")
    )
    yield from effect_tables(
        fit, f"Pooled effects on {name}, on average after treatment", pooled.filter(is_average)
    )

    rows, note = (
        pooled.filter(~is_average, statistic="Mean"),
        "Event time 0 is a unit's first treated period.",
    )
    labels = [Column("Event time", rows["period"].to_list()), counts("Units", rows["units"].to_list())]
    for table in effect_tables(fit, f"Pooled effects on the mean of {name}", rows, note):
        yield replace(table, labels=labels)

    rows = own.filter(is_average, statistic="Mean")
    for table in effect_tables(fit, f"Each unit's average effect on the mean of {name}", rows):
        yield replace(table, labels=[Column("Unit", rows["treated"].to_list())])


def _fits(fit: PooledFit) -> Table:
    units = fit.units.values()
    labels = [Column("Unit", list(fit.units)), Column("Start", [unit.case.post_periods[0] for unit in units])]
    columns = [Column("Poor fit", ["yes" if _fits_poorly(unit) else "no" for unit in units])]
    if fit.weights:
        columns.append(Column("Largest weights", list(map(_main_donors, units))))
    return Table("Each unit's fit", [""] * len(units), labels, columns)


def _main_donors(unit: Fit) -> str:
    largest = sorted(unit.weights.items(), key=lambda each: -each[1])[:_MAIN_DONORS]
    return ", ".join(f"{donor} ({weight:.2f})" for donor, weight in largest)


def _fits_poorly(unit: Fit) -> bool:
    return any(kind_of(warning) == POOR_FIT for warning in unit.warnings)
