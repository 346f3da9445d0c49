"""`python -m benchmarks [NAME ...]` runs each benchmark in a process of its own, one after another."""

import subprocess
import sys

TIMINGS = [
    "wgan",
    "exact",
    "distances",
    "feeding",
    "fit",
    "long_panels",
    "reading",
    "startup",
    "scale",
    "tables",
]
NAMES = [*TIMINGS, "accuracy", "race", "covariates", "staggered", "coverage"]

for name in sys.argv[1:] or NAMES:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
