"""The usable rows of each unit in each period."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.text import counted, listed, quoted
from ..solvers import Sample
from .arrays import Indices, Microdata


@dataclass(frozen=True)
class Rules:
    """What to do about logarithms and incomplete units. `Selection` describes each field."""

    log: bool
    nonpositive: str
    floor: float
    incomplete: str

    def __post_init__(self) -> None:
        if self.nonpositive != "refuse" and not self.log:
            raise InputError("`nonpositive` is the rule for logarithms; add `log=True`, or leave it out")
        if self.floor != 1 and self.nonpositive != "floor":
            raise InputError("`floor` has no effect without `nonpositive='floor'`")


@dataclass(frozen=True, eq=False)
class Cells:
    """The usable `rows` of the micro-data, sorted by `keys`, which number the cells by unit, then period."""

    microdata: Microdata
    names: Sequence[str]
    periods: list[int]  # those in which a chosen unit has a row
    keys: Indices
    rows: Indices
    rules: Rules
    notes: list[str]
    categories: list[Indices]  # for each covariate, those of its levels that the rows have

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names of a sample's covariates: one for a number, and one for each category."""
        names = []
        for covariate, levels in zip(self.microdata.covariates, self.categories, strict=True):
            names += [f"{covariate.name}: {covariate.levels[level]}" for level in levels] or [covariate.name]
        return tuple(names)

    def sample(self, unit: int, period: int) -> Sample:
        """The cell's rows, sorted so that not even a bootstrap depends on the file's order."""
        data, key = self.microdata, self._key(unit, period)
        rows = self.rows[slice(*self.keys.searchsorted([key, key + 1]))]
        values = data.values.take(rows, axis=0)
        if self.rules.log:
            floored = self.rules.nonpositive == "floor"
            values = np.log(np.maximum(values, self.rules.floor) if floored else values)
        named = {
            "weights": data.weights,
            "counts": data.counts,
            "clusters": data.clusters,
            "strata": data.strata,
        }
        survey = {name: column[rows] for name, column in named.items() if column is not None}
        if not survey and not data.covariates and values.shape[1] == 1:
            return Sample(np.sort(values, axis=0))
        covariates = [covariate.values[rows] for covariate in data.covariates]
        order = np.lexsort([*covariates, *reversed(survey.values()), *values.T[::-1]])
        if covariates:
            pairs = zip(covariates, self.categories, strict=True)
            survey["covariates"] = np.column_stack(
                [column[:, None] == levels if len(levels) else column for column, levels in pairs]
            )
        return Sample(values[order], **{name: column[order] for name, column in survey.items()})

    def complete(self, units: Sequence[int]) -> NDArray[np.bool_]:
        filled = self.keys[np.diff(self.keys, prepend=-1) > 0] // len(self.microdata.periods.labels)
        return np.asarray(np.bincount(filled, minlength=len(self.names))[list(units)] == len(self.periods))

    def describe_gaps(self, unit: int) -> str:
        """The periods in which an incomplete unit has no sample, and why."""
        data, keys = self.microdata, self._key(unit, 0) + np.array(self.periods)
        empty = self.keys.searchsorted(keys) == self.keys.searchsorted(keys + 1)
        absent = [self.periods[index] for index in np.flatnonzero(empty)]
        labels = [data.periods.labels[period] for period in absent]
        rows = (data.unit_of_row == unit) & (data.period_of_row == absent[0])
        cause = ""
        if rows.any():
            faults = [
                f"a {what} that is zero or missing"
                for what, column in (("weight", data.weights), ("count", data.counts))
                if column is not None and not (column[rows] > 0).any()
            ]
            faults += [
                f"a missing {quoted(each.name)}"
                for each in data.covariates
                if np.isnan(each.values[rows]).all()
            ]
            cause = f" (each of its rows in {labels[0]} has {[*faults, 'a missing or dropped value'][0]})"
        return f"{quoted(self.names[unit])} has no data in {listed(labels, 6)}{cause}"

    def shared_codes(self) -> list[str]:
        """A warning where most cells have one row, so that a unit with more may be two."""
        firsts = np.flatnonzero(np.diff(self.keys, prepend=-1))
        keys, sizes = self.keys[firsts], np.diff(firsts, append=len(self.keys))
        if self.microdata.counts is not None or 2 * np.count_nonzero(sizes == 1) <= len(sizes):
            return []
        values = self.microdata.values[self.rows]
        differs = (np.maximum.reduceat(values, firsts) > np.minimum.reduceat(values, firsts)).any(axis=1)
        units, periods = np.divmod(keys[differs], len(self.microdata.periods.labels))
        if not len(units):
            return []
        return [
            "Most units have one row a period, but there are several for the unit "
            f"{listed([self.names[unit] for unit in np.unique(units)])}, first in "
            f"{self.microdata.periods.labels[periods[0]]}, and they are averaged. If two places share a "
            "code, give `unit` a column that tells them apart."
        ]

    def _key(self, unit: int, period: int) -> int:
        return unit * len(self.microdata.periods.labels) + period


