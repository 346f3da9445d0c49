"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from .sample import Floats, Sample

SolveStatus = Literal["ok", "unconverged", "failed"]


@dataclass(frozen=True)
class Shape:
    """All that a solver needs to know about a problem before it sees the data."""

    dimension: int
    donors: int
    treated_size: int
    donor_size: int  # summed over the donors


class Problem:
    """One period: the treated unit's sample and the donors' samples, each (n,) or (n, d), of any sizes."""

    __slots__ = ("donors", "treated")

    def __init__(
        self,
        treated: ArrayLike | Sample,
        donors: Sequence[ArrayLike | Sample] | Floats,
        treated_weights: ArrayLike | None = None,
        donor_weights: Sequence[ArrayLike | None] | Floats | None = None,
    ) -> None:
        if len(donors) == 0:
            raise InputError("a problem needs at least one donor")
        if donor_weights is None:
            donor_weights = [None] * len(donors)
        if len(donor_weights) != len(donors):
            raise InputError(f"donor_weights has {len(donor_weights)} entries for {len(donors)} donors")
        self.treated = _sample("the treated unit", treated, treated_weights)
        self.donors = tuple(
            _sample(f"donor {index + 1}", donors[index], donor_weights[index]) for index in range(len(donors))
        )
        for number, donor in enumerate(self.donors, start=1):
            if donor.dimension != self.treated.dimension:
                raise InputError(
                    f"donor {number} has {donor.dimension} outcomes but the treated unit has "
                    f"{self.treated.dimension}; give every unit the same columns"
                )

    @property
    def units(self) -> tuple[Sample, ...]:
        """The treated unit, then the donors."""
        return (self.treated, *self.donors)

    @property
    def shape(self) -> Shape:
        donor_size = sum(len(donor.mass) for donor in self.donors)
        return Shape(self.treated.dimension, len(self.donors), len(self.treated.mass), donor_size)


@dataclass(frozen=True, eq=False)
class Panel:
    """The same units over time: a problem for each period before treatment, and for each after."""

    pre: tuple[Problem, ...]
    post: tuple[Problem, ...] = ()

    def __post_init__(self) -> None:
        if not self.pre:
            raise InputError("a panel needs at least one period before treatment")
        if len({(len(each.donors), each.treated.dimension) for each in (*self.pre, *self.post)}) > 1:
            raise InputError("every period of a panel needs the same donors and the same outcomes")

    def with_samples(self, change: Callable[[Sample], Sample]) -> "Panel":
        """The panel with each sample changed, period by period and the treated unit first."""

        def changed(problems: tuple[Problem, ...]) -> tuple[Problem, ...]:
            return tuple(Problem(change(each.treated), list(map(change, each.donors))) for each in problems)

        return Panel(changed(self.pre), changed(self.post))


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer to one problem.

    `weights` (J,) sum to one whatever the status, and are negative only if the solver leaves the simplex.
    `objective` is the solver's true objective at them, or NaN where the samples are too large to compute it.
    `losses` is a thinned trace of the iterations. "unconverged" asks for more steps; "failed" means that the
    weights are not an estimate. `message` explains either.
    """

    weights: Floats
    objective: float
    status: SolveStatus = "ok"
    losses: Floats = field(default_factory=lambda: np.empty(0))
    message: str = ""


def _sample(unit: str, values: ArrayLike | Sample, weights: ArrayLike | None) -> Sample:
    if isinstance(values, Sample):
        if weights is not None:
            raise InputError(f"{unit}: a Sample carries its own weights; pass an array to give others")
        return values
    try:
        return Sample(values, weights)
    except InputError as error:
        raise InputError(f"{unit}: {error}") from None
