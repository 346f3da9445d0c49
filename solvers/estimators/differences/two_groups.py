r"""Three distributional differences in differences between two groups at two times.

Subscripts are the group (1 is treated) and then the time (1 is after). The control group is a mixture of the
donors, and "before" is the equal mixture of the fitted periods.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import PrivateAttr

from ....common.warnings import Remark
from ...problem import Panel
from ...sample import Floats, Sample, mixture
from ..estimator import Donors, Estimate, Fitted
from ..laws import few_values
from ..rearrangement import CDFS, QUANTILES, Curve, Steps
from .lattice import Lattice, lattice_for
from .negative_shares import negative_share_warnings
from .one_outcome import OneOutcome
from .ranks import Ties, ranks_among

_ROUNDING = 1e-9


class _TwoGroups(OneOutcome):
    """With `donor_weights="population"`, a donor counts by its total survey weight in each period."""

    gives_weights = False

    donor_weights: Literal["equal", "population"] = "equal"

    _lattice: Lattice | None = PrivateAttr(None)

    @abstractmethod
    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: object = None) -> dict[int, Sample]:
        """None of them is random."""

    def predict(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> dict[int, Sample]:
        return self.counterfactuals(fitted, donors)

    def with_rounding(self, panel: Panel) -> Self:
        if (lattice := lattice_for(panel)) is None:
            return self
        rounding = self.model_copy()
        rounding._lattice = lattice
        return rounding

    def _mixture(self, weights: Floats, cells: Sequence[Sample]) -> Sample:
        return self._lattice.mixture(weights, cells) if self._lattice else mixture(weights, cells)

    def _shares(self, donors: Sequence[Sample]) -> Floats:
        """How much each donor counts in one period. They average one."""
        if self.donor_weights == "equal":
            return np.ones(len(donors))
        totals = np.array([donor.total for donor in donors])
        return np.asarray(totals / totals.mean())

    def _control(self, donors: Sequence[Sample]) -> Sample:
        return self._mixture(self._shares(donors), donors)

    def _before(self, fitted: Fitted) -> tuple[Sample, Sample]:
        """The treated group's law and the control group's."""
        treated = [problem.treated for problem in fitted.values()]
        donors = [donor for problem in fitted.values() for donor in problem.donors]
        shares = np.concatenate([self._shares(problem.donors) for problem in fitted.values()])
        return self._mixture(np.ones(len(treated)), treated), self._mixture(shares, donors)

    def _gap(self, curve: Curve, fitted: Fitted) -> Steps:
        return curve.thinned(curve.mean_gap([self._before(fitted)]), len(fitted))


class ChangesInChanges(_TwoGroups):
    """The law of $Q_{01}(F_{00}(Y_{10}))$, from Athey and Imbens (2006).

    It is right if the outcome is an increasing function of a trait whose law in each group stays the same.

    Args:
        ties: The rank of someone who shares a value with people of the control group. "spread" is even over
            their ranks, which is the discrete estimator under conditional independence. "top" and "bottom"
            give the bounds.
        donor_weights: Whether the donors count "equal"ly, or by "population".
    """

    name = "changes-in-changes"

    ties: Ties = "spread"

    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: object = None) -> dict[int, Sample]:
        ranks = ranks_among(*self._before(fitted), self.ties)
        return {period: ranks.law_in(self._control(each)) for period, each in donors.items()}


class QuantileDid(_TwoGroups):
    """$Q_{10} + Q_{01} - Q_{00}$, rearranged. Its mean effect is the ordinary difference in differences.

    It is right if each quantile would have changed by the same amount in both groups.
    """

    name = "quantile-did"

    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: object = None) -> dict[int, Sample]:
        gap = self._gap(QUANTILES, fitted)
        return {period: QUANTILES.add(self._control(each), gap) for period, each in donors.items()}

    def warnings_about(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> list[str]:
        """A sum of a discrete outcome's quantiles can be a value that the outcome never takes."""
        if not (values := few_values(fitted.values())):
            return []
        taken = np.unique(
            np.concatenate([values, *(cell.points[:, 0] for row in donors.values() for cell in row)])
        )
        stray = max(_mass_elsewhere(law, taken) for law in self.counterfactuals(fitted, donors).values())
        if stray < _ROUNDING:
            return []
        text = (
            f"The outcome takes {len(taken)} values, but quantile-did puts up to {100 * stray:.3g}% of a "
            "counterfactual on others. Its mean stands, and its shares count that mass so as to agree with "
            "the mean. Its quantiles and CDF mean little. `estimator='cdf-did'` keeps the outcome's values."
        )
        return [Remark(text, "stray values")]


class CdfDid(_TwoGroups):
    """$F_{10} + F_{01} - F_{00}$, rearranged and clipped to [0, 1], from Roth and Sant'Anna (2023).

    It is right if the share below each value would have changed by the same amount in both groups.
    """

    name = "cdf-did"

    def counterfactuals(self, fitted: Fitted, donors: Donors, rng: object = None) -> dict[int, Sample]:
        gap = self._gap(CDFS, fitted)
        return {period: CDFS.add(self._control(each), gap) for period, each in donors.items()}

    def warnings_about(self, estimate: Estimate, fitted: Fitted, donors: Donors) -> list[str]:
        gap = self._gap(CDFS, fitted)
        cdfs = (CDFS.plus(self._control(each), gap) for each in donors.values())
        shares = np.mean([self._shares(problem.donors) for problem in fitted.values()], axis=0)
        return negative_share_warnings(cdfs, fitted, donors, shares / shares.sum())


def _mass_elsewhere(law: Sample, values: Floats) -> float:
    points, tolerance = law.points[:, 0], _ROUNDING * np.abs(values).max()
    nearest = values.take(values.searchsorted(points - tolerance), mode="clip")
    return float(law.mass[np.abs(points - nearest) > tolerance].sum())
