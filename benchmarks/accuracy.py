"""The accuracy of `wgan` with default settings. Run as `python -m benchmarks.accuracy`.

"Gap left" is how far the objective stays above `exact`'s certified minimum, as a share of how far equal
weights do; both are summed over the problems. "Distance" is the mean over the problems of the largest
difference from `exact`'s weights. The RMSE is against the true weights.
"""

from collections.abc import Sequence

import numpy as np

from wdsc.solvers import Problem, Solution, make_solver
from wdsc.solvers.sample import Floats

from .mixtures import Laws, mixtures, normals, problems

COUNT = 32  # problems of each kind with one outcome
FEW = 8  # of each kind for mini-batches

DESIGNS = {
    "`factor`, 4% outliers": ("factor", {"epsilon": 0.04}),
    "`separated`": ("separated", {}),
    "`bimodal`": ("bimodal", {}),
    "`support-gap`, gamma 0.9": ("support-gap", {"gamma": 0.9}),
    "`exchangeable`": ("exchangeable", {}),
}
LINES: dict[str, Laws] = {
    "Incomes in dollars, 8 donors": lambda rng: [
        lambda n, m=m, s=s: rng.lognormal(m, s, n) for m, s in rng.uniform([10, 0.5], [11, 1], (8, 2))
    ],
    "Student's t, 1.5 degrees": lambda rng: [
        lambda n, m=m: m + rng.standard_t(1.5, n) for m in (-2, 0, 1, 3)
    ],
    "Binomial, 6 values": lambda rng: [lambda n, p=p: rng.binomial(5, p, n) for p in (0.1, 0.4, 0.6, 0.9)],
    "Scales 0.1 to 100": lambda rng: [lambda n, s=s: rng.normal(0, s, n) for s in (0.1, 1, 10, 100)],
    "12 donors": normals(12, 2),
    "100 donors": normals(100, 2),
}
SPACES: dict[str, Laws] = {
    "2, far apart": normals(4, 3, 2),
    "2, overlapping": normals(4, 0.7, 2),
    "5, overlapping": normals(4, 0.5, 5),
    "10, far apart": normals(4, 2, 10),
    "10, overlapping": normals(4, 0.5, 10),
}


def main() -> None:
    _one_outcome()
    print(f"\n| Outcomes, {FEW} problems | Gap left | RMSE | `exact`'s | Equal weights' | Unconverged |")
    print(f"{'|---' * 6}|")
    for name, laws in SPACES.items():
        batch, truths = mixtures(laws, FEW)
        ours, best, equal = (_solve(solver, batch) for solver in ("wgan", "exact", "uniform"))
        errors = [_rmse(fits, truths) for fits in (ours, best, equal)]
        _row(name, _gap_left(ours, best, equal), *errors, _unconverged(ours))


def _one_outcome() -> None:
    print(f"| One outcome | Back end | Problems | Gap left | Distance | Unconverged |\n{'|---' * 6}|")
    lines = {name: problems(design, COUNT, **settings) for name, (design, settings) in DESIGNS.items()}
    lines |= {name: mixtures(laws, COUNT)[0] for name, laws in LINES.items()}
    for name, batch in lines.items():
        best, equal = _solve("exact", batch), _solve("uniform", batch)
        for backend, count in (("piecewise", COUNT), ("fused", FEW)):
            fits = _solve("wgan", batch[:count], backend=backend)
            distance = np.abs(_weights(fits) - _weights(best[:count])).max(axis=1).mean()
            gap = _gap_left(fits, best[:count], equal[:count])
            _row(name, backend, str(count), gap, f"{distance:.3f}", _unconverged(fits))


def _solve(name: str, batch: Sequence[Problem], **options: str) -> list[Solution]:
    return make_solver(name, **options).solve(batch, seeds=range(len(batch)))


def _weights(fits: Sequence[Solution]) -> Floats:
    return np.array([fit.weights for fit in fits])


def _gap_left(fits: Sequence[Solution], best: Sequence[Solution], equal: Sequence[Solution]) -> str:
    ours, least, start = (sum(fit.objective for fit in each) for each in (fits, best, equal))
    return f"{(ours - least) / (start - least):.1%}"


def _rmse(fits: Sequence[Solution], truths: Floats) -> str:
    return f"{np.sqrt(np.mean((_weights(fits) - truths) ** 2)):.3f}"


def _unconverged(fits: Sequence[Solution]) -> str:
    return str(sum(fit.status != "ok" for fit in fits))


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
