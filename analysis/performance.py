"""From stored rows to the tidy table: which measures there are, and of which columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from ..solvers import InputError
from . import measures
from .measures import Measure, Term, average, summarise
from .results import Results

ALL = "all"
MEAN = "mean"
COUNTS = ("failed", "unconverged", "missing")
DIFFERENCE = "_difference"

# In the order of the tidy table.
MEASURES = {
    measure.name: measure
    for measure in (
        Measure("mean_weight"),
        Measure("bias"),
        Measure("abs_bias"),
        Measure("variance", "variance"),
        Measure("empirical_se", "variance", root=True),
        Measure("empirical_se_normal", "normal variance", root=True),
        Measure("mse"),
        Measure("rmse", root=True),
        Measure("period_variance", "variance"),
        Measure("period_rmse", root=True),
        Measure("coverage", "share"),
        Measure("interval_width"),
        Measure("objective"),
        Measure("w1"),
        Measure("w2"),
        Measure("post_w1"),
        Measure("rejection", "share"),
        Measure("rejection_ratio", "share"),
        Measure("seconds"),
    )
}

_OF_WEIGHTS: dict[Term, tuple[str, ...]] = {
    lambda estimate, _: estimate: ("mean_weight",),
    measures.error: ("bias",),
    measures.error_along_bias: ("abs_bias",),
    measures.squared_deviation: ("variance", "empirical_se", "empirical_se_normal"),
    measures.squared_error: ("mse", "rmse"),
}
_POOLED_OVER_PERIODS: dict[Term, str] = {
    measures.squared_deviation: "period_variance",
    measures.squared_error: "period_rmse",
}
_NEVER_AVERAGED = ("mean_weight", "empirical_se_normal")  # always 1 / J, and without a formula
_ONLY_AVERAGED = ("abs_bias",)

_SCHEMA = pl.Schema(
    {
        "pair": pl.UInt32(),
        "period": pl.Int64(),
        "parameter": pl.String(),
        "measure": pl.String(),
        "value": pl.Float64(),
        "mcse": pl.Float64(),
        "n": pl.Int64(),
    }
)
_AGGREGATED = 0  # in place of a period's number


@dataclass(frozen=True, eq=False)
class _Side:
    """The rows of a batch that enter a summary, or else those that they are compared with."""

    rows: pl.DataFrame
    pairs: pl.Series
    positions: pl.Series | None = None

    def values(self, source: pl.Expr) -> pl.Series:
        column = self.rows.lazy().select(source).collect(engine="in-memory").to_series()
        return column if self.positions is None else column.gather(self.positions)

    def weight_terms(self, term: Term, source: pl.Expr, donors: int) -> pl.DataFrame:
        columns = []
        for donor in range(donors):
            estimate = self.values(source.list.get(donor))
            truth = self.values(pl.col("true_weights").list.get(donor))
            frame = pl.LazyFrame({"pair": self.pairs, "estimate": estimate, "truth": truth})
            terms = frame.select(term(pl.col("estimate"), pl.col("truth")).alias(parameter_name(donor)))
            columns.append(terms.collect(engine="in-memory").to_series())
        return pl.DataFrame(columns)


def parameter_name(donor: int) -> str:
    return f"lambda_{donor + 1}"


def performance(
    results: Results, alpha: float = 0.05, versus: str | None = None, *, by_period: bool = True
) -> pl.DataFrame:
    """The tidy table: cell, method, period, parameter, measure, value, mcse, n."""
    if not 0 < alpha < 1:
        raise InputError(
            f"alpha is the level of a test, such as 0.05: it must lie between 0 and 1, not {alpha}"
        )
    references = None if versus is None else results.references(versus)
    parts = [_SCHEMA.to_frame(), *_counts(results)]
    for rows in results.batches:
        sides = [_Side(rows, rows["pair"])] if references is None else _paired(rows, references)
        parts += _weight_measures(sides, by_period)
        parts += _interval_measures(sides)
        parts += _scalar_measures(sides, alpha, by_period)
    tidy = pl.concat([part.select(_SCHEMA.names()).cast(_SCHEMA) for part in parts])
    measure = pl.col("measure")
    if versus is not None:
        measure = pl.when(measure.is_in(COUNTS)).then(measure).otherwise(measure + DIFFERENCE)
    return (
        tidy.join(results.pairs.select("pair", "cell", "method"), on="pair")
        .sort(
            "pair",
            "period",
            pl.col("measure").cast(pl.Enum([*MEASURES, *COUNTS])),
            pl.col("parameter").str.extract(r"(\d+)").cast(pl.Int64),
            nulls_last=True,
        )
        .select(
            "cell",
            "method",
            pl.col("period").cast(pl.String).replace(str(_AGGREGATED), ALL),
            pl.col("parameter").replace("", None),
            measure.alias("measure"),
            "value",
            "mcse",
            "n",
        )
    )


def mean_squared_errors(rows: pl.DataFrame) -> pl.DataFrame:
    """Columns pair, replication and term: the squared error of the aggregated weights, averaged over them."""
    side = _Side(rows, rows["pair"])
    terms = side.weight_terms(measures.squared_error, pl.col("weights"), _length(rows, "weights"))
    return rows.select("pair", "replication").with_columns(term=average(terms)).drop_nulls()


def _length(rows: pl.DataFrame, column: str) -> int:
    return int(rows.head(1).select(pl.col(column).list.len()).item() or 0)


def _paired(rows: pl.DataFrame, references: pl.DataFrame) -> list[_Side]:
    """Each method's rows beside the reference method's, on the replications that both have."""
    keys = rows.select("pair", "replication").with_row_index("position")
    matches = (
        keys.join(references, on="pair")
        .join(keys, left_on=["reference", "replication"], right_on=["pair", "replication"])
        .sort("position")
        .rechunk()
    )
    return [_Side(rows, matches["pair"], matches[positions]) for positions in ("position", "position_right")]


def _summaries(
    names: Sequence[str], period: int, sides: Sequence[_Side], terms: Sequence[pl.DataFrame]
) -> Iterator[pl.DataFrame]:
    if all(column.null_count() == len(column) for column in terms[0]):
        return
    for name in names:
        chosen = terms
        if terms[0].columns != [""] and name not in _NEVER_AVERAGED:
            chosen = [each.with_columns(average(each).alias(MEAN)) for each in terms]
        if name in _ONLY_AVERAGED:
            chosen = [each.select(MEAN) for each in chosen]
        summary = summarise(MEASURES[name], sides[0].pairs, *chosen)
        yield summary.with_columns(period=period, measure=pl.lit(name))


def _weight_measures(sides: Sequence[_Side], by_period: bool) -> Iterator[pl.DataFrame]:
    donors, periods = _length(sides[0].rows, "weights"), _length(sides[0].rows, "period_weights")

    def terms_of(term: Term, source: pl.Expr) -> list[pl.DataFrame]:
        return [side.weight_terms(term, source, donors) for side in sides]

    for term, names in _OF_WEIGHTS.items():
        yield from _summaries(names, _AGGREGATED, sides, terms_of(term, pl.col("weights")))
        pooled = _POOLED_OVER_PERIODS.get(term)
        totals: list[pl.DataFrame] = []
        for period in range(periods if by_period or pooled else 0):
            terms = terms_of(term, pl.col("period_weights").list.get(period))
            if by_period:
                yield from _summaries(names, period + 1, sides, terms)
            if pooled:
                totals = (
                    [total + each for total, each in zip(totals, terms, strict=True)] if totals else terms
                )
        if pooled and totals:
            yield from _summaries([pooled], _AGGREGATED, sides, [total / periods for total in totals])


def _interval_measures(sides: Sequence[_Side]) -> Iterator[pl.DataFrame]:
    rows = sides[0].rows
    if rows["weights_lower"].null_count() == rows.height:
        return
    covers, widths = {}, {}
    for donor in range(_length(rows, "weights")):
        lower, upper, truth = (
            pl.col(name).list.get(donor) for name in ("weights_lower", "weights_upper", "true_weights")
        )
        widths[parameter_name(donor)] = upper - lower
        covers[parameter_name(donor)] = (lower <= truth).cast(pl.Float64) * (truth <= upper).cast(pl.Float64)
    for name, sources in (("coverage", covers), ("interval_width", widths)):
        terms = [pl.DataFrame({key: side.values(each) for key, each in sources.items()}) for side in sides]
        yield from _summaries([name], _AGGREGATED, sides, terms)


def _scalar_measures(sides: Sequence[_Side], alpha: float, by_period: bool) -> Iterator[pl.DataFrame]:
    def summary(name: str, period: int, sources: Sequence[pl.Expr]) -> Iterator[pl.DataFrame]:
        terms = [average(side.values(source.fill_nan(None)) for source in sources) for side in sides]
        return _summaries([name], period, sides, [each.to_frame("") for each in terms])

    for name in ("objective", "w1", "w2"):
        sources = [
            pl.col(name).list.get(period) for period in range(_length(sides[0].rows, "period_weights"))
        ]
        yield from summary(name, _AGGREGATED, sources)
        for period, source in enumerate(sources if by_period else [], start=1):
            yield from summary(name, period, [source])
    for name, p_value in (("rejection", "p_value"), ("rejection_ratio", "p_value_ratio")):
        yield from summary(name, _AGGREGATED, [(pl.col(p_value).fill_nan(None) <= alpha).cast(pl.Float64)])
    for name in ("post_w1", "seconds"):
        yield from summary(name, _AGGREGATED, [pl.col(name)])


def _counts(results: Results) -> Iterator[pl.DataFrame]:
    for name in COUNTS:
        yield results.pairs.select(
            "pair",
            period=_AGGREGATED,
            parameter=pl.lit(""),
            measure=pl.lit(name),
            value=name,
            mcse=None,
            n=pl.col("ok") + pl.col("unconverged") + pl.col("failed"),
        )
