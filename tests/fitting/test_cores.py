"""A fit's work on several cores."""

import functools
import json
import os
import sys
import threading
import time

import cloudpickle
import polars as pl
import pytest
import stand_in
from driving import wdsc
from made_up_panel import fit, frame

from wdsc.fitting.processes import cores

pytestmark = pytest.mark.slow

# The caller cannot finish a bootstrap draw until another process has solved something.
WAITING_SOLVER = """
import os, time
from pathlib import Path
from wdsc.solvers import PeriodSolver, make_solver


class Waiting(PeriodSolver):
    caller: int
    flag: str

    def fit(self, problem, rng):
        if os.getpid() != self.caller:
            Path(self.flag).touch()
        deadline = time.monotonic() + 100
        while len(problem.treated.mass) < problem.treated.size and not Path(self.flag).exists():
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return (make_solver("exact").solve([problem])[0].weights + rng.dirichlet([1, 1, 1])) / 2
"""


def meet(flag, caller, fault, numbers):
    """Work that the caller cannot finish before an extra process has been given some."""
    if os.getpid() != caller:
        flag.touch()
        if fault == "dies":
            os._exit(1)
        if fault == "raises":
            raise OSError("no licence here")
    deadline = time.monotonic() + 100
    while not flag.exists() and time.monotonic() < deadline:
        time.sleep(0.05)
    return [(number, os.getpid()) for number in numbers]


@pytest.mark.parametrize(("fault", "cause"), [(None, None), ("dies", "Terminated"), ("raises", "no licence")])
def test_long_work_is_shared_and_a_failed_helper_is_named_and_its_part_done_again(
    fault, cause, tmp_path, capsys, recwarn
):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    work = functools.partial(meet, tmp_path / "met", os.getpid(), fault)
    with cores.Cores(2, progress=True) as two:
        numbers, processes = zip(*two.map("pieces", work, 40), strict=True)
    assert numbers == tuple(range(40)) and (tmp_path / "met").exists()
    assert len(set(processes)) == (1 if fault else 2)
    assert "40/40" in capsys.readouterr().err
    troubles = [str(each.message) for each in recwarn if "extra process" in str(each.message)]
    assert [cause in each for each in troubles] == [True] * bool(fault)


@pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
class Interruption:
    """The first time that it is pickled, it waits for another thread to fill a cache in its `holder`."""

    def __init__(self, holder):
        self.holder = holder

    def __reduce__(self):
        filling = threading.Thread(target=self.holder.setdefault, args=("cached", 1))
        filling.start()
        filling.join()
        return int, ()


def meet_with(caches, flag, caller, numbers):
    return meet(flag, caller, None, numbers)


def test_work_that_fills_its_caches_while_it_is_being_sent_is_still_shared(tmp_path, recwarn):
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    caches = {}
    caches.update(first=Interruption(caches), second=2)
    with cores.Cores(2, progress=False) as team:
        pieces = team.map("pieces", functools.partial(meet_with, caches, tmp_path / "flag", os.getpid()), 6)
    assert "cached" in caches
    assert len({process for _, process in pieces}) == 2
    assert not recwarn.list


def test_a_fit_with_ones_own_solver_is_the_same_on_one_worker_and_two(tmp_path):
    (tmp_path / "mine.py").write_text(WAITING_SOLVER)
    settings = {"caller": os.getpid(), "flag": str(tmp_path / "met")}
    options = {"solver": f"{tmp_path}/mine.py:Waiting", "solver_options": settings, "placebo": True}
    two, one = (fit(frame(), **options, bootstrap=30, workers=workers) for workers in (2, 1))
    assert (tmp_path / "met").exists() and two.status == "ok"
    assert two.to_json() == one.to_json()


# Whoever solves a transport problem leaves a mark. The first process is slow at it until another has joined.
MARKING_SOLVER = """
import os, time
from pathlib import Path
from wdsc.solvers.distances import transport
from wdsc.solvers.wgan import Wgan

solve = transport.transport_cost


def marked(supply, demand, costs):
    if costs.size > 100:  # not a warm-up
        Path(f"transport-{os.getpid()}").touch()
        if "PATIENT" in os.environ and len(list(Path().glob("transport-*"))) == 1:
            time.sleep(0.5)
    return solve(supply, demand, costs)


transport.transport_cost = marked


class Marking(Wgan):
    steps: int = 30
    width: int = 8
    critic_steps: int = 1
"""


def test_a_fit_on_a_gpu_leaves_distances_to_other_cores_and_is_the_same_as_on_one(tmp_path):
    (tmp_path / "mine.py").write_text(MARKING_SOLVER)
    frame(n=12).with_columns(z=pl.col("y").sin()).write_csv(tmp_path / "data.csv")
    environment = os.environ | stand_in.environment(tmp_path, capacity=8)
    flags = (
        "--unit unit --time year --outcome y --outcome z --treated t --start 2003 --solver mine.py:Marking"
    )

    def fitted(workers, **variables):
        more = f"--bootstrap 100 --device cuda --json --workers {workers}"
        done = wdsc("fit", "data.csv", *f"{flags} {more}".split(), cwd=tmp_path, env=environment | variables)
        assert done.returncode == 0 and "extra process" not in done.stderr, done.stderr
        return json.loads(done.stdout)

    shared = fitted(2, PATIENT="yes")
    assert len(list(tmp_path.glob("transport-*"))) > 1
    assert len(stand_in.logged_rounds(tmp_path)) == len(list(tmp_path.glob("torch-*"))) == 1
    assert shared == fitted(1)
