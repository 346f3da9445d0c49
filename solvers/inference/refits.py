"""Fitting the estimator again to other panels, in batches that fill its solver and are bounded in memory."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Protocol, TypeVar

from ..effects.comparison import Comparison
from ..estimators.spreading import Spread
from ..problem import Panel

Kept = TypeVar("Kept", covariant=True)

BLOCK_PANELS = 64  # refitted panels held at a time, unless the estimator needs more to fill its batch
BLOCK_VALUES = 10_000_000  # and never more than this many rows' values, beyond one refit's


class Refit(Protocol[Kept]):
    """One placebo, draw or other piece of work. It depends on nothing but itself, so any core may do it."""

    @property
    def originals(self) -> Sequence[Comparison]:
        """What it fits again: one comparison, or one for each unit of a pool."""

    def panels(self) -> Sequence[tuple[Panel, int]]:
        """For each of the originals, the panel to fit in its place and the seed. Empty if none is needed."""

    def measure(self, refitted: Sequence[Comparison]) -> Kept:
        """The little that is kept."""


def run_refits(noun: str, refits: Sequence[Refit[Kept]], spread: Spread) -> list[Kept]:
    if not refits:
        return []
    first = refits[0].originals[0]
    capacity = _capacity(first)
    step = capacity // math.gcd(capacity, first.estimator.batch_problems(len(first.panel.pre)))
    return spread(noun, functools.partial(_run_some, refits), len(refits), step)


def _run_some(refits: Sequence[Refit[Kept]], numbers: range) -> list[Kept]:
    chosen = refits[numbers.start : numbers.stop]
    return [kept for block in _blocks(chosen) for kept in _run_block(block)]


def _blocks(refits: Sequence[Refit[Kept]]) -> Iterator[Sequence[Refit[Kept]]]:
    for _, group in itertools.groupby(refits, lambda refit: id(refit.originals[0].estimator)):
        alike = list(group)
        originals = alike[0].originals
        cells = (unit for each in originals for problem in each.problems for unit in problem.units)
        values = sum(cell.observations[0].size for cell in cells)
        wanted = max(BLOCK_PANELS, _capacity(originals[0])) // len(originals)
        size = max(1, min(wanted, BLOCK_VALUES // values))
        for start in range(0, len(alike), size):
            yield alike[start : start + size]


def _run_block(block: Sequence[Refit[Kept]]) -> Iterator[Kept]:
    first, by_refit = block[0].originals[0], [refit.panels() for refit in block]
    seeded = [each for panels in by_refit for each in panels]
    fitted, seeds = [Panel(panel.pre) for panel, _ in seeded], [seed for _, seed in seeded]
    estimates = iter(first.estimator.fit(fitted, seeds, first.device) if seeded else ())
    for refit, panels in zip(block, by_refit, strict=True):
        changed = zip(refit.originals, panels, strict=False)
        yield refit.measure([original.refitted(panel, next(estimates)) for original, (panel, _) in changed])


def _capacity(comparison: Comparison) -> int:
    return comparison.estimator.batch_capacity(comparison.panel.pre[0].shape, comparison.device)
