"""Placebos: refit with each unit as the treated one, to test for an effect and to calibrate its intervals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...common.errors import InputError
from ..effects.comparison import Compared, Comparison
from ..effects.effects import Bounds
from ..effects.event_study import EventStudy
from ..estimators.aggregation import Aggregation
from ..estimators.estimator import Estimator
from ..estimators.seeds import panel_seeds
from ..estimators.spreading import Spread, in_process
from ..estimators.status import worst_status
from ..estimators.synthetic import as_estimator
from ..problem import Panel, Problem, Shape
from ..solver import Device, Solver
from .calibration import Calibrated, calibrate
from .distance import DistanceChoice, chosen_distance
from .gaps import Gaps, PlaceboScheme, UnitAsTreated
from .method import Finding, Inference, InferenceOptions
from .permutation import Placebo, permutation_test
from .pooled_placebo import pooled_placebo
from .power import detectable_effect, prediction_error, wide_band_notes
from .refits import run_refits

_ROUNDING = 1e-11  # of a feature's size


class PlaceboInference(Inference):
    """With several treated units, placebos are fitted among the donors alone, once for each start date."""

    name = "placebo"
    title = "placebo test"
    note = "Placebo intervals allow for sampling error, misfit and shocks to whole units."

    @classmethod
    def requested(cls, options: InferenceOptions) -> Self | None:
        return cls(options) if options.placebo else None

    def check(self, estimator: Estimator, panels: Sequence[Panel]) -> None:
        scheme = self._scheme(treated_units=len(panels))
        for panel in panels:
            donors = len(panel.pre[0].donors)
            if not panel.post:
                raise InputError("the placebo test needs at least one period after treatment")
            if donors == 1 and not scheme.treated_in_pool:
                raise InputError(
                    "without the treated unit in the pool, the placebo test needs at least two donors"
                )
            for problem in panel.pre:
                for shape in placebo_shapes(problem, treated_in_pool=scheme.treated_in_pool):
                    estimator.check(shape, len(panel.pre))

    def refits(self, donors: int) -> int:
        return donors

    def run(self, subjects: Sequence[Compared], spread: Spread = in_process) -> list[Finding]:
        schemes = [self._scheme_of(subject) for subject in subjects]
        gaps = _all_gaps(subjects, schemes, spread)
        return [self._finding(*each, spread) for each in zip(subjects, schemes, gaps, strict=True)]

    def _scheme(self, treated_units: int) -> PlaceboScheme:
        options = self.options
        treated_in_pool = options.treated_in_pool and treated_units == 1
        return PlaceboScheme(
            treated_in_pool,
            options.distance,
            with_path=options.placebo_test,
            rounded=options.rounded_placebos,
        )

    def _scheme_of(self, subject: Compared) -> PlaceboScheme:
        return replace(self._scheme(len(subject.comparisons)), with_laws=isinstance(subject, EventStudy))

    def _finding(
        self, subject: Compared, scheme: PlaceboScheme, gaps: Sequence[Sequence[Gaps]], spread: Spread
    ) -> Finding:
        if isinstance(subject, Comparison):
            return self._of_unit(subject, scheme, gaps[0])
        assert isinstance(subject, EventStudy)
        gaps_of = dict(zip(subject.comparisons, gaps, strict=True))
        parts = tuple(
            self._finding(part, scheme, [gaps_of[each] for each in part.comparisons], spread)
            for part in subject.parts
        )
        units = [unit for each in gaps for unit in each]
        status, message = worst_status(units, ["a placebo"] * len(units))
        if status == "failed":
            return Finding(status=status, message=message, parts=parts)
        pooled = pooled_placebo(subject, scheme, gaps, self.options.level, spread)
        errors = [prediction_error(each, scheme, units) for each, units in gaps_of.items()]
        error = np.sqrt(subject.average_shares.sum(axis=0) @ np.square(errors))
        finding = Finding(None, status, message, {**pooled.p_values, "prediction_error": error}, parts=parts)
        return _with_intervals(finding, pooled.effects, subject)

    def _of_unit(self, comparison: Comparison, scheme: PlaceboScheme, units: Sequence[Gaps]) -> Finding:
        test = _test(comparison, scheme, units) if scheme.with_path else None
        if test:
            status, message = test.status, test.message
        else:
            status, message = worst_status(units, ["a placebo"] * len(units))
        if status == "failed":
            return Finding(status=status, message=message, detail=test)
        observed, counterfactual = np.array([unit.features for unit in units]).swapaxes(0, 1)
        sizes, functionals = scheme.sizes(comparison, units), comparison.functionals
        gaps, error = observed - counterfactual, prediction_error(comparison, scheme, units)
        if len(units) == 2:
            # A lone donor is predicted from a stand-in that was made from itself, so it shows no error.
            gaps[1], error[:] = np.nan, np.nan
        calibrated = calibrate(gaps, sizes, self.options.level, functionals)
        columns: dict[str, object] = {"prediction_error": error}
        if test:
            columns |= {"p_value": test.p_value, "p_value_ratio": test.p_value_ratio}
            test = replace(test, effects=calibrated)
        return _with_intervals(Finding(None, status, message, columns, detail=test), calibrated, comparison)


def _with_intervals(finding: Finding, calibrated: Calibrated, subject: Compared) -> Finding:
    functionals, bounds = subject.functionals, _bounds(calibrated, subject)
    columns = {**finding.columns, "detectable": detectable_effect(calibrated, functionals)}
    return replace(finding, bounds=bounds, columns=columns, notes=wide_band_notes(calibrated, functionals))


def _bounds(calibrated: Calibrated, subject: Compared) -> Bounds:
    """An effect that is only rounding is no finding, though the placebos' rounding may be smaller still."""
    functionals = subject.functionals
    sizes = np.nan_to_num(np.abs(subject.features), posinf=0).max(axis=(0, 1))
    in_own_units = np.r_[functionals.quantiles.whole, functionals.mean]
    sizes[:, in_own_units] = sizes[:, in_own_units].max(axis=1, keepdims=True)
    is_zero = np.abs(calibrated.gaps[0]) <= _ROUNDING * sizes
    curve_is_zero = np.zeros_like(is_zero)
    for curve in functionals.curves:
        curve_is_zero[..., curve.asked] = is_zero[..., curve.asked].all(axis=-1, keepdims=True)
    lower, upper, band_lower, band_upper = calibrated.bands
    # Where there is no interval or p-value, these maxima and minima leave it NaN.
    return Bounds(
        lower=np.where(is_zero, np.minimum(lower, 0), lower),
        upper=np.where(is_zero, np.maximum(upper, 0), upper),
        band_lower=np.where(is_zero, np.minimum(band_lower, 0), band_lower),
        band_upper=np.where(is_zero, np.maximum(band_upper, 0), band_upper),
        level=calibrated.levels,
        p_value=np.maximum(calibrated.p_values, is_zero),
        band_p_value=np.maximum(calibrated.band_p_values, curve_is_zero),
    )


