"""Progress on standard error: a bar on a terminal, plain lines in a log."""

import contextlib
import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Column
from rich.text import Text

from .text import counted, printable

SHORTEST_PAUSE, LONGEST_PAUSE = 5.0, 60.0  # between lines of a log


class Display:
    def __init__(self, *, visible: bool, noun: str = "rows") -> None:
        self._visible, self._noun = visible, noun
        self._bar: Progress | None = None
        self._line = ""
        self._has_had_workers = False
        self._noted: set[str] = set()
        self._started = self._printed = time.monotonic()

    def note(self, message: str) -> None:
        """Say what is happening. Doubts and assumptions go through `warn` instead."""
        message = printable(message, keep="\n")
        # A closed terminal or pipe must not end a run.
        with contextlib.suppress(OSError):
            if self._bar:
                self._bar.console.print(Text(message), soft_wrap=True)
            elif self._visible:
                print(message, file=sys.stderr, flush=True)

    def note_once(self, message: str) -> None:
        if message not in self._noted and len(self._noted) < 1000:
            self._noted.add(message)
            self.note(message)

    def update(
        self,
        *,
        done: int,
        total: int,
        failed: int | None,
        rate: float,
        seconds_left: float | None,
        actors: int,
    ) -> None:
        left = "-:--:--" if seconds_left is None else timedelta(seconds=round(seconds_left))
        speed = f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
        if actors:
            self._has_had_workers = True
            workers = counted(actors, "worker")
        else:
            workers = "waiting for workers" if self._has_had_workers else "no worker yet"
        failures = "" if failed is None else f"{failed:,} failed, "
        self._line = f"{done:,}/{total:,} {self._noun}, {speed}/s, {left} left, {failures}{workers}"
        if self._visible and sys.stderr.isatty():
            self._draw(done, total)
            return
        now = time.monotonic()
        if now - self._printed >= min(max(SHORTEST_PAUSE, (now - self._started) / 20), LONGEST_PAUSE):
            self._printed = now
            self._print_line()

    def close(self) -> None:
        if self._bar:
            with contextlib.suppress(OSError):
                self._bar.stop()
            self._bar = None
        elif self._line:
            self._print_line()

    def _print_line(self) -> None:
        self.note(f"[{timedelta(seconds=round(time.monotonic() - self._started))}] {self._line}")
        self._line = ""

    def _draw(self, done: int, total: int) -> None:
        if self._bar is None:
            columns = BarColumn(None), TextColumn("{task.description}", table_column=Column(no_wrap=True))
            self._bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, expand=True)
            self._bar.add_task("", total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=total, description=self._line)
