"""The errors that a user may meet. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable

_MOST_CHOICES = 20


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class SettingError(InputError):
    """A bad setting. `key` lets a spec reader point to the line."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}"


class RunError(RuntimeError):
    """The run cannot go on, although its input was sound. Whatever was committed stays."""


class StoreError(RunError):
    """The results folder cannot be read or written."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence with the valid choice nearest to `word`. Then all of them, or the nearest of too many."""
    names, typed = sorted(choices), str(word).lower()
    containing = [name for name in names if typed in name.split("_")]  # as "effect_rmse" does "rmse"
    nearest = (
        difflib.get_close_matches(typed, names, n=1, cutoff=0.8)
        or difflib.get_close_matches(typed, containing, n=1, cutoff=0)
        or difflib.get_close_matches(typed, names, n=1, cutoff=0.4)
    )
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    if len(names) > _MOST_CHOICES:
        names = [*sorted(difflib.get_close_matches(typed, names, n=_MOST_CHOICES, cutoff=0)), "..."]
    return f"{guess}Valid choices: {', '.join(names) or 'none'}."
