"""The columns in which format 3 held its effects and scores. They never change.

Newer rows repeat their named numbers there, for programs that read them. Older rows are named from them.
"""

from .entries import DECILE_EFFECTS, EFFECT, TRUE_EFFECT, Entry

STATISTICS = ("mean", "gini", "p90_p10", *DECILE_EFFECTS)
EFFECT_COLUMNS = {"effects": EFFECT, "true_effects": TRUE_EFFECT}  # each a list over `STATISTICS`
OWN_COLUMN = "own_measures"

_COVERAGES = [
    f"{name}_coverage" for name in ("quantile", "quantile_band", "cdf", "cdf_band", "mean", "gini", "p90_p10")
]
_SCORES = [
    *_COVERAGES,
    *("quantile_band_width", "quantile_band_rejection", "mean_width", "mean_rejection"),
    *(f"average_{name}" for name in _COVERAGES),
]
BOOTSTRAP_COLUMNS = {name: Entry("bootstrap", name) for name in _SCORES}
PLACEBO_COLUMNS = {f"placebo_{name}": Entry("placebo", name) for name in (*_SCORES, "level")}
SCORE_COLUMNS = BOOTSTRAP_COLUMNS | PLACEBO_COLUMNS
