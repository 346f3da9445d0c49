"""How a fit's time and memory grow with its periods, and weighted-did's placebos beside exact's.

Every fit is a new process with one worker. Seconds are of its processor, without imports and compiling.
"""

import multiprocessing
import os
import resource
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import wdsc

UNITS, ROWS = 11, 1000
METHODS: dict[str, dict[str, Any]] = {
    "quantile-did": {"estimator": "quantile-did"},
    "cdf-did": {"estimator": "cdf-did"},
    "correct": {"correct": True},
    "changes-in-changes": {"estimator": "changes-in-changes"},
    "weighted-did": {"estimator": "weighted-did"},
    "synthetic-did": {"estimator": "synthetic-did"},
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def _panel(periods: int, units: int, rows: int) -> dict[str, Any]:
    """The last fifth of its periods are treated."""
    period, unit, _ = np.indices((periods, units, rows)).reshape(3, -1)
    outcome = np.random.default_rng(0).normal(0.01 * period + 0.1 * ((unit + 3) % units))
    data = pl.DataFrame({"unit": unit, "time": period, "y": outcome})
    columns = {"unit": "unit", "time": "time", "outcome": "y"}
    return {"data": data, "treated": 0, "start": periods * 4 // 5, **columns}


def _measure(case: dict[str, Any] | tuple[int, int, int], method: dict[str, Any]) -> Cost:
    options = method | {"workers": 1, "progress": False}
    wdsc.fit(**_panel(5, UNITS, ROWS), **options)
    arguments = case if isinstance(case, dict) else _panel(*case)
    started = time.process_time()
    assert wdsc.fit(**arguments, **options).status == "ok"
    return Cost(time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def cost(case: dict[str, Any] | tuple[int, int, int], method: dict[str, Any]) -> Cost:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measure, (case, method))


def main() -> None:
    os.environ["PYTHONWARNINGS"] = "ignore"
    print(f"{UNITS} units of {ROWS:,} rows. The last case has 8 units of 10 rows.\n")
    print("| Estimator | Seconds, 10 periods | 100 periods | Ratio | MB, 120 periods | Seconds, 2,000 | MB |")
    print("|:--|--:|--:|--:|--:|--:|--:|")
    for name, method in METHODS.items():
        short, long, longer = (cost((periods, UNITS, ROWS), method) for periods in (10, 100, 120))
        longest = cost((2000, 8, 10), method)
        print(
            f"| {name} | {short.seconds:.2f} | {long.seconds:.2f} | {long.seconds / short.seconds:.1f} | "
            f"{longer.megabytes:.0f} | {longest.seconds:.1f} | {longest.megabytes:.0f} |",
            flush=True,
        )
    print("\n| With placebos | Seconds, 10 periods | 100 periods | Ratio | MB, 100 periods |")
    print("|:--|--:|--:|--:|--:|")
    for name in ("quantile-did", "cdf-did", "correct"):
        short, long = (cost((each, UNITS, ROWS), METHODS[name] | {"placebo": True}) for each in (10, 100))
        ratio = long.seconds / short.seconds
        print(f"| {name} | {short.seconds:.2f} | {long.seconds:.2f} | {ratio:.1f} | {long.megabytes:.0f} |")
    if not (folder := os.environ.get("WDSC_REFERENCE_DATA")):
        print("\nDube's data are left out, because WDSC_REFERENCE_DATA is not set.")
        return
    columns = {"unit": "id_col", "time": "time_col", "outcome": "y_col"}
    dube = {"data": Path(folder, "dube.parquet"), "treated": 2, "start": 2003, **columns}
    print("\n| A placebo fit of Dube's data | Seconds | MB |\n|:--|--:|--:|")
    for estimator in ("synthetic", "weighted-did", "synthetic-did"):
        found = cost(dube, {"estimator": estimator, "placebo": True})
        print(f"| {estimator} | {found.seconds:.2f} | {found.megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
