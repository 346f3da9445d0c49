"""What a replication of `bivariate` costs beside its training. Run as `python -m benchmarks.distances`.

The solver is `wgan`. Times are processor time on one thread.
"""

import statistics
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from wdsc.engine.resume.extension import extend_manifest
from wdsc.engine.worker.devices import single_threaded
from wdsc.engine.worker.worker import Study, local_worker
from wdsc.experiments import load_spec
from wdsc.solvers.wgan.convergence import Convergence
from wdsc.solvers.wgan.fused.trainer import FusedTrainer

SIZES = {
    300: ("exact", "sliced", "none"),
    700: ("exact", "sliced", "none"),
    3_000: ("none",),
    10_000: ("none",),
}
REPLICATIONS = 3


def time_replications(n: int, distances: str) -> tuple[float, float]:
    """The median seconds of a replication, and the median of its ratio to the time in training rounds."""
    written = {"design": {"name": "bivariate", "n": n, "periods": 3}, "methods": {"wgan": {}}}
    spec = load_spec(written | {"distances": distances})
    pair, training = ("base", "wgan"), [0.0]
    worker = local_worker(Study.of(spec, extend_manifest(None, spec).plan, [pair]), "cpu")

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = time.process_time()
            result = function(*arguments)
            training[0] += time.process_time() - started
            return result

        return call

    seconds, ratios = [], []
    with (
        mock.patch.object(FusedTrainer, "train_round", timed(FusedTrainer.train_round)),
        mock.patch.object(Convergence, "record", timed(Convergence.record)),
        single_threaded(),
    ):
        for replication in range(REPLICATIONS):
            started, training[0] = time.process_time(), 0.0
            assert not worker.run(pair, [replication]).failures
            seconds.append(time.process_time() - started)
            ratios.append(seconds[-1] / training[0])
    return statistics.median(seconds), statistics.median(ratios)


def main() -> None:
    print("| n | `distances` | Seconds a replication | Over its training | Speed-up on `exact` |")
    print("|--:|---|--:|--:|--:|")
    for n, kinds in SIZES.items():
        timings = {kind: time_replications(n, kind) for kind in kinds}
        for kind, (seconds, ratio) in timings.items():
            speed_up = f"{timings['exact'][0] / seconds:.1f}" if "exact" in timings else ""
            print(f"| {n:,} | `{kind}` | {seconds:.2f} | {ratio:.2f} | {speed_up} |", flush=True)


if __name__ == "__main__":
    main()
