"""One outcome of a fit, as tables and figures read it. One treated unit and a pool look alike here."""

import functools
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...common.text import capitalised
from ..result import AVERAGE, FitResult
from ..staggered.result import PooledResult
from .wording import decimals, period_name, time_name

SHARE_PLACES = 4
_LOG_PLACES = 3  # at least, since an effect on a log is read as a percentage
_INEQUALITY = ("gini", "p90_p10")
IS_AVERAGE = pl.col("period") == AVERAGE
_MOST_EXTRA_PLACES = 4  # that small effects may add to those of the observed values


@dataclass(frozen=True)
class Subject:
    """`check` reads a refit's tables, such as "backdated_", in place of the fit's own."""

    fit: FitResult
    outcome: int
    check: str = ""

    @property
    def is_pooled(self) -> bool:
        return isinstance(self.fit, PooledResult)

    @property
    def column(self) -> str:
        return self.fit.case.outcomes[self.outcome]

    @property
    def name(self) -> str:
        if labels := self.fit.settings.get("outcome_label"):
            return str(labels[self.outcome])
        took_logs = self.fit.case.logged and not self.fit.case.already_logged
        return f"log {self.column}" if took_logs else self.column

    @property
    def time_name(self) -> str:
        """What the rows of its tables run over."""
        return "Event time" if self.is_pooled else time_name(self.fit)

    def period_name(self, period: str) -> str:
        return f"Event time {period}" if self.is_pooled else period_name(self.fit, period)

    def value_name(self, value: float) -> str:
        """A value of a discrete outcome, by its label if it has one."""
        return self.fit.case.value_labels.get(self.column, {}).get(value, f"{value:.6g}")

    def titled(self, what: str) -> str:
        return f"Pooled {what}" if self.is_pooled else capitalised(what)

    def numbered(self, name: str) -> str:
        """The name of a file or a label, made this outcome's own where there are several."""
        return name if len(self.fit.case.outcomes) == 1 else f"{name}-{self.outcome + 1}"

    def has(self, table: str) -> bool:
        return self._key(table) in self.fit.tables

    def rows(self, table: str) -> pl.DataFrame:
        """Of "effects", "quantiles", "shares" and their like. For several treated units, the pool's."""
        return self.own(self._key(table))

    def own(self, key: str) -> pl.DataFrame:
        """This outcome's rows of the table with exactly that name."""
        rows = self.fit.tables[key]
        return rows.filter(outcome=self.column) if "outcome" in rows.columns else rows

    @property
    def means(self) -> pl.DataFrame:
        """The effect on the mean in each period."""
        return self.rows("effects").filter(~IS_AVERAGE, statistic="mean")

    @property
    def treated_periods(self) -> list[str]:
        return self.means.filter(phase="post")["period"].unique(maintain_order=True).to_list()

    @property
    def has_curve(self) -> bool:
        """Whether quantile effects suit the outcome, which is then neither discrete nor one row a cell."""
        return self.has("quantiles") and not self.has("shares")

    @property
    def statistics(self) -> list[str]:
        """The names of those worth showing: inequality means little among a few codes."""
        names = self.rows("effects")["statistic"].unique(maintain_order=True)
        return [name for name in names if not (self.has("shares") and name in _INEQUALITY)]

    @property
    def bins(self) -> list[str]:
        """Those of the `statistics` that are shares between two thresholds."""
        return [name for name in self.statistics if name.startswith("between:")]

    @functools.cached_property
    def places(self) -> dict[str, int]:
        """Each statistic's decimals, wherever it is shown. All in the outcome's units have the mean's."""
        rows = Subject(self.fit, self.outcome).rows("effects")
        by_scale = {"outcome": _places(rows.filter(statistic="mean")), "share": SHARE_PLACES}
        if self.fit.case.logged:
            by_scale["outcome"] = max(by_scale["outcome"], _LOG_PLACES)
        places = {}
        for name in rows["statistic"].unique():
            scale = self.fit.statistics[name].scale
            places[name] = by_scale[scale] if scale in by_scale else _places(rows.filter(statistic=name))
        return places

    def _key(self, table: str) -> str:
        return f"{self.check}event_{table}" if self.is_pooled else f"{self.check}{table}"


def subjects(fit: FitResult) -> list[Subject]:
    return [Subject(fit, outcome) for outcome in range(len(fit.case.outcomes))]


def distance_places(fit: FitResult) -> int:
    """The outcome's own decimals, where distances are in its units."""
    if len(fit.case.outcomes) == 1 and not fit.settings["standardize"]:
        return Subject(fit, 0).places["mean"]
    return decimals(float(np.median(fit.tables["w1"]["w1"].to_numpy())), 3)


def _places(rows: pl.DataFrame) -> int:
    """Enough for four digits of the observed values, and two of the typical effect."""
    observed, effect = rows.select(
        pl.col("observed").abs().median(), (pl.col("effect") ** 2).mean().sqrt()
    ).row(0)
    places = decimals(observed, 4)
    needed = decimals(effect, 2) if effect else 0
    return max(places, needed) if needed <= places + _MOST_EXTRA_PLACES else places
