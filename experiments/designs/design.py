"""What every data-generating design offers."""

import functools
import inspect
import zlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from ...common.errors import InputError, SettingError
from ...common.settings import Settings
from ...solvers import Panel, Problem, Sample
from ...solvers.problem import Shape
from ...solvers.sample import Floats
from .. import limits
from .data_file import DataFile


@dataclass(frozen=True)
class Streams:
    """One replication's random numbers. Each use has its own label, so no use disturbs another.

    Args:
        seed: The study's.
        replication: The replication's number, from 0.
    """

    seed: int
    replication: int

    def generator(self, label: str, *indices: int) -> np.random.Generator:
        """A new generator, which gives the same numbers whenever it is asked for in the same way.

        Args:
            label: What the numbers are for, such as "sample".
            *indices: Whole numbers from 0 that tell such uses apart, such as the period.
        """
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

    Periods count from 0, through `panel.pre` and on through `panel.post`. What is not known is None.

    Args:
        panel: What the methods see.
        true_weights: The donors' weights (J,). They give the weights' bias, RMSE and coverage.
        untreated_law: For a period, the treated unit's law with no treatment and no outliers, as a large or
            finely discretised `Sample`. It gives the effects' bias, RMSE and coverage.
        treated_law: Likewise, its law under treatment. Without it, the true effect is taken to be zero.
        logged: Whether the outcomes are logs. The Gini and the 90/10 ratio are then those of the levels.
        also_treated: The draws of any further treated units. `Draw.together` fills it.
        absent_periods: How many of the design's `periods` precede the panel's first. Tables count them.
    """

    panel: Panel
    true_weights: Floats | None = None
    untreated_law: Callable[[int], Sample] | None = None
    treated_law: Callable[[int], Sample] | None = None
    logged: bool = False
    also_treated: tuple["Draw", ...] = ()
    absent_periods: int = 0

    @classmethod
    def together(cls, draws: Sequence["Draw"]) -> "Draw":
        """One replication with several treated units, which may start at different dates.

        Args:
            draws: One for each treated unit. Their panels have the same periods and the same donors, and
                each is split where its own unit's treatment starts.
        """
        first, *others = sorted(draws, key=lambda draw: len(draw.panel.pre))  # as a fit orders them
        return replace(first, also_treated=tuple(others))

    @property
    def units(self) -> tuple["Draw", ...]:
        """The draw of each treated unit, the earliest first."""
        return (self, *self.also_treated)


class Design(Settings):
    """A frozen bundle of settings that draws panels.

    To write one, subclass this and define `draw`. Annotated attributes are its settings. Set `donor_count`
    (4), `treated_count` (1) and `dimension` (1 outcome) as constants or properties if they differ.

    A design that needs a file declares a `DataFile` setting and a static `load`::

        class Wages(Design):
            data: DataFile
            column: str = "wage"

            @staticmethod
            def load(data: Path, column: str) -> Floats:
                return pl.read_parquet(data)[column].to_numpy()

    `load`'s parameters name the settings that it needs, and a `DataFile` arrives as a path, resolved from
    the spec's folder. It runs on the driver, once for all cells that agree on those settings, and may raise
    `InputError` or `SettingError`. `self.loaded` is its result, for `draw`, validators and properties such
    as `donor_count` and `dimension`. Never change it: cells share it. It is pickled and sent to each node
    once, where NumPy arrays are shared and read-only; nodes never see the file. The file's content, not its
    path, identifies the rows.

    Args:
        n: Observations for each unit and period.
        periods: How many periods come before treatment.
        post_periods: How many follow.
    """

    name: ClassVar[str]

    if TYPE_CHECKING:  # a subclass may give each as a constant or as a property

        @property
        def dimension(self) -> int: ...
        @property
        def donor_count(self) -> int: ...
        @property
        def treated_count(self) -> int: ...
        @property
        def discrete(self) -> bool: ...

    else:
        dimension: ClassVar[int] = 1
        donor_count: ClassVar[int] = 4
        treated_count: ClassVar[int] = 1
        discrete: ClassVar[bool] = False  # outcomes are whole numbers

    n: int = Field(300, ge=1, le=limits.SAMPLE_SIZE)
    periods: int = Field(3, ge=1, le=limits.PERIODS)
    post_periods: int = Field(1, ge=1, le=limits.PERIODS)

    @abstractmethod
    def draw(self, streams: Streams) -> Draw:
        """One replication's data, and the truth behind it.

        Args:
            streams: The only source of randomness that it may use.
        """

    def make_panel(self, problem: Callable[[int], Problem], delay: int = 0) -> Panel:
        """The panel with this design's numbers of periods.

        Args:
            problem: Gives a period's samples. It is called for 0, 1, ..., before treatment and on after it.
            delay: How many of the `post_periods` pass before this unit's treatment starts.
        """
        problems = tuple(map(problem, range(self.periods + self.post_periods)))
        return Panel(problems[: self.periods + delay], problems[self.periods + delay :])

    @property
    def shape(self) -> Shape:
        return Shape(self.dimension, self.donor_count, self.n, self.donor_count * self.n)

    @property
    def fitted_periods(self) -> set[int]:
        """The numbers of periods before treatment that a treated unit may have."""
        return {self.periods}

    @property
    def distinct_draws(self) -> int | None:
        """How many replications differ, if the data are fixed. A study computes no more than these."""
        return None

    @property
    def contaminated(self) -> bool:
        """Whether the treated unit's observed sample holds outliers."""
        return False

    @property
    def values_per_draw(self) -> int:
        return (
            self.n
            * self.dimension
            * (self.donor_count + self.treated_count)
            * (self.periods + self.post_periods)
        )

    @property
    def data_files(self) -> dict[str, DataFile]:
        return {key: value for key, value in self if isinstance(value, DataFile)}

    @property
    def loaded(self) -> Any:
        """What `load` made of the data files; None if there are none."""
        if not (files := self.data_files):
            return None
        key, file = next(iter(files.items()))
        load = getattr(type(self), "load", None)
        needed = _parameters(load) if load else ()
        if load is None or not set(files) <= set(needed) <= set(type(self).model_fields):
            rule = f"a static method `load({', '.join(files)}, ...)`, whose parameters all name settings"
            raise SettingError(key, f"to read this file, {type(self).__name__} needs {rule}.")
        try:
            return file.read_once(load, {name: getattr(self, name) for name in needed})
        except SettingError:
            raise
        except InputError as error:
            raise SettingError(key, str(error)) from None


