"""What a fit says when memory is short, and the limits that it reads."""

import numpy as np
import pytest
from driving import until
from made_up_panel import fit, frame

from wdsc.common.errors import RunError
from wdsc.common.warnings import WdscWarning
from wdsc.engine.worker import devices, memory
from wdsc.solvers.estimators.synthetic import SyntheticControl
from wdsc.solvers.inference import refits


def exhaust(*_):
    return np.empty(2**58, np.uint8)


def test_a_fit_that_runs_out_of_memory_names_the_remedy(monkeypatch):
    monkeypatch.setattr(SyntheticControl, "predict", exhaust)
    with pytest.raises(RunError, match=r"ran out of memory\. Use fewer periods"):
        fit(frame(n=20))


@pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
def test_inference_that_runs_out_of_memory_leaves_the_estimate(monkeypatch):
    monkeypatch.setattr(refits, "_run_block", exhaust)
    with pytest.warns(WdscWarning, match="The estimate stands. The cause: it ran out of memory"):
        fit(frame(n=20), bootstrap=20)


def test_memory_that_is_nearly_gone_is_announced_at_once(monkeypatch, capsys):
    monkeypatch.setattr(memory, "available_memory", lambda: 1000)
    with memory.within_memory():
        until(lambda: "Memory is running out" in capsys.readouterr().err, 30)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {"job/memory.max": "1000", "job/cpu.max": "100000 100000", "job/step/cpu.max": "max 1"},
        ),
        (
            "4:memory:/job\n3:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "1000",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "100000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_a_control_groups_limits_bind(tmp_path, monkeypatch, membership, files):
    monkeypatch.setattr(devices, "_ROOT", tmp_path)
    assert devices.available_memory() > 0
    for name, text in {"../../../proc/self/cgroup": membership, **files}.items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert (devices.available_memory(), devices.usable_cores()) == (0, 1)
