"""The part of a run that a reader asks for: its measures, parameters, periods, cells and methods."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import polars as pl

from ..common.errors import SettingError, suggest
from ..engine.store.manifest import Manifest, StoredCell
from ..experiments.measures.entries import ALL, MEAN, known_statistic
from ..experiments.measures.registry import DIFFERENCE
from .grid import is_number, setting_text

EACH = "each"  # as a period: every single one, where ALL is the average over them

_SINGLE_PERIODS = (
    "Effects, and their placebo and bootstrap intervals, have single periods if the spec has "
    "`effects: {by_period: true}`. An estimator's own intervals are for the average alone."
)

Names = str | int | Iterable[str | int] | None


@dataclass(frozen=True)
class Request:
    """What was asked for, as it was typed. An empty part leaves nothing out."""

    measures: tuple[str, ...] = ()
    parameters: tuple[str, ...] = ()
    periods: tuple[str, ...] = ()
    cells: tuple[str, ...] = ()
    methods: tuple[str, ...] = ()

    @classmethod
    def of(cls, *, measure: Names, parameter: Names, period: Names, cell: Names, method: Names) -> Self:
        return cls(*map(as_names, (measure, parameter, period, cell, method)))

    def cells_of(self, manifest: Manifest) -> list[str]:
        """In the run's order. A text such as "n=100,rho=0" gives every cell with those settings."""
        if not self.cells:
            return [cell.name for cell in manifest.cells]
        chosen = {name for wanted in self.cells for name in _matching_cells(manifest, wanted)}
        return [cell.name for cell in manifest.cells if cell.name in chosen]

    def methods_of(self, manifest: Manifest) -> list[str]:
        """In the order asked for. The name of a method with its own grid gives all of that grid."""
        meanings: dict[str, list[str]] = {}
        for method in manifest.methods:
            meanings.setdefault(method.family, []).append(method.name)
        meanings |= {method.name: [method.name] for method in manifest.methods}
        if not self.methods:
            return [method.name for method in manifest.methods]
        return _resolved("method", self.methods, meanings)

    def rows(self, tidy: pl.DataFrame) -> pl.DataFrame:
        """The tidy table's rows of the measures, parameters and periods asked for, in the order asked."""
        if self.measures:
            names = tidy["measure"].unique(maintain_order=True)
            chosen = _resolved(
                "measure",
                self.measures,
                {name.removesuffix(DIFFERENCE): [name] for name in names},
                spelling=lambda name: name.removesuffix(DIFFERENCE),
            )
            tidy = tidy.filter(pl.col("measure").is_in(chosen))
            tidy = _in_order(tidy, "measure", chosen)
        before = tidy
        if self.parameters:
            tidy = self._of_parameters(tidy)
        if self.periods:
            tidy = self._of_periods(tidy)
        if self.measures:
            _refuse_lost_measures(before, tidy)
        return tidy

    def _of_parameters(self, tidy: pl.DataFrame) -> pl.DataFrame:
        """A measure that has no parameters is kept."""
        names = tidy["parameter"].drop_nulls().unique(maintain_order=True).to_list() or [MEAN]

        def as_stored(name: str) -> str:
            """Such as "below:1.5" for "below:1.50"."""
            statistic = None if name in names else known_statistic(name)
            return statistic.name if statistic else name

        chosen = _resolved("parameter", self.parameters, {name: [name] for name in names}, as_stored)
        parameter = pl.col("parameter")
        return _in_order(tidy.filter(parameter.is_in(chosen) | parameter.is_null()), "parameter", chosen)

    def _of_periods(self, tidy: pl.DataFrame) -> pl.DataFrame:
        single = sorted(set(tidy["period"]) - {ALL}, key=lambda period: (int(period), period))
        meanings = {ALL: [ALL]} | {period: [period] for period in single}
        if single:
            meanings[EACH] = single
        # An event time, such as "+2", may be given without its sign.
        signed = {period.removeprefix("+"): period for period in single if period.startswith("+")}
        try:
            chosen = _resolved(
                "period",
                self.periods,
                meanings,
                spelling=lambda name: name if name in meanings else signed.get(name, name),
            )
        except SettingError as error:
            if single:
                raise
            raise SettingError("period", f"{error.problem} {_SINGLE_PERIODS}") from None
        return _in_order(tidy.filter(pl.col("period").is_in(chosen)), "period", chosen)


def as_names(given: Names) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, str) or not isinstance(given, Iterable):
        return (str(given),)
    return tuple(map(str, given))


def _resolved(
    key: str, asked: Sequence[str], meanings: dict[str, list[str]], spelling: Callable[[str], str] = str
) -> list[str]:
    """What the names asked for stand for. One that is not itself a known name is a list with commas."""
    found: list[str] = []
    for wanted in asked:
        for name in [wanted] if spelling(wanted) in meanings else wanted.split(","):
            known = spelling(name if name in meanings else name.strip())
            if known not in meanings:
                raise SettingError(key, f"these results have no {key} {name!r}. {suggest(name, meanings)}")
            found += meanings[known]
    return list(dict.fromkeys(found))


def _in_order(tidy: pl.DataFrame, column: str, names: Sequence[str]) -> pl.DataFrame:
    return tidy.sort(pl.col(column).cast(pl.Enum(names)), maintain_order=True, nulls_last=True)


def _refuse_lost_measures(before: pl.DataFrame, after: pl.DataFrame) -> None:
    kept = set(after["measure"])
    for (name,), rows in before.partition_by("measure", as_dict=True).items():
        if name not in kept:
            parameters = ", ".join(rows["parameter"].drop_nulls().unique(maintain_order=True)) or "none"
            periods = ", ".join(rows["period"].unique(maintain_order=True))
            raise SettingError(
                "measure",
                f"{name!r} has none of the parameters and periods asked for. "
                f"Its parameters: {parameters}. Its periods: {periods}.",
            )


def _matching_cells(manifest: Manifest, wanted: str) -> list[str]:
    names = [cell.name for cell in manifest.cells]
    if wanted in names:
        return [wanted]
    cells = list(manifest.cells)
    for condition in wanted.split(","):
        key, _, text = (part.strip() for part in condition.partition("="))
        if key not in manifest.axes or not text:
            raise SettingError(
                "cell",
                f"{condition!r} is not a factor's value. Give a cell's name, such as {names[0]!r}, or a part "
                f"of it. The run's factors: {', '.join(manifest.axes) or 'none'}.",
            )
        matching = [cell for cell in cells if _has_value(cell, key, text)]
        if not matching:
            values = dict.fromkeys(setting_text(cell.settings[key]) for cell in cells)
            raise SettingError("cell", f"no cell has {wanted!r}. There, {key} is one of {', '.join(values)}.")
        cells = matching
    return [cell.name for cell in cells]


def _has_value(cell: StoredCell, key: str, text: str) -> bool:
    value = cell.settings[key]
    if not is_number(value):
        return setting_text(value) == text.lower()
    try:
        return bool(float(text) == value)
    except ValueError:
        return False