def checked_draw(design: Design, streams: Streams) -> Draw:
    """The design's draw. One that belies the design's settings would be tabled wrongly, so it raises."""
    draw, name = design.draw(streams), type(design).__name__
    if not isinstance(draw, Draw) or not all(isinstance(unit.panel, Panel) for unit in draw.units):
        raise InputError(f"{name}.draw must return Draw(self.make_panel(problem), ...)")
    first = draw.panel.pre[0]
    drawn = {
        "donor_count": len(first.donors),
        "dimension": first.treated.dimension,
        "treated_count": len(draw.units),
    }
    if len(draw.panel.pre) not in design.fitted_periods:
        drawn["periods"] = len(draw.panel.pre)
    for key, count in drawn.items():
        if count != getattr(design, key):
            raise InputError(f"{name} has {key} = {getattr(design, key)}, but its panel has {count}")
    if draw.also_treated:
        _check_treated_together(draw, name)
    truth = draw.true_weights
    if truth is not None and (np.shape(truth) != (len(first.donors),) or not abs(sum(truth) - 1) < 1e-6):
        raise InputError(f"{name}'s true_weights need an entry for each donor, and a sum of one")
    return draw if truth is None else replace(draw, true_weights=np.asarray(truth, np.float64))


def _check_treated_together(draw: Draw, name: str) -> None:
    """Placebos and resamples of the donors serve all the treated units, so they must be the same donors."""
    first, *others = (
        [donor for problem in (*unit.panel.pre, *unit.panel.post) for donor in problem.donors]
        for unit in draw.units
    )
    for donors in others:
        if len(donors) != len(first) or not all(map(_is_same, first, donors)):
            raise InputError(f"{name}'s treated units need the same periods, and the same donors' samples")
    if not all(unit.panel.post for unit in draw.units):
        raise InputError(f"each of {name}'s treated units needs a period after its treatment starts")
    if len({(unit.untreated_law is None, unit.logged) for unit in draw.units}) > 1:
        raise InputError(
            f"{name} must give `untreated_law` and `logged` for all its treated units or for none"
        )


def _is_same(one: Sample, other: Sample) -> bool:
    return one is other or (np.array_equal(one.points, other.points) and np.array_equal(one.mass, other.mass))


@functools.cache
def _parameters(function: Callable[..., Any]) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)
