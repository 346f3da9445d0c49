"""How numbered work is shared out: a fit spreads it over cores, and a study's worker does it all itself."""

from collections.abc import Callable
from typing import Protocol, TypeVar

Piece = TypeVar("Piece")


class Spread(Protocol):
    def __call__(
        self, noun: str, work: Callable[[range], list[Piece]], count: int, step: int = 1
    ) -> list[Piece]:
        """`work(numbers)` for all numbers below `count`, in order. Chunks are best multiples of `step`.

        `noun` is what a progress bar calls the pieces. `work` may be pickled.
        """


def in_process(noun: str, work: Callable[[range], list[Piece]], count: int, step: int = 1) -> list[Piece]:
    return work(range(count))
