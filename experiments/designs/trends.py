"""Ways in which units can move over time. Each is what some estimator assumes, and what others do not."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from ...solvers import Problem, Sample
from ...solvers.sample import Floats
from .design import Design, Draw, Streams
from .laws import normal_atoms

_LEVELS = np.array([-1.5, -0.5, 0.5, 1.5])  # the donors' means in period 0
_SLOPES = np.array([-0.15, -0.05, 0.05, 0.15])  # their own trends, where they have them
_WEIGHTS = np.array([0.1, 0.1, 0.3, 0.5])  # far from equal, so that the average donor is a poor control
_TREND = 0.25  # per period; common to all units
_APART, _NARROW = 2.0, 0.7  # the mean and standard deviation of a treated unit that is like no donor
_SHOCK_SD, _STRETCH = 0.2, 0.15


class _Normals(NamedTuple):
    """A mixture of normal laws."""

    shares: Floats
    means: Floats
    sds: Floats

    @classmethod
    def of(
        cls, means: Floats | list[float], sds: float | list[float] = 1.0, shares: Floats | None = None
    ) -> "_Normals":
        equal = np.full(len(means), 1 / len(means))
        return cls(equal if shares is None else shares, np.array(means), np.broadcast_to(sds, len(means)))

    def rows(self, rng: np.random.Generator, n: int) -> Floats:
        part = self.shares.cumsum()[:-1].searchsorted(rng.random(n), side="right")
        return self.means[part] + self.sds[part] * rng.standard_normal(n)

    def law(self) -> Sample:
        atoms = normal_atoms(2048)
        points = self.means[:, None] + self.sds[:, None] * atoms
        return Sample(points.ravel(), self.shares.repeat(len(atoms)))

    def moved(self, by: float, times: float = 1.0) -> "_Normals":
        return _Normals(self.shares, by + times * self.means, times * self.sds)


class Trends(Design):
    """Four normal donors, with means from -1.5 to 1.5 at first, and a treated unit.

    Args:
        scenario: How they move.
            "mixture": each donor has a trend of its own, and the treated unit is their mixture.
            "unit-trends": the donors are the same, and the treated unit is their average in quantiles.
            "common-trends": all move alike, and the treated unit is higher and narrower than any donor.
            "shocks": the same, and each unit's mean has a N(0, 0.04) shock in each period.
            "stretch": the same units, but each period multiplies all outcomes by a growing factor.
            "composition": half of each unit's rows keep its first law, and half follow a common trend.
        size: What treatment adds to the outcome.
    """

    name = "trends"

    scenario: Literal["mixture", "unit-trends", "common-trends", "shocks", "stretch", "composition"] = (
        "mixture"
    )
    size: float = Field(0.0, ge=-1e9, le=1e9)

    def draw(self, streams: Streams) -> Draw:
        def untreated(period: int) -> _Normals:
            return self._units(period, streams)[0]

        def observed(period: int) -> _Normals:
            return untreated(period).moved(self.size if period >= self.periods else 0.0)

        def problem(period: int) -> Problem:
            rng, (_, *donors) = streams.generator("sample", period), self._units(period, streams)
            return Problem(observed(period).rows(rng, self.n), [each.rows(rng, self.n) for each in donors])

        return Draw(
            self.make_panel(problem),
            _WEIGHTS if self.scenario == "mixture" else None,
            lambda period: untreated(period).law(),
            lambda period: observed(period).law(),
        )

    def _units(self, period: int, streams: Streams) -> list[_Normals]:
        """The laws without treatment, the treated unit's first."""
        trend = _TREND * period
        if self.scenario in ("mixture", "unit-trends"):
            means = _LEVELS + trend + _SLOPES * period
            mixed, averaged = _Normals.of(means, shares=_WEIGHTS), _Normals.of([float(_WEIGHTS @ means)])
            return [
                mixed if self.scenario == "mixture" else averaged,
                *(_Normals.of([mean]) for mean in means),
            ]
        first = [(_APART, _NARROW), *((level, 1.0) for level in _LEVELS.tolist())]
        if self.scenario == "composition":
            return [_Normals.of([mean, 2 * trend], [sd, 1.0]) for mean, sd in first]
        shock_sd = _SHOCK_SD if self.scenario == "shocks" else 0.0
        shocks = streams.generator("shocks", period).normal(0, shock_sd, len(first))
        times = 1 + _STRETCH * period if self.scenario == "stretch" else 1.0
        return [
            _Normals.of([mean], sd).moved(trend + shock, times)
            for (mean, sd), shock in zip(first, shocks, strict=True)
        ]
