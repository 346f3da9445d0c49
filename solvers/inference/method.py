"""What every method of inference offers. Storage, scoring and display know the methods by this alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

from ..effects.comparison import Compared
from ..effects.effects import Bounds
from ..estimators.estimator import Estimator
from ..estimators.spreading import Spread, in_process
from ..problem import Panel, SolveStatus
from ..sample import Floats
from .distance import DistanceChoice


class Bands(NamedTuple):
    """Intervals with the effects' shape. `band_*` hold a whole curve, and are NaN off one."""

    lower: Floats
    upper: Floats
    band_lower: Floats
    band_upper: Floats


@dataclass(frozen=True)
class InferenceOptions:
    """What a fit or a study's method asks for. The draws are for the weights' intervals and the effects'."""

    level: float = 0.95
    placebo: bool = False
    placebo_test: bool = True  # beside the placebos' intervals
    rounded_placebos: bool = False  # whether an estimator may round a large panel's outcomes for them
    treated_in_pool: bool = True
    distance: DistanceChoice = "auto"
    weight_draws: int = 0
    effect_draws: int = 0


@dataclass(frozen=True, eq=False)
class Finding:
    """What one method found out about one treated unit, or about a pool of them.

    Attributes:
        bounds: Intervals for the effects, if it gives any and did not fail.
        status: The worst over its refits.
        message: Why the status is not "ok".
        columns: Its other results, under their names in a study's rows, such as "p_value".
        notes: What a reader of its intervals should know.
        detail: The method's own account, such as a `Placebo`.
        parts: A finding for each of the subject's `parts`.
    """

    bounds: Bounds | None = None
    status: SolveStatus = "ok"
    message: str = ""
    columns: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    detail: Any = None
    parts: tuple["Finding", ...] = ()


@dataclass(frozen=True)
class Inference:
    """To add one, subclass this, give it a `name`, define `bounds` or `run`, and list it in the registry.

    A study and a fit both call `run`, so a coverage study measures exactly what a fit reports.

    Attributes:
        name: Its key among an `Effects`' intervals.
        label: Its intervals' name in tables and legends. By default, `name`.
        title: How a message about its failure names it. By default, from `label`.
        prefix: Starts the names of its columns. By default, `name` and an underscore.
        note: Under a table, it says what the intervals allow for.
        covers: The same in a few words, if they allow for less than a reader would assume.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    title: ClassVar[str]
    prefix: ClassVar[str]
    note: ClassVar[str] = ""
    covers: ClassVar[str] = ""

    options: InferenceOptions = field(default_factory=InferenceOptions)

    def __init_subclass__(cls) -> None:
        own = vars(cls)
        if "name" in own:
            cls.label, cls.prefix = own.get("label", cls.name), own.get("prefix", f"{cls.name}_")
            cls.title = own.get("title", f"{cls.label} intervals")

    @classmethod
    def requested(cls, options: InferenceOptions) -> Self | None:
        """The method, if these options ask for it."""
        return cls(options)

    def check(self, estimator: Estimator, panels: Sequence[Panel]) -> None:
        """Raise an `InputError` now if it would be undefined. There is a panel for each treated unit."""

    def refits(self, donors: int) -> int:
        """How many more panels than a treated unit's own it fits."""
        return 0

    def bounds(self, subject: Compared) -> Bounds | None:
        """For a method that needs no refits."""
        return None

    def run(self, subjects: Sequence[Compared], spread: Spread = in_process) -> list[Finding]:
        """A finding for each subject. Their refits may share batches, which changes no result."""
        return [
            Finding(self.bounds(subject), parts=tuple(self.run(subject.parts, spread)))
            for subject in subjects
        ]
