"""A GPU's actor beside the cores that feed it, on a real Ray with a stand-in for the card."""

import json
import os
import signal
import subprocess
from unittest import mock

import polars as pl
import pytest
import stand_in
from driving import TESTS, WDSC, stored_rows, until, wdsc

pytestmark = pytest.mark.ray

SMALL = {"steps": 30, "critic_steps": 1, "width": 8, "batch_size": 8}
# Whoever solves a transport problem leaves a mark.
DESIGN = """
import os
from pathlib import Path
from wdsc.experiments.designs.registry import DESIGNS
from wdsc.solvers.distances import transport

solve = transport.transport_cost


def marked(supply, demand, costs):
    if costs.size > 100:  # not a warm-up
        Path(os.environ["MARKS"], f"transport-{os.getpid()}").touch()
    return solve(supply, demand, costs)


transport.transport_cost = marked


class Marked(DESIGNS["bivariate"]):
    pass
"""


def study(folder, replications, methods, **settings):
    """Writes the spec. Returns the environment in which to run it."""
    (folder / "marked.py").write_text(DESIGN)
    design = {"name": "marked.py:Marked", "n": 20, "periods": 2}
    spec = {"name": "gpu", "replications": replications, "design": design, "methods": methods}
    (folder / "spec.yaml").write_text(json.dumps(spec))
    return os.environ | stand_in.environment(folder, capacity=8, **settings) | {"MARKS": str(folder)}


def run(folder, environment, out, *flags):
    done = wdsc("run", "spec.yaml", "--out", out, *flags, cwd=folder, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stderr


def marks(folder, kind):
    return {int(path.name.partition("-")[2]) for path in folder.glob(f"{kind}-*")}


def devices(out):
    return set(pl.read_parquet(out / "results" / "*.parquet")["device"])


def test_the_gpus_actor_only_trains_and_rows_are_those_of_one_process(tmp_path):
    wgan = {"solver": "wgan", **SMALL}
    methods = {
        "tested": wgan | {"placebo": True, "bootstrap": 3},
        "weighted": wgan | {"aggregation": "inverse-loss", "steps": 41},
    }
    environment = study(tmp_path, 5, methods)
    run(tmp_path, environment, "fed", "--device", "cuda", "--workers", 2)
    (gpu_actor,) = stand_in.logged_rounds(tmp_path)
    assert marks(tmp_path, "transport") and gpu_actor not in marks(tmp_path, "transport")
    assert not marks(tmp_path, "torch") & marks(tmp_path, "transport"), "a core has no use for torch"
    assert devices(tmp_path / "fed") == {f"cuda:0 ({stand_in.NAME})"}
    run(tmp_path, environment, "alone", "--device", "cuda", "--workers", 0)
    assert stored_rows(tmp_path / "fed").equals(stored_rows(tmp_path / "alone"))


def test_a_gpu_actor_that_dies_is_replaced_and_no_row_fails(tmp_path):
    environment = study(tmp_path, 60, {"wgan": SMALL | {"steps": 100}})
    command = [*WDSC, "run", "spec.yaml", "--out", "out", "--device", "cuda", "--workers", "2"]
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
    ) as driver:
        until(lambda: marks(tmp_path, "transport") or driver.poll() is not None, 240)
        (gpu_actor,) = marks(tmp_path, "rounds")
        os.kill(gpu_actor, signal.SIGKILL)
        stderr = driver.communicate(timeout=400)[1]
    assert driver.returncode == 0, stderr
    assert "died. Its work on wgan is handed on" in stderr
    assert len(marks(tmp_path, "rounds")) == 2
    assert len(stored_rows(tmp_path / "out").filter(pl.col("status") != "failed")) == 60


def test_auto_leaves_a_card_that_fails_its_first_kernel_unused(tmp_path):
    methods = {"own": {"solver": "faulty:Routed"}}
    error = "CUDA error: no kernel image is available for execution on the device"
    tests = os.pathsep.join([str(TESTS), os.environ["PYTHONPATH"]])
    with mock.patch.dict(os.environ, PYTHONPATH=tests):
        environment = study(tmp_path, 3, methods, error=error)
    stderr = run(tmp_path, environment, "out", "--workers", 1)
    assert "is left unused: this torch has no code for the card" in stderr
    assert devices(tmp_path / "out") == {"cpu"}


def test_auto_does_not_start_a_gpu_for_a_study_that_the_cores_finish_sooner(tmp_path):
    stderr = run(tmp_path, study(tmp_path, 2, {"wgan": SMALL}), "out", "--workers", 1)
    assert "the cores alone are expected to finish sooner" in stderr
    assert devices(tmp_path / "out") == {"cpu"}
    assert not marks(tmp_path, "torch")
