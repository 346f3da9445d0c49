"""Peak memory and time of tabling a million rows that carry loss traces."""

import subprocess
import sys
import tempfile
import time

import numpy as np
import pyarrow as pa

from wdsc.engine.resume.extension import extend_manifest
from wdsc.engine.store.location import open_folder
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import write_file
from wdsc.engine.store.rows import SCHEMA
from wdsc.experiments import load_spec
from wdsc.experiments.measures.positional import STATISTICS

ROWS = 1_000_000
ROWS_PER_FILE = 20_000
DONORS, PERIODS, TRACE = 4, 3, 50

# Each command gets a process of its own, which reports its peak in KiB. Unlike ru_maxrss, VmHWM does not
# start from the parent's size; where there is no /proc, ru_maxrss is in bytes.
_MEASURED = """
import atexit, pathlib, resource, sys
from wdsc.cli import main

def peak():
    status = pathlib.Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024

atexit.register(lambda: print(peak(), file=sys.stderr))
main()
"""


def _lists(values: np.ndarray) -> pa.Array:
    """An array with a row for each replication, as nested lists."""
    nested = pa.array(values.ravel())
    for length in reversed(values.shape[1:]):
        nested = pa.ListArray.from_arrays(np.arange(0, len(nested) + 1, length, dtype=np.int32), nested)
    return nested


def _named(effects: np.ndarray) -> pa.Array:
    """From the estimated and the true effects, (2, rows, statistics)."""
    _, rows, count = effects.shape
    fields = [pa.array(STATISTICS * rows), pa.repeat("all", rows * count), *effects.reshape(2, -1)]
    records = pa.StructArray.from_arrays(fields, fields=list(SCHEMA.field("named_effects").type.value_type))
    return pa.ListArray.from_arrays(np.arange(rows + 1, dtype=np.int32) * count, records)


def _write_run(location: str) -> None:
    """One cell and one method, the worst case: all rows are summarised together."""
    spec = {
        "name": "tables",
        "design": "separated",
        "replications": ROWS,
        "methods": {"m": {"solver": "uniform"}},
    }
    folder, manifest = open_folder(location), extend_manifest(None, load_spec(spec))
    write_manifest(folder, manifest)
    rng, size = np.random.default_rng(0), ROWS_PER_FILE
    losses = _lists(np.tile(rng.random((100, PERIODS, TRACE), np.float32), (size // 100, 1, 1)))
    for number in range(ROWS // size):
        weights = rng.dirichlet(np.ones(DONORS), (size, PERIODS))
        effects = rng.random((2, size, len(STATISTICS)))
        columns = {
            "cell": pa.repeat("base", size),
            "method": pa.repeat("m", size),
            "replication": np.arange(size) + number * size,
            "status": pa.repeat("ok", size),
            "weights": _lists(weights.mean(axis=1)),
            "period_weights": _lists(weights),
            "true_weights": _lists(np.full((size, DONORS), 1 / DONORS)),
            "losses": losses,
            **{name: _lists(rng.random((size, PERIODS))) for name in ("objective", "w1", "w2")},
            "effects": _lists(effects[0]),
            "true_effects": _lists(effects[1]),
            "named_effects": _named(effects),
            **{name: rng.random(size) for name in ("post_w1", "seconds")},
        }
        filled = [columns.get(field.name, pa.nulls(size, field.type)) for field in SCHEMA]
        write_file(folder, manifest, pa.table(filled, schema=SCHEMA), number, failed=False)


def main() -> None:
    print(
        f"| Command, on {ROWS:,} rows with {PERIODS} traces of {TRACE} losses | Seconds | Peak memory (MB) |"
    )
    print("|:--|--:|--:|")
    with tempfile.TemporaryDirectory() as location:
        _write_run(location)
        for command in (["status"], ["table"], ["table", "--format", "csv"]):
            started = time.perf_counter()
            arguments = [sys.executable, "-c", _MEASURED, *command, location]
            done = subprocess.run(arguments, capture_output=True, text=True, check=True)
            seconds, megabytes = time.perf_counter() - started, int(done.stderr.split()[-1]) * 1024 / 1e6
            print(f"| `wdsc {' '.join(command)}` | {seconds:.1f} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
