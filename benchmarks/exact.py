"""`exact` with many donors and beside CVXPY, on one core. Run as `python -m benchmarks.exact`.

All start from the same `Problem` and end with weights and an objective. CVXPY is given an L1 fit on the
pooled support, and solves it with Clarabel at its default tolerances.
"""

import math
import os
import statistics
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from wdsc.solvers import Problem, make_solver

ETA = 0.01
EXACT = make_solver("exact", eta=ETA)
DONORS = (125, 250, 500, 1_000, 2_000)


def main() -> None:
    _by_donors()
    _against_cvxpy()
    if not os.environ.get("WDSC_REFERENCE_DATA"):
        print("WDSC_REFERENCE_DATA is unset, so the rows for dube.parquet are left out.")


def _by_donors() -> None:
    for donors in (50, 70):
        _by_exact(_many_donors(donors))  # compiles
    with threadpool_limits(1):
        seconds = [_timed(_by_exact, [_many_donors(count)] * 3)[0] for count in DONORS]
    print("| Donors of 50 rows | Time |\n|---|---|")
    for count, each in zip(DONORS, seconds, strict=True):
        print(f"| {count:,} | {1e3 * each:,.0f} ms |")
    power = math.log(seconds[-1] / seconds[0]) / math.log(DONORS[-1] / DONORS[0])
    print(f"\nTime grows as the donors' power {power:.2f}.\n")


def _many_donors(count: int) -> Problem:
    rng = np.random.default_rng(0)
    means, spreads = rng.normal(size=(count, 1)), rng.uniform(0.5, 2, (count, 1))
    return Problem(rng.normal(size=50), rng.normal(means, spreads, (count, 50)))


def _against_cvxpy() -> None:
    cases = {"N = 300, J = 4": (_small_problems(20), 5)}
    if folder := os.environ.get("WDSC_REFERENCE_DATA"):
        cases["Dube incomes of 1998, J = 33"] = ([_dube_year(Path(folder), 1998)], 3)
    print("| Problem | `exact` | CVXPY + Clarabel | Clarabel's share | Speed-up | Objectives differ by |")
    print("|---|---|---|---|---|---|")
    warm_up = _small_problems(1)[0]
    _by_exact(warm_up)
    _by_cvxpy(warm_up)
    with threadpool_limits(1):
        for name, (problems, rounds) in cases.items():
            print(f"| {name} | {_compare(problems, rounds)} |", flush=True)
    print("\nProcessor time for a problem: the median of alternating rounds.")


def _compare(problems: Sequence[Problem], rounds: int) -> str:
    ours, theirs, shares = [], [], []
    for _ in range(rounds):
        seconds, objectives = _timed(_by_exact, problems)
        ours.append(seconds)
        seconds, answers = _timed(_by_cvxpy, problems)
        theirs.append(seconds)
        shares.append(statistics.median(share for _, share in answers))
    difference = max(abs(a - b) for a, (b, _) in zip(objectives, answers, strict=True))
    fast, slow, share = map(statistics.median, (ours, theirs, shares))
    return (
        f"{1e3 * fast:,.2f} ms | {1e3 * slow:,.1f} ms | {share:.0%} | {slow / fast:.0f}x | {difference:.0e}"
    )


def _timed(solve: Callable[[Problem], object], problems: Sequence[Problem]) -> tuple[float, list]:
    start = time.process_time()
    answers = [solve(problem) for problem in problems]
    return (time.process_time() - start) / len(problems), answers


def _by_exact(problem: Problem) -> float:
    (solution,) = EXACT.solve([problem])
    if solution.status != "ok":
        raise RuntimeError(solution.message)
    return solution.objective


def _by_cvxpy(problem: Problem) -> tuple[float, float]:
    """The objective, and the share of the time that was spent inside Clarabel."""
    import cvxpy as cp

    start = time.perf_counter()
    units = (problem.treated, *problem.donors)
    grid = np.unique(np.concatenate([unit.points[:, 0] for unit in units]))
    cdfs = np.array(
        [np.r_[0, unit.cdf()][unit.points[:, 0].searchsorted(grid[:-1], "right")] for unit in units]
    )
    weights = cp.Variable(len(problem.donors), nonneg=True)
    distance = np.diff(grid) @ cp.abs((cdfs[1:] - cdfs[0]).T @ weights)
    program = cp.Problem(cp.Minimize(distance - ETA * cp.sum(cp.entr(weights))), [cp.sum(weights) == 1])
    program.solve(solver=cp.CLARABEL, max_threads=1)
    return float(program.value), program.solver_stats.solve_time / (time.perf_counter() - start)


def _small_problems(count: int) -> list[Problem]:
    """Periods of the `separated` design."""
    rng, means = np.random.default_rng(0), np.array([-3.0, -1.0, 1.0, 3.0])
    return [
        Problem(
            rng.normal(rng.choice(means, 300, p=[0.15, 0.25, 0.35, 0.25])), rng.normal(means, size=(300, 4)).T
        )
        for _ in range(count)
    ]


def _dube_year(folder: Path, year: int) -> Problem:
    """Alaska against the other states."""
    rows = pl.read_parquet(folder / "dube.parquet").filter(pl.col("time_col") == year)
    states = {
        code: cell["y_col"].to_numpy() for (code,), cell in rows.group_by("id_col", maintain_order=True)
    }
    return Problem(states.pop(2), list(states.values()))


if __name__ == "__main__":
    main()
