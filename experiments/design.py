"""What every data-generating design offers."""

import zlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import Field

from ..solvers import Panel, Sample
from ..solvers.problem import Shape
from ..solvers.sample import Floats
from ..solvers.settings import Settings
from . import limits


@dataclass(frozen=True)
class Streams:
    """One replication's random numbers. Each use has its own label, so no use disturbs another."""

    seed: int
    replication: int

    def generator(self, label: str, *indices: int) -> np.random.Generator:
        return np.random.Generator(np.random.PCG64(self._sequence(label, *indices)))

    def integer(self, label: str) -> int:
        """A 63-bit seed for code that makes its own generators."""
        return int(self._sequence(label).generate_state(1, np.uint64)[0]) >> 1

    def _sequence(self, label: str, *indices: int) -> np.random.SeedSequence:
        key = (self.replication, zlib.crc32(label.encode()), *indices)
        return np.random.SeedSequence(self.seed, spawn_key=key)


@dataclass(frozen=True, eq=False)
class Draw:
    """One replication's data, and the truth behind it.

    `untreated_law(period)` is the treated unit's law with no treatment and no contamination, finely
    discretised. Periods count from 0 through `panel.pre` and on through `panel.post`. `treated_law(period)`
    is its law under treatment, where treatment has an effect. What a design does not know is None.
    """

    panel: Panel
    true_weights: Floats | None = None
    untreated_law: Callable[[int], Sample] | None = None
    treated_law: Callable[[int], Sample] | None = None


class Design(Settings):
    """A frozen bundle of settings that draws panels."""

    name: ClassVar[str]
    dimension: ClassVar[int] = 1
    discrete: ClassVar[bool] = False  # outcomes are whole numbers

    n: int = Field(300, ge=1, le=limits.SAMPLE_SIZE)
    periods: int = Field(3, ge=1, le=limits.PERIODS)
    post_periods: int = Field(1, ge=1, le=limits.PERIODS)

    @property
    def shape(self) -> Shape:
        return Shape(self.dimension, self.donor_count, self.n, self.donor_count * self.n)

    @property
    def donor_count(self) -> int:
        return 4

    @property
    def contaminated(self) -> bool:
        """Whether the treated unit's observed sample holds outliers."""
        return False

    @property
    def values_per_draw(self) -> int:
        return self.n * self.dimension * (self.donor_count + 1) * (self.periods + self.post_periods)

    @abstractmethod
    def draw(self, streams: Streams) -> Draw: ...