def _test(comparison: Comparison, scheme: PlaceboScheme, units: Sequence[Gaps]) -> Placebo:
    return permutation_test(comparison, units, chosen_distance(comparison.panel, scheme.distance))


def placebo_shapes(problem: Problem, *, treated_in_pool: bool) -> list[Shape]:
    """The distinct ones. To make each placebo would take minutes with thousands of donors."""
    whole = problem.shape
    donors, pool_size = whole.donors - 1, whole.donor_size
    if treated_in_pool:
        donors, pool_size = donors + 1, pool_size + whole.treated_size
    sizes = dict.fromkeys(len(donor.mass) for donor in problem.donors)
    return [Shape(whole.dimension, donors, size, pool_size - size) for size in sizes]


def _all_gaps(
    subjects: Sequence[Compared], schemes: Sequence[PlaceboScheme], spread: Spread
) -> list[list[list[Gaps]]]:
    """For each subject and each of its comparisons: the treated unit's gaps, and then every donor's."""
    of_donors: list[UnitAsTreated] = []
    of_treated: list[UnitAsTreated] = []
    places: list[list[slice]] = []
    for subject, scheme in zip(subjects, schemes, strict=True):
        by_start: dict[object, slice] = {}
        places.append([])
        for comparison, (_, *donors) in zip(subject.comparisons, subject.rosters, strict=True):
            start = (len(comparison.panel.pre), comparison.untreated, comparison.treated_periods, *donors)
            if start not in by_start:
                by_start[start] = slice(len(of_donors), len(of_donors) + len(donors))
                of_donors += [UnitAsTreated(scheme, comparison, unit + 1) for unit in range(len(donors))]
            places[-1].append(by_start[start])
            of_treated.append(UnitAsTreated(scheme, comparison, 0))
    donors_gaps = run_refits("placebos", of_donors, spread)
    own_gaps = iter(run_refits("treated units", of_treated, spread))
    return [[[next(own_gaps), *donors_gaps[place]] for place in each] for each in places]


def placebo_tests(
    solver: Solver,
    panels: Sequence[Panel],
    *,
    aggregation: Aggregation = "equal",
    seeds: Sequence[int] | None = None,
    device: Device = "cpu",
    treated_in_pool: bool = True,
    distance: DistanceChoice = "auto",
) -> list[Placebo]:
    r"""The permutation test of Abadie, Diamond and Hainmueller (2010), on whole distributions.

    With $d_i$ unit $i$'s mean distance from its counterfactual after treatment, and unit 0 the treated one,
    $p = \#\{i : d_i \ge d_0\} / (J + 1)$.

    Args:
        solver: What finds the weights.
        panels: The data, each with at least one period after treatment.
        aggregation: As for `estimate`.
        seeds: One for each panel; 0 by default.
        device: "cpu" or "cuda".
        treated_in_pool: Whether the treated unit is a donor to the placebos, as an exact test needs.
        distance: "exact" W1, "sliced" W1, or "auto" for sliced where exact transport is out of reach or
            mostly noise.

    Returns:
        A test for each panel.
    """
    estimator = as_estimator(solver, aggregation)
    method = PlaceboInference(InferenceOptions(treated_in_pool=treated_in_pool))
    for panel in panels:
        method.check(estimator, [panel])
    estimates = estimator.fit([Panel(panel.pre) for panel in panels], panel_seeds(panels, seeds), device)
    fits = zip(panels, estimates, strict=True)
    comparisons = [Comparison(estimator, panel, estimate, device=device) for panel, estimate in fits]
    scheme = PlaceboScheme(treated_in_pool, distance, with_features=False)
    gaps = _all_gaps(comparisons, [scheme] * len(comparisons), in_process)
    return [_test(each, scheme, units) for each, (units,) in zip(comparisons, gaps, strict=True)]
