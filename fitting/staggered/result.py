"""The result of fitting several treated units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ..result import FitResult


@dataclass(frozen=True, eq=False)
class PooledResult(FitResult):
    """What a fit of several treated units found.

    `tables` has "event_effects" and "event_quantiles", which are pooled by event time, and each unit's own
    tables, stacked under a column `treated`. `p_value` tests for any effect on the pooled distribution.
    `counterfactuals` are the pooled ones, by event time, and `case` is that of the first unit treated.

    Attributes:
        units: Each treated unit's own `Fit`, by name.
        pooled: The names of the units that are pooled: all, unless `window` leaves some out.
        leads_p_value: It tests that all the held-out effects before treatment are zero. None without
            placebos or a bootstrap, or if no period can be held out.
    """

    units: Mapping[str, FitResult] = field(repr=False)
    pooled: tuple[str, ...]
    leads_p_value: float | None = None

    @property
    def weights(self) -> dict[str, float]:
        """Every donor's mean weight over the treated units. `units[name].weights` are one unit's."""
        if "weights" not in self.tables:
            return {}
        # A donor that is treated later has no row for some units, and no weight there.
        by_donor = self.tables["weights"].group_by("donor", maintain_order=True)
        return dict(by_donor.agg(pl.sum("weight") / len(self.units)).iter_rows())

    @property
    def w1(self) -> dict[str, float]:
        """Each period's mean distance between the treated units and their counterfactuals."""
        return dict(self.tables["w1"].group_by("period", maintain_order=True).agg(pl.mean("w1")).iter_rows())

    def _headline(self) -> dict[str, Any]:
        units = self.units.items()
        return {
            "treated": list(self.units),
            "outcomes": self.case.outcomes,
            "starts": {name: unit.case.post_periods[0] for name, unit in units},
            **({"weights": {name: unit.weights for name, unit in units}} if self.weights else {}),
            "w1": {name: unit.w1 for name, unit in units},
            **({"p_value": self.p_value} if self.settings["placebo"] else {}),
            "leads_p_value": self.leads_p_value,
        }
