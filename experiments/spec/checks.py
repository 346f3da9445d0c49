"""What must hold of a spec beyond each setting's own rules."""

import itertools
from collections.abc import Iterator

from ...common.errors import InputError, SettingError
from ...common.settings import Settings
from ...common.warnings import Note, WdscWarning, warn
from ...solvers.distances.sliced import MANY_OUTCOMES, needs_slicing
from ...solvers.distances.transport import has_distance
from ...solvers.problem import Shape
from .. import limits
from ..designs.data_file import DataFile
from ..designs.design import Design
from ..measures.precision import Offer, Precision
from ..measures.registry import DISTANCE_MEASURES
from .checked import NO_GRID, Cell, Method, Spec
from .scored import Scored
from .yaml_file import Document, Keys

_SLICED = (
    f"its placebo test uses sliced W1 in cells with {MANY_OUTCOMES} outcomes or more, where exact W1 is "
    "mostly noise, and in those with too many rows for it."
)
_OWN_LEVEL = (
    "`level` is its plug-in's own setting, so its placebo and bootstrap intervals follow `interval_level`, "
    "which is 0.95 by default."
)


def check_name(document: Document, keys: Keys, name: str) -> None:
    if not name.strip() or not name.isprintable() or len(name) > limits.NAME_LENGTH:
        rule = f"a name needs 1 to {limits.NAME_LENGTH} printable characters"
        raise document.error(keys[:1], f"{name[:120]!r} is not valid: {rule}.")


def check_stored_form(settings: Settings) -> None:
    """A plug-in's settings must mean the same when they are read back, as `replay` reads them."""
    for key, value in settings:
        if isinstance(value, DataFile) and not isinstance(settings, Design):
            raise SettingError(key, "only a design can have a data file.")
    stored, again = settings.model_dump(mode="json"), settings.build(dict(settings)).model_dump(mode="json")
    for key, value in stored.items():
        if value != again[key]:
            problem = "its validator changes a value that it has made. Convert it where it is used."
            raise SettingError(key, problem)


def check_total_size(document: Document, pairs: int, replications: int) -> None:
    for size, limit, key, what in (
        (pairs, limits.PAIRS, "grid", "cells x methods"),
        (pairs * replications, limits.ROWS, "replications", "cells x methods x replications"),
    ):
        if size > limit:
            raise document.error((key,), f"{what} is {size:,}, and the limit is {limit:,}. Split the study.")


def note_distinct_draws(spec: Spec) -> None:
    """Say so if `replications` leaves out some of a fixed panel's draws, or exceeds them."""
    counts = [cell.design.distinct_draws for cell in spec.cells]
    most = max(count or 0 for count in counts)
    if spec.replications < most:
        message = f"{spec.replications:,} replications use only the first of the design's {most:,} draws"
        warn(f"{message}, and so only some of its units or origins. Leave `replications` out.", Note)
    elif spec.replications > most > 0:
        warn(f"the design has only {most:,} distinct draws, so its cells stop there.", Note)


def check_defined(document: Document, cells: tuple[Cell, ...], methods: tuple[Method, ...]) -> None:
    """Refuse a method that is undefined on a cell, and warn of one that is unwise there."""
    kinds = {
        (design.shape, periods, design.treated_count): cell
        for cell, design in ((cell, cell.design) for cell in cells)
        for periods in sorted(design.fitted_periods)
    }
    remarks: dict[str, type[WdscWarning]] = {}
    for method, ((shape, periods, treated), cell) in itertools.product(methods, kinds.items()):
        try:
            _check_pair(method, shape, periods, treated)
        except InputError as error:
            key, problem = method.key, str(error)
            if isinstance(error, SettingError):
                key, problem = error.key, error.problem
            where = f"on the {cell.settings['name']} design"
            if cell.name != NO_GRID:
                where += f" at {cell.name}"
            raise document.error(("methods", method.family, key), f"{where}, {problem}") from None
        for remark, category in _remarks(method, shape):
            remarks[f"method {method.family!r}: {remark}"] = category
    for remark, category in remarks.items():
        warn(remark, category)


def _remarks(method: Method, shape: Shape) -> Iterator[tuple[str, type[WdscWarning]]]:
    for warning in method.solver.doubts_about(shape) if method.solver else ():
        yield warning, WdscWarning
    if method.procedure.placebo and method.procedure.distance == "auto" and is_sliced(shape):
        yield _SLICED, Note
    level = method.procedure.level
    if dict(method.named).get("level", level) != level and method.has_refits:
        yield _OWN_LEVEL, Note


def is_sliced(shape: Shape) -> bool:
    """Whether the placebo test's `distance: auto` means sliced W1."""
    return shape.dimension > 1 and needs_slicing(shape)


def _check_pair(method: Method, shape: Shape, periods: int, treated: int) -> None:
    # A design's units all have one shape, so this holds for every placebo too.
    method.estimator.check(shape, periods)
    procedure = method.procedure
    if procedure.bands and shape.dimension > 1:
        raise SettingError(
            "bands", f"bands need one outcome, and there are {shape.dimension}. Drop this key."
        )
    if procedure.placebo and treated > 1 and shape.donors < 2:
        raise SettingError("placebo", "placebos for several treated units need at least two donors.")
    if procedure.placebo and procedure.distance == "exact" and not has_distance(shape):
        raise SettingError(
            "distance", "the samples are too large for exact distances. Use sliced, or lower n."
        )


def check_precision(
    precision: Precision, methods: tuple[Method, ...], cells: tuple[Cell, ...], axes: tuple[str, ...]
) -> None:
    if any(cell.design.distinct_draws for cell in cells):
        raise SettingError(
            "mcse", "this design has a fixed set of draws, and all are used. Drop `precision`."
        )
    if methods[0].distances == "none" and precision.measure in DISTANCE_MEASURES:
        raise SettingError("measure", "`distances: none` leaves this out. Drop that key.")
    own = [measure.name for measure in methods[0].measures]
    donors = min(cell.design.shape.donors for cell in cells)
    offers = {method.name: method.offers for method in methods}
    scored = methods[0].scored
    periods = set.intersection(*(set(_single_periods(cell.design, scored)) for cell in cells))
    precision.check(Offer(offers, own, scored.names, periods, axes, donors))


def _single_periods(design: Design, scored: Scored) -> range:
    """The event times, or the treated periods' numbers, for which effects are scored one by one."""
    if design.treated_count > 1:
        return range(design.post_periods)
    if not scored.by_period:
        return range(0)
    return range(design.periods + 1, design.periods + design.post_periods + 1)
