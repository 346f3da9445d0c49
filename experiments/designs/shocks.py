"""A panel on which intervals are hard to get right: units differ in size, and each has shocks of its own."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.errors import SettingError
from ...solvers import Problem, Sample
from ...solvers.problem import Shape
from ...solvers.sample import Floats
from .. import limits
from .design import Draw, Streams
from .laws import normal_atoms
from .staggered import WithDelays

_TREND = 0.1  # per period; common to all units
_UNIT_SPREAD = 0.1  # the standard deviation of the units' log standard deviations


class Shocks(WithDelays):
    r"""Log incomes with a common factor, unit-by-period shocks and unequal cells.

    Unit $i$ in period $t$ is normal with mean $a_i + 0.1 t + b_i f_t + e_{it}$, and with a standard deviation
    whose log is $s_i + u_{it}$. Here $b_i$ is U(0, 1), $s_i$ is N(0, 0.01), and the rest are normal too. The
    truth is the treated unit's own law, shock included, so no estimator can be free of error.

    Args:
        n: The smallest unit's rows in each period.
        size_ratio: The largest unit has this many times `n`. Sizes between are evenly spaced in logs.
        donors: How many units are never treated.
        treated: A "random" unit, the "smallest", the "largest", the most "outlying" in $a_i$, or the one that
            is "shocked" the worst in the first treated period.
        delays: For each treated unit, how many of the `post_periods` pass before it starts.
        level_sd: Of $a_i$.
        factor_sd: Of $f_t$.
        shock_sd: Of $e_{it}$. That of $u_{it}$ is half of it.
        persistence: The correlation of a unit's shocks from one period to the next. They are AR(1).
        size: What treatment adds to the first outcome.
        outcomes: How many independent outcomes there are. With several, the untreated law is not given.
    """

    name = "shocks"

    n: int = Field(100, ge=1, le=limits.SAMPLE_SIZE)
    size_ratio: float = Field(40.0, ge=1)
    donors: int = Field(39, ge=1, le=limits.DONORS)
    treated: Literal["random", "smallest", "largest", "outlying", "shocked"] = "random"
    level_sd: float = Field(0.3, ge=0, le=10)
    factor_sd: float = Field(0.3, ge=0, le=10)
    shock_sd: float = Field(0.05, ge=0, le=2)
    persistence: float = Field(0.0, ge=0, le=1)
    size: float = Field(0.0, ge=-100, le=100)
    outcomes: int = Field(1, ge=1, le=100)

    @property
    def donor_count(self) -> int:
        return self.donors

    @property
    def dimension(self) -> int:
        return self.outcomes

    @property
    def rows(self) -> list[int]:
        """Each unit's, from the smallest up."""
        ratios = np.geomspace(1, self.size_ratio, self.donors + self.treated_count)
        return [round(self.n * ratio) for ratio in ratios]

    @property
    def shape(self) -> Shape:
        """The hardest: with the largest unit as the treated one, as it is for one of the placebos."""
        return Shape(self.outcomes, self.donors, self.rows[-1], sum(self.rows[-1 - self.donors : -1]))

    @property
    def values_per_draw(self) -> int:
        return sum(self.rows) * self.outcomes * (self.periods + self.post_periods)

    def draw(self, streams: Streams) -> Draw:
        rows = self.rows
        cells = (len(rows), self.outcomes)
        levels, spreads = streams.generator("units").standard_normal((2, *cells))
        loadings = streams.generator("loadings").random(cells)

        def innovations(period: int) -> Floats:
            return streams.generator("shocks", period).standard_normal((2, *cells))

        history = [innovations(0)]

        def shocks(period: int) -> Floats:
            while len(history) <= period:
                new = math.sqrt(1 - self.persistence**2) * innovations(len(history))
                history.append(self.persistence * history[-1] + new)
            return history[period]

        def moments(period: int) -> tuple[Floats, Floats]:
            factor = self.factor_sd * streams.generator("factor", period).standard_normal(self.outcomes)
            to_mean, to_spread = self.shock_sd * shocks(period)
            means = self.level_sd * levels + _TREND * period + loadings * factor + to_mean
            return means, np.exp(_UNIT_SPREAD * spreads + to_spread / 2)

        def sample(period: int) -> list[Floats]:
            rng = streams.generator("sample", period)
            return [
                mean + sd * rng.standard_normal((count, self.outcomes))
                for mean, sd, count in zip(*moments(period), rows, strict=True)
            ]

        most_suited_first = {
            "random": self.random_units(streams, len(rows)),
            "smallest": range(len(rows)),
            "largest": range(len(rows))[::-1],
            "outlying": np.argsort(-np.abs(levels[:, 0] - levels[:, 0].mean()), kind="stable").tolist(),
            "shocked": shocks(self.periods)[0, :, 0].argsort().tolist(),
        }[self.treated]
        treated = most_suited_first[: self.treated_count]
        samples = [sample(period) for period in range(self.periods + self.post_periods)]
        donors = [[Sample(each) for unit, each in enumerate(row) if unit not in treated] for row in samples]

        def of_unit(unit: int, delay: int) -> Draw:
            def effect(period: int) -> float:
                return self.size if period >= self.periods + delay else 0.0

            def problem(period: int) -> Problem:
                own = samples[period][unit].copy()
                own[:, 0] += effect(period)
                return Problem(own, donors[period])

            def law(period: int, shift: float = 0.0) -> Sample:
                means, sds = moments(period)
                return Sample(means[unit, 0] + shift + sds[unit, 0] * normal_atoms(2048))

            panel = self.make_panel(problem, delay)
            if self.outcomes > 1:
                return Draw(panel, logged=True)
            return Draw(panel, None, law, lambda period: law(period, effect(period)), logged=True)

        return Draw.together(list(map(of_unit, treated, self.delays)))

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        if self.n * self.size_ratio > limits.SAMPLE_SIZE:
            problem = f"the largest unit has n times this many rows, and the limit is {limits.SAMPLE_SIZE:,}."
            raise SettingError("size_ratio", problem)
        return self
