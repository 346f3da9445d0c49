r"""A difference in differences that weights both its donors and its fitted periods.

With $Q_{is}$ the curve of unit $i$ in period $s$, and unit 0 the treated one, period $t$'s counterfactual is

$$\sum_j w_j Q_{jt} + \sum_s l_s (Q_{0s} - \sum_j w_j Q_{js}),$$

rearranged. The weights may be learnt from the donors' later outcomes, but never from the treated unit's.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ...problem import Shape
from ...sample import Floats, Sample
from ...solver import Device
from ..estimator import Donors, Estimate, Fitted, folds
from ..laws import few_values
from ..prediction import Prediction
from ..rearrangement import Steps
from .curve_table import CurveGrid, cdf_grid, quantile_grid
from .negative_shares import negative_share_warnings
from .one_outcome import OneOutcome


class Evidence(NamedTuple):
    """What weights are learnt from: curves at a few probes, such as the deciles."""

    treated: Floats  # (fitted periods, probes)
    donors: Floats  # (fitted periods, donors, probes)
    wanted: Floats  # (periods wanted, donors, probes)
    lags: Floats  # (periods wanted, fitted periods): how far apart they are


class DidWeights(NamedTuple):
    donors: Floats  # (donors,)
    periods: Floats  # (periods wanted, fitted periods)


class _Table(NamedTuple):
    """The curves (periods, units, knots) of the fitted `periods`. The treated unit comes first."""

    grid: CurveGrid
    periods: list[int]
    curves: Floats


class Reweighted(OneOutcome):
    """A subclass says how the weights are found."""

    gives_weights = True

    @abstractmethod
    def weigh(self, evidence: Evidence) -> DidWeights:
        """For periods that are not among the fitted ones."""

    def predict(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> Prediction:
        return self.counterfactuals(fitted, donors)

    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: object = None) -> Prediction:
        later = {period: cells for period, cells in donors.items() if period not in fitted}
        table = _table(fitted, later)
        laws = self._without_themselves(table, fitted) if len(later) < len(donors) else {}
        if not later:
            return Prediction({period: laws[period] for period in donors})
        curves, weights = self._later(table, later)
        laws |= zip(later, map(table.grid.curve.as_law, curves), strict=True)
        return Prediction(
            {period: laws[period] for period in donors},
            weights=weights.donors,
            time_weights=weights.periods.mean(axis=0),
        )

    def held_out(self, estimate: Estimate, fitted: Fitted, device: Device) -> dict[int, Sample]:
        return self._without_themselves(_table(fitted, {}), fitted)

    def warnings_about(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> list[str]:
        if not few_values(fitted.values()):
            return []
        cdfs, weights = self._later(_table(fitted, donors), donors)
        return negative_share_warnings(cdfs, fitted, donors, weights.donors, weights.periods.mean(axis=0))

    def warm_up(self, shape: Shape, device: Device) -> None:
        curves = np.arange(6.0).reshape(3, 2, 1) ** 2
        self.weigh(Evidence(curves[:2].mean(axis=1), curves[:2], curves[2:], np.array([[2.0, 1.0]])))

    def _later(self, table: _Table, donors: Donors) -> tuple[list[Steps], DidWeights]:
        curves = table.grid.tabulate(list(donors.values()))
        return self._extrapolate(table, table.periods, list(donors), curves)

    def _without_themselves(self, table: _Table, fitted: Fitted) -> dict[int, Sample]:
        """The fitted periods' counterfactuals. A period that helped to predict itself would show no gap."""
        if len(fitted) == 1:
            return {period: problem.treated for period, problem in fitted.items()}
        laws: dict[int, Sample] = {}
        for kept, wanted in folds(fitted):
            donors = table.curves[np.isin(table.periods, list(wanted)), 1:]
            curves, _ = self._extrapolate(table, list(kept), list(wanted), donors)
            laws |= zip(wanted, map(table.grid.curve.as_law, curves), strict=True)
        return laws

    def _extrapolate(
        self, table: _Table, kept: list[int], wanted: list[int], donors: Floats
    ) -> tuple[list[Steps], DidWeights]:
        """The treated unit's curves in the periods `wanted`, from `donors` there and those `kept`."""
        from ...numerics.cholesky import one_thread  # SciPy is slow to import

        rows, grid = np.flatnonzero(np.isin(table.periods, kept)), table.grid
        before = table.curves[..., grid.probes][rows]
        lags = np.abs(np.subtract.outer(wanted, kept)).astype(float)
        # Where all cells are at one value, such as a top code, differences from it keep it exactly.
        origin = table.curves[rows[-1], 0]
        with one_thread():
            weights = self.weigh(Evidence(before[:, 0], before[:, 1:], donors[..., grid.probes], lags))
            contrast = np.append(1.0, -weights.donors)
            gaps = np.array([contrast @ (table.curves[row] - origin) for row in rows])
            curves = origin + (weights.donors @ (donors - origin) + weights.periods @ gaps)
        return [Steps(grid.knots, curve) for curve in curves], weights


def _table(fitted: Fitted, later: Donors) -> _Table:
    """On a grid that also suits the donors' `later` cells."""
    cells = [problem.units for problem in fitted.values()]
    grid = (cdf_grid if few_values(fitted.values()) else quantile_grid)([*cells, *later.values()])
    return _Table(grid, list(fitted), grid.tabulate(cells))
