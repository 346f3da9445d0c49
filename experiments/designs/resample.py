"""A design that draws its panels from the user's own micro-data."""

import functools
import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from ...common.errors import InputError, SettingError
from ...common.warnings import Note, warn
from ...microdata import Reading
from ...microdata.cells import Rules
from ...microdata.options import as_text, as_texts
from ...microdata.population import Population, select_population
from ...solvers import Panel, Problem, Sample
from ...solvers.covariates import balanced, balanced_unit
from ...solvers.problem import Shape
from ...solvers.sample import Floats
from .. import limits
from .data_file import DataFile
from .design import Design, Draw, Streams
from .staggered import WithDelays


class Resample(WithDelays):
    """Each unit's rows in each period are its population, from which `n` are drawn by survey weight.

    The treated unit is the `mixture` of donors, or the real unit `treated`. With neither, it is a real unit
    picked anew in each replication, which is the placebo test's null. Treatment adds `size` to the first
    outcome ("shift"), or multiplies it, before any logarithm, by 1 + `size` ("scale").

    With `whole`, nothing is drawn: each cell is used as it is, and the replications treat every unit in turn.
    They do so from up to `origins` dates, `post_periods` apart, counted back from the end of the data. An
    origin is fitted on the `periods` before it, or on as few as `min_periods` where the data begin later.

    With several `delays`, that many real units are picked anew in each replication.

    With `covariates`, each panel is balanced as a fit's is, and the truth is that at a fixed composition.
    """

    name = "resample"

    data: DataFile
    unit: str
    time: str
    outcome: tuple[str, ...] = Field(min_length=1)
    weight: str | None = None
    covariates: tuple[str, ...] = ()
    codebook: DataFile | None = None
    reading: Reading = Reading()

    donors: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    first: str | None = None
    last: str | None = None
    log: bool = False
    nonpositive: Literal["refuse", "drop", "floor"] = "refuse"
    floor: float = Field(1.0, gt=0)
    incomplete: Literal["refuse", "drop"] = "refuse"

    mixture: dict[str, float] | None = None
    treated: str | None = None
    effect: Literal["shift", "scale"] = "shift"
    size: float = Field(0.0, ge=-1e12, le=1e12)

    whole: bool = False
    origins: int | None = Field(None, ge=1, le=limits.PERIODS)
    min_periods: int | None = Field(None, ge=1, le=limits.PERIODS)

    @staticmethod
    def load(
        data: Path,
        unit: str,
        time: str,
        outcome: tuple[str, ...],
        weight: str | None,
        covariates: tuple[str, ...],
        codebook: Path | None,
        reading: Reading,
        donors: tuple[str, ...],
        exclude: tuple[str, ...],
        first: str | None,
        last: str | None,
        log: bool,
        nonpositive: str,
        floor: float,
        incomplete: str,
        whole: bool,
    ) -> Population:
        from ...microdata.loading import load_microdata  # it loads polars, which actors do without

        if data.suffix.lower() == ".xml":  # the rows would be known by the codebook's content alone
            raise InputError("name the extract's data file here, and its .xml under codebook.")
        reading = reading.model_copy(update={"codebook": codebook and str(codebook)})
        rules = Rules(log, nonpositive, floor, incomplete)
        try:
            source = load_microdata(
                data,
                unit=unit,
                time=time,
                outcomes=outcome,
                weight=weight,
                covariates=covariates,
                named_units=donors,
                reading=reading,
            )
            population, notes = select_population(source, donors, exclude, (first, last), rules, whole=whole)
        except InputError as error:
            raise InputError(_with_keys(str(error))) from None
        for note in notes:
            warn(_with_keys(note), Note)
        return population

    @property
    def population(self) -> Population:
        population: Population = self.loaded
        return population

    @property
    def dimension(self) -> int:
        return len(self.outcome)

    @property
    def donor_count(self) -> int:
        return self._unit_count if self.mixture else self._unit_count - self.treated_count

    @property
    def shape(self) -> Shape:
        """Of whole cells, the hardest: with the largest unit as the treated one."""
        if not self.whole:
            return super().shape
        sizes = np.sort(np.max([[len(law.mass) for law in laws] for laws in self.population.laws], axis=0))
        return Shape(self.dimension, self.donor_count, int(sizes[-1]), int(sizes[:-1].sum()))

    @property
    def values_per_draw(self) -> int:
        if not self.whole:
            return super().values_per_draw
        shape = self.shape
        return (shape.treated_size + shape.donor_size) * self.dimension * (self.periods + self.post_periods)

    @property
    def windows(self) -> list[range]:
        """The data's periods that each origin uses, the fitted and the treated. The latest comes first."""
        length, available = self.periods + self.post_periods, len(self.population.laws)
        if self.origins is None:
            return [range(length)] if length <= available else []
        shortest = (self.min_periods or self.periods) + self.post_periods
        ends = range(available, shortest - 1, -self.post_periods)[: self.origins]
        return [range(max(end - length, 0), end) for end in ends]

    @property
    def fitted_periods(self) -> set[int]:
        return {len(window) - self.post_periods + delay for window in self.windows for delay in self.delays}

    @property
    def distinct_draws(self) -> int | None:
        if not self.whole or self.treated_count > 1:
            return None
        return (self._unit_count if self.treated is None else 1) * len(self.windows)

    def draw(self, streams: Streams) -> Draw:
        if self.whole:
            return self._whole_draw(streams)
        if self.mixture:
            return self._resampled_draw(streams, self._mixture_shares(), range(self._unit_count), delay=0)
        treated, alone = self._treated_units(streams), np.eye(self._unit_count)
        donors = [unit for unit in range(self._unit_count) if unit not in treated]
        starts = zip(treated, self.delays, strict=True)
        return Draw.together(
            [self._resampled_draw(streams, alone[unit], donors, delay) for unit, delay in starts]
        )

    @property
    def _unit_count(self) -> int:
        return len(self.population.units.codes)

    def _treated_units(self, streams: Streams) -> Sequence[int]:
        if self.treated is not None:
            return [self._find("treated", self.treated)]
        if self.distinct_draws:
            return [streams.replication % self._unit_count]
        return self.random_units(streams, self._unit_count)

    def _whole_draw(self, streams: Streams) -> Draw:
        """The truth is the treated unit's own sample, so an error includes that sample's noise."""
        treated, windows = self._treated_units(streams), self.windows
        turns = (self.distinct_draws or len(windows)) // len(windows)  # the replications at one origin
        window = windows[streams.replication // turns % len(windows)]
        fitted = len(window) - self.post_periods
        by_unit = zip(*(self.population.samples[period] for period in window), strict=True)
        cells = [balanced_unit(own, fitted) for own in by_unit]
        donors = list(zip(*(own for unit, own in enumerate(cells) if unit not in treated), strict=True))

        def of_unit(unit: int, delay: int) -> Draw:
            start = fitted + delay

            def treated_law(period: int) -> Sample:
                return cells[unit][period] if period < start else self._with_effect(cells[unit][period])

            problems = tuple(Problem(treated_law(period), row) for period, row in enumerate(donors))
            panel = Panel(problems[:start], problems[start:])
            untreated_law, absent = cells[unit].__getitem__, self.periods - fitted
            return Draw(panel, None, untreated_law, treated_law, self.log, absent_periods=absent)

        return Draw.together(list(map(of_unit, treated, self.delays)))

    def _resampled_draw(self, streams: Streams, shares: Floats, donors: Sequence[int], delay: int) -> Draw:
        """Of one treated unit. `shares` say how much of it each real unit makes up."""
        laws, sources, start = self.population.laws, np.flatnonzero(shares), self.periods + delay

        def problem(period: int) -> Problem:
            rng = streams.generator("sample", period)
            picks, own, *levels = rng.random((len(shares) + 2, self.n))
            if self.treated_count > 1:  # their samples must be independent
                own = levels[sources[0]]
            component = shares[sources].cumsum()[:-1].searchsorted(picks, side="right")
            parts = [laws[period][unit].quantiles(own[component == k]) for k, unit in enumerate(sources)]
            pool = [self._sample(laws[period][unit].quantiles(levels[unit])) for unit in donors]
            untreated = self._sample(np.concatenate(parts))
            return Problem(untreated if period < start else self._with_effect(untreated), pool)

        def population(period: int) -> Sample:
            points = np.concatenate([laws[period][unit].points for unit in sources])
            mass = np.concatenate([shares[unit] * laws[period][unit].mass for unit in sources])
            return self._sample(points, mass)

        @functools.cache
        def at_fixed_composition() -> Sequence[Sample]:
            return balanced_unit(list(map(population, range(self.periods + self.post_periods))), self.periods)

        def untreated_law(period: int) -> Sample:
            return at_fixed_composition()[period] if self.covariates else population(period)

        def treated_law(period: int) -> Sample:
            return untreated_law(period) if period < start else self._with_effect(untreated_law(period))

        # A balanced mixture is not quite the same mixture of the balanced donors.
        truth = shares if self.mixture and not self.covariates else None
        drawn = balanced(self.make_panel(problem))
        panel = self.make_panel((*drawn.pre, *drawn.post).__getitem__, delay)
        return Draw(panel, truth, untreated_law, treated_law, self.log)

    def _sample(self, points: Floats, mass: Floats | None = None) -> Sample:
        covariates = points[:, self.dimension :] if self.covariates else None
        return Sample(points[:, : self.dimension], mass, covariates=covariates)

    def _mixture_shares(self) -> Floats:
        shares = np.zeros(self._unit_count)
        for name, share in (self.mixture or {}).items():
            shares[self._find("mixture", name)] += share
        return shares / math.fsum(shares)

    def _find(self, key: str, name: str) -> int:
        units = self.population.units
        try:
            return units.find(name, "the unit")
        except InputError as error:
            raise SettingError(key, f"{error} Only the units kept as donors count.") from None

    def _with_effect(self, untreated: Sample) -> Sample:
        points = untreated.observations[0].copy()
        if self.effect == "shift":
            points[:, 0] += self.size
        elif self.log:
            points[:, 0] += math.log1p(self.size)
        else:
            points[:, 0] *= 1 + self.size
        return untreated.with_outcomes(points)

    @field_validator("unit", "time", "weight", "first", "last", "treated", mode="before")
    @classmethod
    def _one_as_text(cls, value: Any) -> Any:
        return as_text(value)

    @field_validator("outcome", "covariates", "donors", "exclude", mode="before")
    @classmethod
    def _many_as_text(cls, value: Any) -> Any:
        return as_texts(value)

    @field_validator("donors", "exclude")
    @classmethod
    def _in_one_order(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(set(names)))

    @model_validator(mode="before")
    @classmethod
    def _with_the_codebook_beside(cls, given: Any, info: ValidationInfo) -> Any:
        """The reader would find it anyway. As a setting, it is part of what identifies the rows."""
        from ...microdata.formats.ipums import codebook_beside  # it loads polars, which actors do without

        if isinstance(data := given.get("data"), str | os.PathLike) and given.get("codebook") is None:
            folder = info.context.path if info.context else Path()
            return given | {"codebook": codebook_beside((folder / os.path.expanduser(data)).absolute())}
        return given

    @field_validator("reading", mode="before")
    @classmethod
    def _reading_options(cls, value: Any) -> Any:
        try:
            reading = Reading.build(value) if isinstance(value, Mapping) else value
        except SettingError as error:
            raise SettingError("reading", str(error)) from None
        if getattr(reading, "codebook", None):
            raise SettingError("reading", "give the codebook beside data, under the key codebook.")
        return reading

    @field_validator("mixture", mode="before")
    @classmethod
    def _names_as_text(cls, value: Any) -> Any:
        return {as_text(name): value[name] for name in value} if isinstance(value, Mapping) else value

    @field_validator("mixture")
    @classmethod
    def _on_the_simplex(cls, value: dict[str, float] | None) -> dict[str, float] | None:
        if value is None:
            return None
        if min(value.values(), default=0) < 0 or abs(sum(value.values()) - 1) > 1e-6:
            raise ValueError("the weights should be zero or more, and sum to 1")
        return dict(sorted(value.items()))

    @model_validator(mode="after")
    def _fits_the_data(self) -> Self:
        if self.mixture and self.treated is not None:
            raise SettingError("treated", "give either a real treated unit or a mixture, not both.")
        if self.treated_count > 1 and (self.mixture or self.treated is not None):
            raise SettingError(
                "delays", "several treated units are picked at random. Drop `mixture` and `treated`."
            )
        if self.effect == "scale" and self.size <= -1:
            raise SettingError("size", "the outcome is multiplied by 1 + size, so it should be above -1.")
        if not 1 <= self.donor_count <= limits.DONORS:
            problem = f"there are {self.donor_count:,}, and there should be from 1 to {limits.DONORS}."
            raise SettingError("donors", problem)
        self._check_whole()
        if not self.windows:
            problem = f"with post_periods that makes {(self.min_periods or self.periods) + self.post_periods}"
            key = "min_periods" if self.min_periods else "periods"
            raise SettingError(key, f"{problem}, but the data gives only {len(self.population.laws)}.")
        if self.mixture:  # refuse a name that is not a unit's
            self._mixture_shares()
        elif self.treated is not None:
            self._find("treated", self.treated)
        return self

    def _check_whole(self) -> None:
        if self.whole and self.mixture:
            raise SettingError("mixture", "a mixture is drawn, and `whole` draws nothing. Drop one of them.")
        if self.whole and self.n != Design.model_fields["n"].default:
            raise SettingError("n", "with `whole`, each cell keeps its own rows. Drop this key.")
        if self.origins and not self.whole:
            raise SettingError("origins", "this needs `whole: true`.")
        if self.min_periods and not (self.origins and self.min_periods <= self.periods):
            raise SettingError("min_periods", "this needs `origins`, and may be at most `periods`.")


def _with_keys(message: str) -> str:
    """The readers name their options as Python's keywords. A spec has some of them under `reading`."""

    def key(mention: re.Match[str]) -> str:
        name, value = mention[1], mention[2] and mention[2].strip("'").replace("True", "true")
        if name not in Resample.model_fields and name in Reading.model_fields:
            name = f"reading.{name}"
        return f"{name} {value}" if value else name

    return re.sub(r"`(\w+)(?:=([^`]+))?`", key, message)
