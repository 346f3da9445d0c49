"""The synthetic control's settings that follow the data, and the warnings for those that go against them."""

from ...common.text import counted
from ..least_squares import Quantile
from ..solver import Solver
from ..uniform import Uniform
from .aggregation import Rule
from .traits import Traits

Aggregated = Rule | tuple[float, ...]

LARGE_ETA, SMALL_ETA = 1 / 20, 1 / 100  # shares of the treated unit's spread


def suited_aggregation(asked: Aggregated, solver: Solver, traits: Traits) -> tuple[Aggregated, list[str]]:
    """What "auto" stands for, with a note if that is not "equal"."""
    if asked != "auto":
        return asked, []
    if traits.one_row and isinstance(solver, Quantile):
        return "joint", [
            "With one row a cell, this is the classic synthetic control: `solver='quantile'` with "
            "`aggregation='joint'`."
        ]
    if traits.values and _has_too_few_values(traits) and type(solver).can_solve_jointly:
        return "joint", [
            f"The outcome takes {len(traits.values)} values, too few for one period to identify the weights "
            f"of {traits.donors:,} donors, so all periods are fitted at once: `aggregation='joint'`."
        ]
    return "equal", []


def suited_eta(solver: Solver, traits: Traits, *, is_auto: bool) -> tuple[Solver, list[str], list[str]]:
    """The solver, notes and warnings. eta is in the outcome's units, so its default swamps a small rate."""
    if "eta" not in type(solver).model_fields or not (is_auto or solver._is_built_in()):
        return solver, [], []
    eta = float(dict(solver)["eta"])
    if isinstance(solver, Uniform) or not eta > LARGE_ETA * traits.spread > 0:
        return solver, [], []
    if not is_auto:
        warning = (
            f"`eta={eta:g}` is large beside the outcome's spread, so it pulls the weights towards equal "
            "ones, whatever the data say. Try `eta='auto'`."
        )
        return solver, [], [warning]
    suitable = float(f"{SMALL_ETA * traits.spread:.3g}")
    note = (
        f"The outcome's spread is only {traits.spread:.3g}, so `eta` is {suitable:g}, a hundredth of it. The "
        f"usual {eta:g} would pull the weights towards equal ones."
    )
    return solver.build(dict(solver) | {"eta": suitable}), [note], []


def identification_warnings(solver: Solver, aggregation: Aggregated, traits: Traits) -> list[str]:
    jointly = aggregation == "joint"
    if isinstance(solver, Uniform) or traits.donors == 1:
        return []
    if traits.one_row and not (jointly and isinstance(solver, Quantile)):
        problem = "with one row a cell, a period is matched by its nearest donors or by many sets of weights"
        remedy = "For one outcome, `solver='quantile'` with `aggregation='joint'` is the classic method."
    elif _has_too_few_values(traits) and not (jointly and traits.periods > 1):
        data = "one row a cell" if traits.one_row else f"an outcome of {len(traits.values)} values"
        problem = f"with {data}, many sets of weights for {counted(traits.donors, 'donor')} match one period"
        remedy = (
            "Use `aggregation='joint'`." if traits.periods > 1 else "Fit on more periods, or fewer donors."
        )
    else:
        return []
    return [f"The weights are not identified: {problem}, so the effects may be far off. {remedy}"]


def _has_too_few_values(traits: Traits) -> bool:
    """A period pins down one weight for each value, or two weights from a single number."""
    return traits.donors > 2 if traits.one_row else 0 < len(traits.values) < traits.donors
