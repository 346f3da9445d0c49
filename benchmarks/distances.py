"""What a replication of `bivariate` costs beside its training. Run as `python -m benchmarks.distances`.

Each version of the code runs in a process of its own, on one thread, and is timed in processor time.
"""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from .release import ROOT, environments

BEFORE = "f71f447"  # which has exact distances alone
SIZES = {
    300: ("exact", "sliced", "none"),
    700: ("exact", "sliced", "none"),
    3_000: ("none",),
    10_000: ("none",),
}
REPLICATIONS = 3


def time_replications(n: int, distances: str) -> tuple[float, float]:
    """The median seconds of a replication, and the median of its ratio to the time in training rounds."""
    from wdsc.engine.resume.extension import extend_manifest
    from wdsc.engine.worker.devices import single_threaded
    from wdsc.engine.worker.worker import Study, local_worker
    from wdsc.experiments import load_spec
    from wdsc.solvers.wgan.convergence import Convergence
    from wdsc.solvers.wgan.fused.trainer import FusedTrainer

    written = {"design": {"name": "bivariate", "n": n, "periods": 3}, "methods": {"wgan": {}}}
    spec = load_spec(written | ({} if distances == "exact" else {"distances": distances}))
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


def _in_process_of(environment: dict[str, str], cases: list[tuple[int, str]]) -> list[list[float]]:
    command = [sys.executable, "-m", "benchmarks.distances", json.dumps(cases)]
    return list(json.loads(subprocess.check_output(command, cwd=ROOT, env=environment)))


def main() -> None:
    before, today = environments(BEFORE).values()
    print(f"| n | Code | `distances` | Seconds a replication | Over its training | Speed-up on {BEFORE} |")
    print("|--:|---|---|--:|--:|--:|")
    for n, kinds in SIZES.items():
        earlier = None
        if "exact" in kinds:
            ((earlier, ratio),) = _in_process_of(before, [(n, "exact")])
            print(f"| {n:,} | {BEFORE} | exact | {earlier:.2f} | {ratio:.2f} | |")
        timings = _in_process_of(today, [(n, kind) for kind in kinds])
        for kind, (seconds, ratio) in zip(kinds, timings, strict=True):
            speed_up = f"{earlier / seconds:.1f}" if earlier else ""
            print(f"| {n:,} | today | {kind} | {seconds:.2f} | {ratio:.2f} | {speed_up} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps([time_replications(*case) for case in json.loads(sys.argv[1])]))
    else:
        main()
