"""Which estimator predicts untreated units best, on ten real panels.

    python -m benchmarks.race [PANEL ...] [--workers N]

Every unit is treated in turn, with no effect. Up to eight periods predict the next two, from up to three
origins. The error is the root mean square at the deciles of each predicted period. Runs are kept in
runs/race, so an interrupted race resumes.
"""

import argparse
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import wdsc
from wdsc.experiments import Draw, Result
from wdsc.solvers.estimators.laws import quantiles

DECILES = np.arange(1, 10) / 10
METHODS: dict[str, dict[str, Any]] = {
    "exact": {},
    "corrected": {"solver": "exact", "correct": True},
    "quantile": {},
    "changes-in-changes": {},
    "quantile-did": {},
    "cdf-did": {},
    "synthetic-did": {},
    "weighted-did": {},
}


def squared_error(draw: Draw, result: Result) -> float:
    errors = [
        quantiles(law, DECILES) - quantiles(draw.untreated_law(period), DECILES)
        for period, law in result.counterfactuals.items()
    ]
    return float(np.square(errors).mean())


def designs(folder: Path) -> dict[str, dict[str, Any]]:
    found = {
        "dube": {
            "data": str(folder / "dube.parquet"),
            "unit": "id_col",
            "time": "time_col",
            "outcome": "y_col",
        }
    }
    for path in sorted(folder.glob("panels/*.parquet")):
        found[path.stem] = {"data": str(path), "unit": "unit", "time": "time", "outcome": "y"}
        if "weight" in pl.read_parquet_schema(path):
            found[path.stem]["weight"] = "weight"
    race = {
        "name": "resample",
        "whole": True,
        "periods": 8,
        "min_periods": 2,
        "post_periods": 2,
        "origins": 3,
    }
    return {name: race | columns for name, columns in sorted(found.items())}


def errors(name: str, design: dict[str, Any], workers: int | None) -> np.ndarray:
    """Each method's, in the order of `METHODS`."""
    out = Path("runs/race", name)
    spec = {"design": design, "methods": METHODS, "measures": {"squared_error": f"{__file__}:squared_error"}}
    assert not wdsc.run(spec, out, workers=workers, on_edit="redo", progress=False).failed
    squares = dict(wdsc.table(out).filter(measure="squared_error").select("method", "value").iter_rows())
    return np.sqrt([squares[method] for method in METHODS])


def show(name: str, ratios: np.ndarray) -> None:
    entries = [f"**{each:.2f}**" if each == ratios.min() else f"{each:.2f}" for each in ratios]
    print(f"| {name} | {' | '.join(entries)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("panels", nargs="*", metavar="PANEL")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if not (folder := os.environ.get("WDSC_REFERENCE_DATA")):
        print("WDSC_REFERENCE_DATA is unset, and this benchmark needs its panels.")
        return
    panels = designs(Path(folder))
    if unknown := set(options.panels) - panels.keys():
        parser.error(f"there is no panel {unknown.pop()}")
    print(f"| Error, over that of exact | {' | '.join(METHODS)} |\n|:--{'|--:' * len(METHODS)}|")
    ratios = []
    for name in options.panels or panels:
        found = errors(name, panels[name], options.workers)
        ratios.append(found / found[0])
        show(name, ratios[-1])
    show("Geometric mean", np.exp(np.log(ratios).mean(axis=0)))


if __name__ == "__main__":
    main()
