"""Distributional synthetic controls: fits to real data, and Monte Carlo studies.

`fit` estimates what a policy did to a distribution. `run` carries out a study, which `table`, `plot` and
`report` then read. Nothing heavy is loaded until one of them is called.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence
    from datetime import date
    from os import PathLike

    from matplotlib.figure import Figure
    from polars import DataFrame

    from .engine import RunSummary
    from .experiments import Spec
    from .fitting.display.render import Fit
    from .solvers import Estimator, Solver

    __version__: str
else:

    def __getattr__(name: str) -> str:
        if name != "__version__":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from importlib.metadata import version

        return version(__name__)


__all__ = ["__version__", "fit", "plot", "report", "run", "table"]


def fit(
    data: Any,
    *,
    unit: str,
    time: str | Sequence[str],
    outcome: str | Sequence[str],
    treated: str | float | Sequence[str | float] | None = None,
    start: str | float | date | None = None,
    treatment: str | None = None,
    weight: str | None = None,
    counts: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    covariates: str | Sequence[str] = (),
    donors: Sequence[str | float] = (),
    exclude: Sequence[str | float] = (),
    not_yet_treated: bool = False,
    first: str | float | date | None = None,
    last: str | float | date | None = None,
    skip: Sequence[str | float | date] = (),
    fit_until: str | float | date | None = None,
    incomplete: Literal["refuse", "drop"] = "refuse",
    log: bool = False,
    logged: bool = False,
    nonpositive: Literal["refuse", "drop", "floor"] = "refuse",
    floor: float = 1.0,
    standardize: bool = False,
    estimator: str | type[Estimator] | Estimator = "synthetic",
    solver: str | type[Solver] | Solver | None = None,
    solver_options: Mapping[str, Any] | None = None,
    eta: float | Literal["auto"] | None = None,
    aggregation: Literal["equal", "inverse-loss", "joint", "auto"] | Sequence[float] | None = None,
    correct: bool = False,
    placebo: bool = False,
    treated_in_pool: bool = True,
    bootstrap: int = 0,
    level: float = 0.95,
    quantiles: Sequence[float] | None = None,
    below: Sequence[float] = (),
    distance: Literal["auto", "exact", "sliced"] = "auto",
    seed: int = 0,
    backdate: str | float | date | None = None,
    leave_one_out: bool = False,
    compare: bool = False,
    estimators: Sequence[Any] = (),
    pool: Literal["equal", "weights"] = "equal",
    average: Literal["event-times", "units", "unit-periods"] = "event-times",
    window: tuple[int, int] | None = None,
    outcome_label: str | Sequence[str] | None = None,
    time_label: str | None = None,
    period_labels: Mapping[Any, str] | Sequence[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    codebook: str | PathLike[str] | None = None,
    missing: Sequence[str | float] = (),
    negative_weights: Literal["refuse", "drop"] = "refuse",
    workers: int | None = None,
    device: Literal["auto", "cpu", "cuda"] = "auto",
    progress: bool = True,
) -> Fit:
    r"""Estimate how a policy changed the distribution of an outcome.

    By default the counterfactual is a mixture of the donors, $\sum_j w_j F_{jt}$, whose weights bring it
    nearest in $W_1$ to the treated unit before treatment (Liu 2026). An effect is a feature of the observed
    law less that of the counterfactual, such as $Q_t(u) - \hat Q_t(u)$ for the quantile at level $u$.

    Args:
        data: A row for each observation: a polars or pandas frame, or a file, a glob, a folder or a list
            of files.
        unit: The column of units, such as states.
        time: The column of periods, or several that make one period, such as a year and a month.
        outcome: The outcome's column, or several whose joint distribution is matched.
        treated: The treated unit, or several that have the same start.
        start: The first treated period.
        treatment: In place of `treated` and `start`: a 0/1 column, or a column of each unit's first treated
            period, which is empty or 0 for a unit that is never treated.
        weight: The column of survey weights.
        counts: In a frequency table, the column that says how many observations each row stands for.
        cluster: The column of sampling units, such as households, which the bootstrap draws whole.
        strata: The column of the survey's strata, within which the bootstrap draws.
        covariates: Columns whose means are held fixed in each unit, by reweighting its rows. Text and
            labelled codes are categories, and so are numbers whose name has `i.` before it.
        donors: The donor units. By default, every unit that is never treated.
        exclude: Units to leave out.
        not_yet_treated: Let a unit be a donor to those that start earlier, if it is still untreated at
            their last event time, which is the end of `window`.
        first: The first period to use.
        last: The last period to use.
        skip: Periods to leave out.
        fit_until: The last period to fit on. Later ones before the start are reported, but neither fitted
            nor tested.
        incomplete: What to do with a donor that has no data in some period.
        log: Take the natural logarithm of the outcomes.
        logged: The outcomes are in natural logarithms already.
        nonpositive: What to do with values at or below zero before the logarithm: refuse them, drop their
            rows, or raise every value below `floor` to it.
        floor: That least value, in the outcome's units.
        standardize: Divide each outcome by its standard deviation, for the fit and for distances.
        estimator: "synthetic", "weighted-did", "synthetic-did", "changes-in-changes", "quantile-did" or
            "cdf-did". Or your own, as a class, an object or "mine.py:Class".
        solver: What finds a synthetic control's weights: a name, or your own. The default is "exact" for
            one outcome, "wgan" for several, and "quantile" for one row a cell.
        solver_options: Settings of the solver, such as `{"simplex": False}`, or of another estimator.
        eta: The pull towards equal weights, in the outcome's units. The default is 0.01, or a hundredth of
            the outcome's spread where 0.01 is over a twentieth of it.
        aggregation: "equal", "inverse-loss" or a share for each fitted period averages the periods' own
            weights. "joint" finds one set for all periods. The default is "equal", or "joint" where one
            period cannot identify the weights.
        correct: Add the treated unit's mean gap before treatment to its synthetic control.
        placebo: Refit with each donor as treated. This gives p-values, and intervals that allow for
            sampling error, misfit and shocks to whole units.
        treated_in_pool: Whether the treated unit is a donor to the placebos, as an exact test needs.
        bootstrap: The number of draws for intervals that hold sampling error only; 199 or more are usual.
        level: The intervals' confidence level.
        quantiles: The levels of quantile effects. By default 0.05, 0.06, ..., 0.95.
        below: Values in the outcome's units before any logarithm. The effects on the shares strictly below
            them, and in the bins between them, are reported too.
        distance: For several outcomes: "exact" W1, "sliced" W1, or "auto" for sliced where exact transport
            is out of reach or mostly noise.
        seed: Decides the bootstrap's draws, and those of the solver.
        backdate: Also fit as if treatment had begun in this earlier period. Several treated units all move
            back as far as the first does, or give an event time such as -2.
        leave_one_out: Also fit without each main donor in turn.
        compare: Also fit every estimator that suits the data, with placebos, for `tables["comparison"]`.
        estimators: Compare these instead: estimators or solvers, as names, classes or objects. A name such
            as "exact-corrected" is that solver with `correct`.
        pool: Whether several treated units count equally, or by their survey weights.
        average: What counts equally in their average effect: event times, units, or units' treated periods.
        window: The first and last event time to pool, over the treated units that have all of them.
        outcome_label: The outcome's name in tables and figures, or a name for each outcome.
        time_label: What a period is called there, such as "Year".
        period_labels: Periods' own names there, such as `{0: "2017H1"}`.
        encoding: The file's text encoding. This and the next four are detected unless given.
        separator: What separates fields: one character, "tab" or "space".
        decimal: The decimal mark of numbers written as text.
        date_order: Whether 01/02/08 has the day, the month or the year first.
        header_row: The line or spreadsheet row that holds the column names, from 1.
        sheet: The Excel sheet, or the object in an .rda file.
        codebook: The DDI codebook (.xml) of an IPUMS extract.
        missing: Further codes for a missing outcome, such as -99.
        negative_weights: What to do with rows whose survey weight is negative.
        workers: How many cores long work may use. By default, all. No result depends on it.
        device: Where the solver "wgan" trains.
        progress: Show the progress of long work on standard error.

    Returns:
        The fit, with `summary()`, `plot(name)` and `tables`. Its notes and warnings are also issued as
        Python warnings.

    Raises:
        InputError: The data or an option cannot be used. The message names the cause and the remedy.
        RunError: The estimate itself failed. A failed refit only gives a warning.
    """
    given = _given(fit, locals())
    from .fitting import _fit

    return _fit.fit(**given)


def run(
    spec: str | PathLike[str] | Mapping[str, Any] | Spec,
    out: str | PathLike[str] | None = None,
    *,
    replications: int | None = None,
    shard: str | None = None,
    workers: int | None = None,
    device: Literal["auto", "cpu", "cuda"] = "auto",
    address: str | None = None,
    gpus_per_actor: float = 1.0,
    retry_failed: bool = False,
    on_edit: Literal["refuse", "keep", "redo"] = "refuse",
    redo_cells: str | Sequence[str] = (),
    redo_methods: str | Sequence[str] = (),
    recover: bool = False,
    timeout: float = 1800.0,
    wait: float = 60.0,
    progress: bool = True,
) -> RunSummary:
    """Carry out a Monte Carlo study, or the part of it that its folder lacks.

    Args:
        spec: A YAML file, a bundled name such as "demo", a mapping or a `Spec`. Or a run's folder, for its
            stored spec and code. That code is executed, so give only runs that you trust.
        out: A folder, "s3://bucket/prefix" or "gs://bucket/prefix". A run that is there is resumed. If `spec`
            is a run's folder, that is the default.
        replications: Replaces the spec's number.
        shard: "I/N" computes only the Ith of N parts of the study. `engine.merge` joins them.
        workers: How many processes to ask Ray for. By default, one for each core or GPU that the study can
            use. With 0, the work is done in this process.
        device: "auto" uses a GPU where a method gains from it, "cuda" wherever it can, and "cpu" never.
        address: A Ray cluster to join, as "HOST:PORT" or "auto". By default a private one is started.
        gpus_per_actor: Each worker's share of a GPU: 0.25 puts four on one.
        retry_failed: Compute failed rows again.
        on_edit: What becomes of the rows of a plug-in that has been edited: "refuse" stops, "keep" keeps
            them, and "redo" sets them aside and computes them again.
        redo_cells: Cells whose rows are set aside and computed again, named as in the tables.
        redo_methods: The same for methods. With both, only those methods in those cells are redone.
        recover: Take back rows that lie in the folder under another run's id.
        timeout: The seconds that one batch of replications may take on Ray.
        wait: The seconds to go on with no worker at all.
        progress: Show progress on standard error.

    Returns:
        The counts of rows `planned`, `computed` and `failed`. A notebook shows the run's tables too, and
        `table`, `plot` and `report` take it in place of the folder.

    Raises:
        InputError: The spec, an option or the folder is refused.
        RunError: The run cannot go on. Finished rows are saved first, as on `KeyboardInterrupt`.
    """
    given = _given(run, locals())
    from . import _notebook, engine

    return _notebook.ShownRun(**vars(engine.run(**given)))


def table(
    location: str | PathLike[str] | RunSummary,
    *,
    alpha: float = 0.05,
    versus: str | None = None,
    factors: bool = False,
) -> DataFrame:
    r"""Every performance measure of a run, with its Monte Carlo standard error.

    Args:
        location: The run's folder or address, or what `run` returned.
        alpha: The placebo test rejects where $p \le \alpha$.
        versus: A method's name, for paired differences from that method.
        factors: Add a column for each factor of the grid. The sample size's is `design_n`, since `n` counts
            the replications.

    Returns:
        A row for each number, in the columns cell, method, period, parameter, measure, value, mcse and n.
    """
    from . import analysis

    return analysis.table(_folder(location), alpha=alpha, versus=versus, factors=factors)


def plot(
    source: str | PathLike[str] | RunSummary | Fit,
    name: str | None = None,
    *,
    measure: str | Sequence[str] | None = None,
    x: str | None = None,
    panels: str | Sequence[str] | None = None,
    parameter: str | Sequence[str] | None = None,
    period: str | int | Sequence[str | int] | None = None,
    cell: str | Sequence[str] | None = None,
    method: str | Sequence[str] | None = None,
    versus: str | None = None,
    alpha: float = 0.05,
) -> Figure | dict[str, Figure]:
    r"""A figure of a run's measures; or one of the figures of a run's or a fit's report, or all of them.

    Nothing is written. The keywords are for runs.

    Args:
        source: A run's folder or address, or what `run` or `fit` returned.
        name: The name of a figure's file in the report, such as "rmse" or "quantile-effects".
        measure: Instead of a name, a measure such as "effect_rmse", or a list of them.
        x: What goes along the horizontal axis: a factor, "cell", "period", "parameter" or "method".
        panels: What goes from panel to panel across the page: a factor, "cell", "period", "parameter" or
            "measure", or a list of them. Anything else that varies gets further rows of panels.
        parameter: The statistics or weights, such as "q0.1". By default "mean", unless they are laid out.
        period: The periods or event times, or "each". By default their average, unless they are laid out.
        cell: Only the cells with these values, such as "n=100" or "n=100,rho=0".
        method: Only these methods.
        versus: A method's name, to draw the measure's paired differences from it.
        alpha: The placebo test rejects where $p \le \alpha$.

    Returns:
        A matplotlib `Figure`; or without a name or a measure, a dictionary of all that the report has.
    """
    given = _given(plot, locals())
    del given["source"], given["name"]

    from . import analysis
    from .fitting.display.render import Fit

    if not isinstance(source, Fit):
        return analysis.plot(_folder(source), name, **given)
    _refuse("a run", **{key: (key, value) != ("alpha", 0.05) for key, value in given.items()})
    if name:
        return source.plot(name)
    from .fitting.display.charts import fit_charts

    return {each: source.plot(each) for each in fit_charts(source)}


def report(
    source: str | PathLike[str] | RunSummary | Fit,
    out: str | PathLike[str] | None = None,
    *,
    alpha: float = 0.05,
    versus: str | None = None,
) -> str:
    r"""Write `report.html`, which needs no other file, and its figures as PNG and PDF.

    Args:
        source: A run's folder or address, or what `run` or `fit` returned.
        out: For a fit, the folder to write, which also gets its tables as CSV and LaTeX. A run's report goes
            into the run's own folder.
        alpha: In a run, the placebo test rejects where $p \le \alpha$.
        versus: In a run, a method's name, to add tables of paired differences from it.

    Returns:
        The path or address of the page.
    """
    from . import analysis
    from .common.errors import SettingError
    from .fitting.display.render import Fit

    if not isinstance(source, Fit):
        _refuse("a fit", out=out is not None)
        return analysis.report(_folder(source), alpha=alpha, versus=versus)
    _refuse("a run", alpha=alpha != 0.05, versus=versus is not None)
    if out is None:
        raise SettingError("out", "name a folder for the fit's report, as in report(fit, 'results').")
    return analysis.report_fit(source, out, progress=True)


def _given(function: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that are not simply their defaults."""
    defaults = function.__kwdefaults__
    return {
        key: value for key, value in arguments.items() if key not in defaults or value is not defaults[key]
    }


def _folder(source: object) -> str | PathLike[str]:
    from os import PathLike

    from .common.errors import InputError

    folder = getattr(source, "location", source)
    if not isinstance(folder, str | PathLike):
        hint = " A fit has its own `tables` and `summary()`." if hasattr(source, "tables") else ""
        raise InputError(f"give a run's folder or what `run` returned, not a {type(source).__name__}.{hint}")
    return folder


def _refuse(owner: str, **is_given: bool) -> None:
    from .common.errors import SettingError

    for key in filter(is_given.get, is_given):
        raise SettingError(key, f"only {owner} has a use for it. Leave it out.")
