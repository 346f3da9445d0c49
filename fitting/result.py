"""The result of fitting real data."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..common.warnings import kind_of
from ..microdata import Case
from ..solvers import Sample
from ..solvers.effects.statistics import STATISTICS, Statistic
from ..solvers.inference.method import Inference
from ..solvers.problem import SolveStatus

AVERAGE = "average"  # in place of a period: the mean over the treated periods
POOR_FIT = "poor fit"  # the kind of such a warning


@dataclass(frozen=True, eq=False)
class FitResult:
    """What a fit found. `Fit` adds its tables for people and its figures.

    Attributes:
        settings: Every option as it was used, defaults included.
        status: "ok", "unconverged" or "failed": the worst over all refits.
        p_value: The share of units that lie at least as far from their counterfactuals after treatment as
            the treated unit does. None without placebos.
        p_value_ratio: The same, for that distance over the one before treatment.
        notes: What was dropped or assumed.
        warnings: Why the results may mislead.
        tables: polars frames by name, such as "effects", "quantiles" and "weights".
        counterfactuals: The treated unit's law without treatment, by period.
        case: The units, periods and samples that were fitted.
        inference: The methods whose intervals the tables hold. The first leads.
        statistics: Those of the table "effects", by name.
    """

    settings: Mapping[str, Any]
    status: SolveStatus
    p_value: float | None
    p_value_ratio: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    tables: Mapping[str, pl.DataFrame] = field(repr=False)
    counterfactuals: Mapping[str, Sample] = field(repr=False)
    case: Case = field(repr=False)
    inference: tuple[Inference, ...] = field(default=(), repr=False, kw_only=True)
    statistics: Mapping[str, Statistic] = field(default_factory=STATISTICS.copy, repr=False, kw_only=True)

    @property
    def weights(self) -> dict[str, float]:
        """Every donor's weight. It is empty for an estimator that has no weights."""
        if "weights" not in self.tables:
            return {}
        return dict(self.tables["weights"].select("donor", "weight").iter_rows())

    @property
    def w1(self) -> dict[str, float]:
        """Each period's distance between the treated unit and its counterfactual."""
        return dict(self.tables["w1"].select("period", "w1").iter_rows())

    @property
    def fits_poorly(self) -> bool:
        """Whether a warning says that the fit before treatment is poor."""
        return any(kind_of(warning) == POOR_FIT for warning in self.warnings)

    def to_json(self) -> str:
        """Everything but the samples. A number that is undefined or infinite is null."""
        document = {
            **self._headline(),
            **self._detectable(),
            "status": self.status,
            "warnings": self.warnings,
            "notes": self.notes,
            "settings": self.settings,
            "tables": {name: _finite(table).to_dicts() for name, table in self.tables.items()},
        }
        return json.dumps(document, indent=1)

    def _detectable(self) -> dict[str, Any]:
        """By outcome. Of several treated units, the pool's."""
        table = self.tables.get("event_detectable", self.tables.get("detectable"))
        if table is None:
            return {}
        return {"detectable": dict(_finite(table).select("outcome", "detectable").iter_rows())}

    def _headline(self) -> dict[str, Any]:
        case = self.case
        tests = {"p_value": self.p_value, "p_value_ratio": self.p_value_ratio}
        return {
            "treated": case.treated,
            "outcomes": case.outcomes,
            "periods": {"pre": case.pre_periods, "gap": case.gap_periods, "post": case.post_periods},
            **({"weights": self.weights} if "weights" in self.tables else {}),
            "w1": self.w1,
            **(tests if self.settings["placebo"] else {}),
        }


def _finite(table: pl.DataFrame) -> pl.DataFrame:
    numbers = pl.col(pl.Float64)
    return table.with_columns(pl.when(numbers.is_finite()).then(numbers))
