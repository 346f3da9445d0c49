"""`wdsc fit` on the Dube data: its whole commands, and its placebos against mlsynth.

Every measurement is a new process, and the placebos get one core. The call's time runs from the file to
the p-value, and for wdsc includes loading its compiled kernels. mlsynth is installed under build/.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from .command import timed

ROUNDS = 3
PEER = "mlsynth==1.0.0"

_PROGRAM = """
import json, os, sys, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
{imports}
started = time.perf_counter()
{call}
seconds = time.perf_counter() - started
peak = [line for line in open("/proc/self/status") if line.startswith("VmHWM")][0]
print(json.dumps([seconds, int(peak.split()[1]) / 1e3]))
"""
_OURS = _PROGRAM.format(
    imports="from wdsc.engine import fit",
    call="""found = fit(sys.argv[1], unit="id_col", time="time_col", outcome="y_col", treated=2, start=2003,
    solver=sys.argv[2], placebo=True, workers=1, progress=False)
assert found.status == "ok" and len(found.tables["placebo"]) == 34""",
)
_THEIRS = _PROGRAM.format(
    imports="import pandas as pd; from mlsynth import DSC",
    call="""rows = pd.read_parquet(sys.argv[1])
rows["treat"] = ((rows.id_col == 2) & (rows.time_col >= 2003)).astype(int)
found = DSC({"df": rows, "outcome": "y_col", "treat": "treat", "unitid": "id_col", "time": "time_col",
    "compute_inference": True, "display_graphs": False}).fit()
assert found.metadata["inference"]["n_permutations"] >= 33""",
)


class Cost(NamedTuple):
    call: float
    megabytes: float
    process: float


def main() -> None:
    if not (folder := os.environ.get("WDSC_REFERENCE_DATA")):
        print("WDSC_REFERENCE_DATA is unset, and this benchmark needs dube.parquet from it.")
        return
    data = Path(folder, "dube.parquet")
    _commands(data)
    _against_peer(data)
    with tempfile.TemporaryDirectory() as scratch:
        _growth(pl.read_parquet(data), Path(scratch))


def _commands(data: Path) -> None:
    def seconds(flags: str) -> float:
        case = "--unit id_col --time time_col --outcome y_col --treated 2 --start 2003"
        return timed("fit", data, *case.split(), *flags.split())

    commands = ["--placebo", "--placebo --estimator weighted-did", "--compare", "--bootstrap 199"]
    seconds("--compare --donors 1,4")  # compiles, if this is the first use
    rounds = [list(map(seconds, commands)) for _ in range(ROUNDS)]
    medians = list(map(statistics.median, zip(*rounds, strict=True)))
    print("| The whole command, on all cores | Seconds | Times `--placebo` |\n|---|---|---|")
    for flags, each in zip(commands, medians, strict=True):
        print(f"| `{flags}` | {each:.1f} | {each / medians[0]:.2f} |")
    print(flush=True)


def _against_peer(data: Path) -> None:
    commands = {"mlsynth": [_peer_python(), "-c", _THEIRS, data]} | {
        solver: [sys.executable, "-c", _OURS, data, solver] for solver in ("quantile", "exact")
    }
    for solver in ("quantile", "exact"):
        _measure(commands[solver])  # compiles, if this is the first use
    rounds = [{name: _measure(command) for name, command in commands.items()} for _ in range(ROUNDS)]
    costs = {
        name: Cost(*map(statistics.median, zip(*(each[name] for each in rounds), strict=True)))
        for name in commands
    }
    peer = costs["mlsynth"]
    print("| | The call | Speed-up | With start-up and imports | Speed-up | Peak memory |")
    print("|---|---|---|---|---|---|")
    for name, cost in costs.items():
        print(
            f"| {name} | {cost.call:.2f} s | {peer.call / cost.call:.1f}x | {cost.process:.2f} s "
            f"| {peer.process / cost.process:.1f}x | {cost.megabytes:,.0f} MB |",
            flush=True,
        )


def _growth(rows: pl.DataFrame, scratch: Path) -> None:
    """Jitter breaks the ties, so that ten times the rows are ten times the distinct values too."""
    print("\n| Rows, all distinct | Solver | The call | Peak memory |\n|---|---|---|---|")
    for copies in (1, 10):
        larger, path = pl.concat([rows] * copies), scratch / "rows.parquet"
        jitter = np.random.default_rng(0).uniform(0, 0.05, len(larger))
        larger.with_columns(pl.col("y_col") + jitter).write_parquet(path)
        for solver in ("quantile", "exact"):
            cost = _measure([sys.executable, "-c", _OURS, path, solver])
            print(
                f"| {len(larger):,} | {solver} | {cost.call:.1f} s | {cost.megabytes:,.0f} MB |", flush=True
            )


def _peer_python() -> Path:
    home = Path("build", "mlsynth").resolve()
    if not (home / "installed").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", PEER], check=True)
        (home / "installed").touch()
    return home / "bin/python"


def _measure(command: list[str | Path]) -> Cost:
    started = time.perf_counter()
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Cost(*json.loads(printed.splitlines()[-1]), time.perf_counter() - started)


if __name__ == "__main__":
    main()
