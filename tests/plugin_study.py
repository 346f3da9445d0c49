"""A small study with its own design, solver, sibling file and data file, as a researcher would write it."""

import json
from pathlib import Path

import numpy as np

PLUGIN = """\
from pathlib import Path

import numpy as np
from pydantic import Field

from wdsc.experiments import DataFile, Design, Draw, PeriodSolver
from wdsc.solvers import Problem


class Pools(Design):
    data: DataFile
    noise: float = Field(1, ge=0)

    @staticmethod
    def load(data: Path):
        print("loading")
        return np.loadtxt(data)

    @property
    def donor_count(self):
        return len(self.loaded)

    def draw(self, streams):
        from shifts import SHIFT

        def problem(period):
            rng = streams.generator("sample", period)
            donors = [rng.choice(pool, self.n) + self.noise * rng.random(self.n) for pool in self.loaded]
            return Problem(rng.choice(self.loaded[0], self.n) + SHIFT, donors)

        return Draw(self.make_panel(problem), np.eye(self.donor_count)[0])


class First(PeriodSolver):
    share: float = Field(0.5, ge=0, le=1)

    def fit(self, problem, rng):
        others = len(problem.donors) - 1
        return [self.share] + [(1 - self.share) / others] * others
"""


def write_study(folder, **changes):
    """Returns the spec's path."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    (folder / "my_study.py").write_text(PLUGIN)
    (folder / "shifts.py").write_text("SHIFT = 0.25\n")
    np.savetxt(folder / "pools.txt", np.arange(12).reshape(3, 4))
    return write_spec(folder, **changes)


def write_spec(folder, **changes):
    spec = {
        "replications": 3,
        "design": {"name": "my_study.py:Pools", "data": "pools.txt", "n": 10, "periods": 2},
        "methods": {"mine": {"solver": "my_study.py:First"}, "exact": {}},
    }
    (folder / "spec.yaml").write_text(json.dumps(spec | changes, indent=1))
    return folder / "spec.yaml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
