"""Errors that stop a run although its input was sound. Whatever was committed stays."""


class RunError(RuntimeError):
    """The run cannot go on. The message names the cause and the remedy."""


class StoreError(RunError):
    """The results folder cannot be read or written."""
