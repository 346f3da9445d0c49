"""The `separated` design with faults on demand, and a `wdsc` command that knows it.

Faults come from the JSON file named by FAULTS, read on every draw, so they change no setting and no row.
"""

import json
import os
import time
from pathlib import Path

from wdsc.experiments.designs.registry import DESIGNS
from wdsc.experiments.designs.simulated import Separated
from wdsc.solvers.exact.solver import Exact


class Faulty(Separated):
    name = "faulty"

    def draw(self, streams):
        path = Path(os.environ["FAULTS"])
        faults = json.loads(path.read_text())
        with (path.parent / "workers" / str(os.getpid())).open("a") as tally:
            tally.write("|")
        time.sleep(faults.get("slow", {}).get(str(os.getpid()), faults.get("sleep", 0)))
        if streams.replication in faults.get("raise", []) or os.getpid() in faults.get("broken", []):
            raise ArithmeticError("no such number")
        if streams.replication in faults.get("crash", []):
            os._exit(1)
        if streams.replication in faults.get("hang", []):
            time.sleep(600)
        return super().draw(streams)


class Routed(Exact):
    """`exact`, which claims to use a GPU and writes down the device that it is given, by process."""

    eager: bool = True

    def runs_on(self, shape, device):
        return device

    def prefers_gpu(self, shape):
        return self.eager

    def batch_capacity(self, shape, device):
        return 4 if device == "cuda" else 1

    def _solve(self, problems, seeds, device):
        if "FAULTS" in os.environ and problems[0].treated.size > 3:  # not a warm-up
            (Path(os.environ["FAULTS"]).parent / f"solved-{self.eager}-{device}-{os.getpid()}").touch()
        return super()._solve(problems, seeds, device)


class SlowToWarm(Exact):
    def warm_up(self, shape, device):
        path = Path(os.environ["FAULTS"])
        seconds = json.loads(path.read_text()).get("warming", 0)
        (path.parent / "workers" / str(os.getpid())).touch()
        time.sleep(seconds)


def main():
    from wdsc import cli

    DESIGNS["faulty"] = Faulty
    cli.main()
