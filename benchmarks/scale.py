"""The engine at scale: more actors, a million replications, and what the driver spends on each task."""

import json
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import psutil

from wdsc import engine
from wdsc.engine.driver.ledger import Ledger
from wdsc.engine.store.result_files import open_run
from wdsc.experiments import load_spec

REPLICATIONS = 15
# Small samples, so that the engine and not the arithmetic is what is measured.
CHEAP = {"design": {"name": "separated", "n": 20, "periods": 1}, "methods": {"uniform": {}}}


def fresh(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, whose memory and threads no earlier measurement has touched."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def watched_run(spec: Any, out: Path | str, **options: Any) -> dict[str, float]:
    """Times from the start of the first task to the end of the last, so start-up is left out."""
    seen = {"tasks": 0.0, "rows": 0.0, "busy": 0.0}
    finish, flush, process = Ledger.finish, Ledger.flush, psutil.Process()

    def on_finish(ledger: Ledger, task: Any, result: Any) -> None:
        finish(ledger, task, result)
        seen.setdefault("start", time.perf_counter() - result.seconds)
        seen.setdefault("cpu_start", time.process_time())
        seen["tasks"] += 1
        seen["busy"] += result.seconds
        seen["rows"] += len(task.replications)

    def on_flush(ledger: Ledger) -> None:
        flush(ledger)
        seen["seconds"] = time.perf_counter() - seen["start"]
        seen["cpu"] = time.process_time() - seen["cpu_start"]
        seen["memory"] = peak_megabytes(process)

    with mock.patch.object(Ledger, "finish", on_finish), mock.patch.object(Ledger, "flush", on_flush):
        engine.run(spec, out, progress=False, **options)
    return seen


def peak_megabytes(process: psutil.Process) -> float:
    status = Path("/proc/self/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def contamination(workers: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        return watched_run("contamination", out, replications=REPLICATIONS, workers=workers)


def actors() -> None:
    # Rounds in mirrored order, so that a drift in the machine's speed cancels. The share of the time that
    # workers spend computing shows the engine's own cost, free of that drift.
    runs = [(workers, fresh(contamination, workers)) for workers in (0, 1, 2, 2, 1, 0)]

    def mean(workers: int, key: str) -> float:
        return statistics.mean(seen[key] for count, seen in runs if count == workers)

    ratios = "", f"{mean(0, 'seconds') / mean(1, 'seconds'):.2f}x in-process"
    ratios += (f"{mean(1, 'seconds') / mean(2, 'seconds'):.2f}x one actor",)
    print(f"| `contamination`, {REPLICATIONS} replications | Seconds, each round | Computing | Speed |")
    print("|---|---|---|---|")
    for workers, name in enumerate(("in-process", "one actor", "two actors")):
        rounds = ", ".join(f"{seen['seconds']:.1f}" for count, seen in runs if count == workers)
        busy = mean(workers, "busy") / mean(workers, "seconds") / max(workers, 1)
        print(f"| {name} | {rounds} | {busy:.1%} | {ratios[workers]} |")
    print()


def sweep(replications: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        seen = watched_run(CHEAP, out, replications=replications, workers=2)
        files = sorted(Path(out).glob("results/*.parquet"))
        size = sum(file.stat().st_size for file in files) / 1e6
        files[len(files) // 2].unlink()
        started = time.perf_counter()
        missing = sum(open_run(out).missing().values())
        assert 0 < missing < replications
        return seen | {"files": len(files), "size": size, "resume": time.perf_counter() - started}


def million() -> None:
    print("| `uniform` rows | Seconds | µs each | Driver's peak MB | Files | MB stored | Finding gaps, s |")
    print("|---|---|---|---|---|---|---|")
    for count in (100_000, 1_000_000):
        seen = fresh(sweep, count)
        print(
            f"| {count:,} | {seen['seconds']:.0f} | {seen['seconds'] / count * 1e6:.0f} "
            f"| {seen['memory']:.0f} | {seen['files']} | {seen['size']:.0f} | {seen['resume']:.2f} |"
        )
    print()


def canned_run(spec: dict[str, Any], sample: str, rows_per_task: int, tasks: int) -> dict[str, float]:
    """The real driver, fed by actors that answer at once with copies of real `wgan` rows."""
    from wdsc.engine import cluster
    from wdsc.engine.driver import scheduler

    with cluster.on_loopback():
        import pyarrow as pa
        import pyarrow.parquet as pq

        from wdsc.engine.cluster import actor, workforce
        from wdsc.engine.worker.worker import TaskResult

    stored = pq.read_table(Path(sample) / "results").combine_chunks()

    class Canned(actor.Actor):
        def run(self, pair: Any, replications: list[int]) -> tuple[Any, ...]:
            rows = stored.take([replication % len(stored) for replication in replications])
            return actor.pack(TaskResult(rows.set_column(2, "replication", pa.array(replications)), 1e-4, ()))

    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.object(workforce, "Actor", Canned),
        mock.patch.object(scheduler, "LARGEST_TASK", rows_per_task),
    ):
        return watched_run(spec, out, replications=rows_per_task * tasks, workers=2)


def driver() -> None:
    spec = json.loads(json.dumps(load_spec("contamination").resolved))
    spec |= {"grid": {"epsilon": [0.04]}, "methods": {"wgan": {}}}
    with tempfile.TemporaryDirectory() as sample:
        real = fresh(sample_run, spec, sample)
        small, large = (fresh(canned_run, spec, sample, *size) for size in ((1, 5000), (200, 1500)))
    per_task = [each["cpu"] / each["tasks"] for each in (small, large)]
    rows = [each["rows"] / each["tasks"] for each in (small, large)]
    row_cost = (per_task[1] - per_task[0]) / (rows[1] - rows[0])
    task_cost = per_task[0] - row_cost * rows[0]
    row_seconds = real["seconds"] / real["rows"]
    print(f"The driver spends {task_cost * 1e6:,.0f} µs of CPU a task and {row_cost * 1e6:.1f} µs a row.")
    print(f"An actor takes {row_seconds * 1e3:.0f} ms for a `wgan` row.\n")
    print("| Seconds a task | Actors that one driver core can feed |\n|---|---|")
    for task_seconds in (1, 5):  # the scheduler's choice up to 200 actors, and at 1,000
        fed = 1 / (task_cost / task_seconds + row_cost / row_seconds)
        print(f"| {task_seconds} | {fed:,.0f} |")


def sample_run(spec: dict[str, Any], out: str) -> dict[str, float]:
    return watched_run(spec, out, replications=100, workers=0)


def main() -> None:
    actors()
    million()
    driver()


if __name__ == "__main__":
    main()
