"""Reading a CSV of 6 million rows into checked arrays, against polars alone."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

ROWS = 6_000_000
READERS = {
    "polars": ("import polars", "polars.read_csv(path)"),
    "wdsc": ("from wdsc.microdata.loading import load_microdata", "load()"),
}
TIMED = """
import sys, time
{setup}
path, repeats = sys.argv[1], int(sys.argv[2])
def load():
    data = load_microdata(path, unit="state", time="year", outcomes=["income"], weight="weight")
    assert len(data.values) == {rows}
def timed():
    wall, cpu = time.perf_counter(), time.process_time()
    {read}
    return time.perf_counter() - wall, time.process_time() - cpu
print(*map(min, zip(*(timed() for _ in range(repeats)))))
"""


def write_files(folder: Path) -> dict[str, Path]:
    rng = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "state": pl.Series([f"State {index}" for index in range(50)]).gather(rng.integers(50, size=ROWS)),
            "year": rng.integers(2000, 2020, ROWS),
            "income": rng.lognormal(10, 1, ROWS).round(2),
            "weight": rng.uniform(50, 3000, ROWS).round(2),
        }
    )
    files = {"plain": folder / "plain.csv", "one quoted line break": folder / "broken.csv"}
    frame.write_csv(files["plain"])
    frame[ROWS // 2, "state"] = "State\n7"
    frame.write_csv(files["one quoted line break"])
    return files


def seconds(reader: str, path: Path) -> tuple[float, float]:
    """On the clock and of CPU, each the best of a few readings in a process of its own."""
    setup, read = READERS[reader]
    command = [sys.executable, "-P", "-c", TIMED.format(setup=setup, read=read, rows=ROWS), str(path), "3"]
    wall, cpu = subprocess.check_output(command).split()
    return float(wall), float(cpu)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, path in write_files(Path(folder)).items():
            found = {reader: seconds(reader, path) for reader in READERS}
            print(f"{ROWS:,} rows, {name}")
            for reader, (wall, cpu) in found.items():
                by_clock, by_cpu = wall / found["polars"][0], cpu / found["polars"][1]
                print(f"  {reader:8} {wall:6.2f} s {by_clock:5.1f} times polars ({by_cpu:.1f} in CPU time)")


if __name__ == "__main__":
    main()
