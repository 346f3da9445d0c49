"""How well the cores keep a GPU busy. Run as `python -m benchmarks.feeding`.

`wdsc run` does `bivariate` with `wgan` on a real Ray that is told it has a GPU. A stand-in takes the card's
place: it sleeps through each round, and then gives traces that were recorded from real training.
"""

import argparse
import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests import stand_in
from wdsc.solvers import make_solver
from wdsc.solvers.wgan.blocks import MOST_PROBLEMS
from wdsc.solvers.wgan.convergence import round_lengths
from wdsc.solvers.wgan.fused.trainer import FusedTrainer

from .command import WDSC
from .mixtures import problems

PERIODS = 3
RECORDINGS = 8
# By the spec's `distances`: the GPU's seconds a problem, the problems in a block, and replications.
# 6 ms is our count for an A10G. Two cores keep up with that only without distances, so beside exact ones the
# stand-in is slower, and its blocks smaller so that the run is short.
CASES = {"none": (0.006, MOST_PROBLEMS["cuda"], 2500), "exact": (0.25, 8, 50)}


def record_traces(path: Path) -> float:
    """Save the traces of some whole trainings. Returns the mean number of rounds before they settle."""
    solver, traces, rounds = make_solver("wgan"), [], []
    for seed, problem in enumerate(problems("bivariate", RECORDINGS)):
        training = solver._prepare(problem, seed)
        trainer = FusedTrainer(training, solver._hyperparameters)
        trace = [trainer.train_round(steps) for steps in round_lengths(solver.steps)]
        goes_on = [training.convergence.record(each) for each in trace]
        rounds.append([*goes_on[:-1], False].index(False) + 1)
        traces.append(np.concatenate(trace))
    np.save(path, traces)
    return float(np.mean(rounds))


def measure(distances: str, traces: Path, mean_rounds: float) -> str:
    problem_seconds, capacity, replications = CASES[distances]
    round_seconds = problem_seconds * capacity / mean_rounds
    spec = {
        "name": "feeding",
        "replications": replications,
        "distances": distances,
        "design": {"name": "bivariate", "n": 300, "periods": PERIODS},
        "methods": {"wgan": {}},
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "spec.yaml").write_text(json.dumps(spec))
        settings = {"capacity": capacity, "round_seconds": round_seconds, "traces": str(traces)}
        environment = os.environ | stand_in.environment(folder, **settings)
        environment["RAY_worker_niceness"] = "0"  # or any other program on the machine would starve them
        command = [*WDSC, "run", "spec.yaml", "--out", "out", "--device", "cuda"]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        (rounds,) = stand_in.logged_rounds(folder).values()
    rounds = rounds[1:]  # the first is the actor's warm-up
    start, end, rows, used, processor = (
        np.array([each[key] for each in rounds]) for key in ("start", "end", "rows", "used", "processor")
    )
    lengths, span = end - start, end[-1] - start[0]
    filled = (lengths * used / rows).sum() / lengths.sum()
    milliseconds = 1000 * (processor[-1] - processor[0]) / (replications * PERIODS)
    return (
        f"| `{distances}` | {1000 * problem_seconds:g} ms | {span:.0f} s | {lengths.sum() / span:.0%} | "
        f"{filled:.0%} | {milliseconds:.2f} ms |"
    )


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--distances", choices=CASES, help="run only this case")
    chosen = parser.parse_args().distances
    with tempfile.TemporaryDirectory() as folder:
        mean_rounds = record_traces(traces := Path(folder, "traces.npy"))
        print(f"A problem takes {mean_rounds:.1f} rounds. Times run from the first round to the last.\n")
        print("| `distances` | GPU, a problem | Time | Busy | Rows in use | Actor's processor, a problem |")
        print("|---|--:|--:|--:|--:|--:|")
        for distances in [chosen] if chosen else CASES:
            print(measure(distances, traces, mean_rounds), flush=True)
    print("\nOnly `none` has a card's full blocks. Small ones share the actor's cost of a round among fewer.")


if __name__ == "__main__":
    main()
