"""The `wdsc` command, as a benchmark runs it."""

import subprocess
import sys
import time

WDSC = [sys.executable, "-P", "-c", "from wdsc.cli import main; main()"]


def timed(*arguments: object, environment: dict[str, str] | None = None) -> float:
    """Seconds on the clock, from the start of the process to its end."""
    started = time.perf_counter()
    subprocess.run([*WDSC, *map(str, arguments)], env=environment, check=True, capture_output=True)
    return time.perf_counter() - started
