"""What the placebos of several treated units cost. The bundled spec `staggered` measures their coverage.

python -m benchmarks.staggered
"""

import time
import warnings

import polars as pl

import wdsc
from wdsc.experiments import Streams, make_design

COLUMNS = {"unit": "unit", "time": "time", "outcome": "y", "placebo": True, "progress": False}


def panel() -> pl.DataFrame:
    """Ten periods of the `shocks` design, in which two of 50 units start at each of five dates."""
    design = make_design(
        "shocks",
        donors=40,
        n=50,
        size_ratio=4,
        size=0.2,
        periods=4,
        post_periods=6,
        delays=[0, 1, 2, 3, 4] * 2,
    )
    panels = [unit.panel for unit in design.draw(Streams(2026, 0)).units]
    starts = [len(each.pre) for each in panels] + [0] * design.donor_count
    parts = []
    for period, problems in enumerate(zip(*((*each.pre, *each.post) for each in panels), strict=True)):
        cells = (*(problem.treated for problem in problems), *problems[0].donors)
        for unit, (cell, start) in enumerate(zip(cells, starts, strict=True)):
            parts.append(pl.DataFrame({"y": cell.points[:, 0], "unit": unit, "time": period, "first": start}))
    return pl.concat(parts)


def cost() -> None:
    rows = panel()
    one_a_date = rows.filter(pl.col("first") > 0).group_by("first").agg(pl.min("unit")).sort("first").rows()
    wdsc.fit(rows.filter(pl.col("unit") < 5), **COLUMNS, treated=0, start=4)  # loads the kernels
    print("Ten treated units with five dates among 50, against one placebo test for each date\n")
    print("| Cores | Pooled | Five tests | Ratio |\n|---|---|---|---|")
    for workers in (1, None):
        started = time.perf_counter()
        wdsc.fit(rows, **COLUMNS, treatment="first", workers=workers)
        between = time.perf_counter()
        for start, unit in one_a_date:
            wdsc.fit(rows, **COLUMNS, treated=unit, start=start, workers=workers)
        pooled, apart = between - started, time.perf_counter() - between
        print(f"| {workers or 'all'} | {pooled:.1f} s | {apart:.1f} s | {pooled / apart:.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cost()
