"""What the sections of a spec have in common: mappings, grids, and errors that point to their line."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...common.errors import SettingError, suggest
from .checked import Cell
from .method import Method
from .yaml_file import Document, Keys

Built = TypeVar("Built", bound=Cell | Method)


class Point(NamedTuple):
    """The values that set one cell or method apart, and where in the spec each was written."""

    values: dict[str, Any]
    places: dict[str, Keys]


@contextlib.contextmanager
def within(document: Document, keys: Keys) -> Iterator[None]:
    """Point a bad setting to its place in this section."""
    try:
        yield
    except SettingError as error:
        raise document.error((*keys, error.key), error.problem) from None


def read_grid(document: Document, keys: Keys, written: Any, limit: int, what: str) -> dict[str, list[Any]]:
    grid = read_mapping(document, keys, written)
    grid |= {key: values.tolist() for key, values in grid.items() if isinstance(values, np.ndarray)}
    for key, values in grid.items():
        if not isinstance(values, list | tuple | range) or not values:
            raise document.error((*keys, key), "give a list of one or more values, as in [0.01, 0.02].")
    if (size := math.prod(map(len, grid.values()))) > limit:
        raise document.error(keys, f"this grid makes {size:,} {what}, and the limit is {limit:,}. Split it.")
    return grid


def grid_points(grid: dict[str, list[Any]], place: Keys) -> list[Point]:
    places = dict.fromkeys(grid, place)
    combinations = itertools.product(*grid.values())
    return [Point(dict(zip(grid, values, strict=True)), places) for values in combinations]


def build_points(
    document: Document, section: Keys, points: Iterable[Point], build: Callable[[dict[str, Any]], Built]
) -> tuple[Built, ...]:
    """The cell or method at each point. `section` is where the settings that do not vary were written."""
    built: dict[str, Built] = {}
    for values, places in points:
        try:
            item = build(values)
        except SettingError as error:
            raise document.error((*places.get(error.key, section), error.key), error.problem) from None
        if built.setdefault(item.name, item) is not item:
            place = next(iter(places.values()), section)
            raise document.error(place, f"{item.name} occurs twice. List each value once.")
    return tuple(built.values())


def read_mapping(document: Document, keys: Keys, written: Any) -> dict[str, Any]:
    if written is None and keys:
        return {}
    if not isinstance(written, Mapping):
        example = "" if keys else ", with at least `design` and `methods`"
        raise document.error(keys, f"expected `key: value` pairs{example}.")
    return {str(key): value for key, value in written.items()}


def refuse_unknown(document: Document, keys: Keys, written: dict[str, Any], known: Iterable[str]) -> None:
    for key in written:
        if key not in known:
            raise document.error((*keys, key), f"unknown key. {suggest(key, known)}")
