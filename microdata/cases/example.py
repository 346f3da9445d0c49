"""A simulated panel with a known answer, to try the estimator on."""

import numpy as np
import polars as pl

EXAMPLE_TREATED = "Sim-A"
EXAMPLE_START = 2017
EXAMPLE_WEIGHTS = {"Sim-B": 0.5, "Sim-G": 0.3, "Sim-L": 0.2}
EXAMPLE_TRUTH = (
    "The data are simulated. Without treatment, Sim-A is the mixture 0.5 Sim-B + 0.3 Sim-G + 0.2 Sim-L. "
    "From 2017, each income in Sim-A that is below 30,000 moves three quarters of the way up to 30,000. "
    "Higher incomes, and hours, are untouched."
)

_THRESHOLD = 30_000
_ROWS = 400
_SEED = 2026

# Each donor's median income in 2010, the spread of its log income, and its mean weekly hours. The three
# that make up Sim-A are unlike any mixture of the others, so that their weights can be recovered.
_DONORS = {
    "Sim-B": (18_000, 0.13, 30),
    "Sim-C": (17_500, 0.30, 24),
    "Sim-D": (23_000, 0.12, 44),
    "Sim-E": (26_000, 0.35, 35),
    "Sim-F": (28_000, 0.22, 27),
    "Sim-G": (31_000, 0.07, 39),
    "Sim-H": (36_000, 0.08, 48),
    "Sim-I": (38_000, 0.20, 33),
    "Sim-J": (21_000, 0.30, 41),
    "Sim-K": (43_000, 0.13, 37),
    "Sim-L": (42_000, 0.06, 45),
}


def example_panel() -> pl.DataFrame:
    """The columns region, year, income, hours and weight: 12 regions, 2010 to 2019, 400 rows a cell."""
    rng = np.random.Generator(np.random.PCG64(_SEED))
    return pl.concat(
        _cell(region, year, rng) for region in (EXAMPLE_TREATED, *_DONORS) for year in range(2010, 2020)
    )


def _cell(region: str, year: int, rng: np.random.Generator) -> pl.DataFrame:
    shares = EXAMPLE_WEIGHTS if region == EXAMPLE_TREATED else {region: 1.0}
    sources = rng.choice(len(shares), _ROWS, p=list(shares.values()))
    median, spread, usual_hours = np.array([_DONORS[donor] for donor in shares])[sources].T
    ability, taste = rng.standard_normal((2, _ROWS))
    income = median * np.exp(0.005 * (year - 2010) + spread * ability)
    if region == EXAMPLE_TREATED and year >= EXAMPLE_START:
        income = np.maximum(income, (income + 3 * _THRESHOLD) / 4)
    columns = {
        "region": region,
        "year": year,
        "income": income.round().astype(np.int64),
        "hours": np.maximum(usual_hours + 2 * ability + 4 * taste, 1).round(1),
        "weight": rng.uniform(50, 150, _ROWS).round(1),
    }
    return pl.DataFrame(columns)