def gather_cells(
    data: Microdata, units: Sequence[int], periods: Sequence[int], names: Sequence[str], rules: Rules
) -> Cells:
    """Rows that are dropped are counted among the chosen units and periods only."""
    used, notes = data.rows_of(units, periods), []
    if data.counts is not None:
        if uncounted := int((used & np.isnan(data.counts)).sum()):
            notes.append(f"Dropped {counted(uncounted, 'row')} with a missing count.")
        used &= data.counts > 0

    def count(rows: NDArray[np.bool_]) -> int:
        """How many observations the rows stand for."""
        return int(np.count_nonzero(rows) if data.counts is None else data.counts[rows].sum())

    def drop(rows: NDArray[np.bool_], why: str) -> None:
        if dropped := count(rows & used):
            notes.append(f"Dropped {counted(dropped, 'row')} of {total:,} with {why}.")
            used[rows] = False

    present, total = np.flatnonzero(np.bincount(data.period_of_row[used])).tolist(), count(used)
    for name, column in zip(data.outcomes, data.values.T, strict=True):
        drop(np.isnan(column), f"a missing {quoted(name)}")
    for covariate in data.covariates:
        drop(np.isnan(covariate.values), f"a missing {quoted(covariate.name)}")
    if data.weights is not None:
        drop(np.isnan(data.weights), "a missing weight")
        drop(data.weights == 0, "a weight of zero")
    for what, codes in (("cluster", data.clusters), ("stratum", data.strata)):
        if codes is not None:
            drop(codes < 0, f"no {what}")
    logged = zip(data.outcomes, data.values.T, strict=True) if rules.log else ()
    for name, column in logged:
        if rules.nonpositive == "drop":
            drop(column <= 0, f"{quoted(name)} at or below zero, before taking logs")
        elif rules.nonpositive == "floor":
            if raised := count(used & (column < rules.floor)):
                notes.append(
                    f"Raised {counted(raised, 'value')} of {quoted(name)} to {rules.floor:g} before "
                    "taking logs."
                )
        elif (nonpositive := used & (column <= 0)).any():
            row = nonpositive.argmax()
            raise InputError(
                f"{quoted(name)} is at or below zero in {counted(count(nonpositive), 'row')} of {total:,}, "
                f"first for {quoted(names[data.unit_of_row[row]])} in "
                f"{data.periods.labels[data.period_of_row[row]]}, and has no logarithm there; choose "
                "`nonpositive='drop'`, or `nonpositive='floor'` with `floor`"
            )

    rows = np.flatnonzero(used)
    keys = data.unit_of_row[rows] * len(data.periods.labels) + data.period_of_row[rows]
    # NumPy sorts 16-bit keys in linear time.
    order = keys.astype(np.min_scalar_type(keys.max(initial=0))).argsort(kind="stable")
    keys, rows = keys[order], rows[order]
    return Cells(data, names, present, keys, rows, rules, notes, _categories(data, keys, rows, notes))


def _categories(data: Microdata, keys: Indices, rows: Indices, notes: list[str]) -> list[Indices]:
    """The levels of each covariate among the rows, which are sorted by their cells' `keys`."""
    categories, kinds = [], []
    for covariate in data.covariates:
        values, name = covariate.values[rows], quoted(covariate.name)
        if len(rows) and not np.diff(values)[np.diff(keys) == 0].any():
            raise InputError(
                f"the covariate {name} never varies among the rows of one unit and period, so reweighting "
                "them cannot hold it fixed; leave it out of `covariates`"
            )
        categories.append(np.unique(values if covariate.levels else []).astype(np.int64))
        kinds.append(
            f"{name} ({len(categories[-1])} categories)" if covariate.levels else f"{name} (a number)"
        )
    if kinds:
        notes.append(
            f"Reweighted each unit's rows to its own means over the fitted periods of {', '.join(kinds)}. "
            "This removes changes in composition, even those that the policy caused."
        )
    return categories


def complete_donors(cells: Cells, donors: Sequence[int], rules: Rules, notes: list[str]) -> list[int]:
    """The donors that have a sample in every period."""
    lacking = [donor for donor, whole in zip(donors, cells.complete(donors), strict=True) if not whole]
    if not lacking:
        return list(donors)
    example = cells.describe_gaps(lacking[0])
    names = [cells.names[donor] for donor in lacking]
    if len(lacking) == len(donors):
        raise InputError(
            f"no donor has data in every period: {example}; choose others with `first` and `last`"
        )
    if rules.incomplete == "refuse":
        others = f" Also incomplete: {listed(names[1:])}." if names[1:] else ""
        raise InputError(
            f"the donor {example}.{others} Leave such donors out with `incomplete='drop'`, or choose other "
            "periods with `first` and `last`."
        )
    notes.append(f"Dropped {counted(len(names), 'donor')} with no data in some period: {listed(names, 60)}.")
    dropped = set(lacking)
    return [donor for donor in donors if donor not in dropped]
