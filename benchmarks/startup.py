"""What a newcomer waits for: a first run, a later one, the whole demo and its report."""

import os
import statistics
import tempfile
from pathlib import Path

from .command import timed

ROUNDS = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(scratch, "kernels"))}

        def run(name: str, *options: object) -> float:
            return timed("run", "demo", "--out", Path(scratch, name), *options, environment=environment)

        def round_(number: int) -> dict[str, float]:
            return {
                "Two replications, once compiled": run(f"tiny-{number}", "--replications", 2),
                "The same without Ray": run(f"here-{number}", "--replications", 2, "--workers", 0),
                "The whole demo": run(f"demo-{number}"),
                "Its report": timed("report", Path(scratch, f"demo-{number}"), environment=environment),
            }

        first = run("first", "--replications", 2)
        rounds = [round_(number) for number in range(ROUNDS)]
    print(
        f"| What is timed | Seconds |\n|---|---|\n| Two replications, with nothing compiled | {first:.1f} |"
    )
    for name in rounds[0]:
        print(f"| {name} | {statistics.median(each[name] for each in rounds):.1f} |")


if __name__ == "__main__":
    main()
