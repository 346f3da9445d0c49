"""`wdsc doctor`, on this machine and with stand-ins for a sound, a broken and a full card."""

import os
import re

import pytest
import stand_in
from driving import free_port, wdsc

from wdsc.engine.worker import checkup
from wdsc.engine.worker.devices import explain_cuda_error, usable_cores

pytestmark = pytest.mark.ray


def doctor(environment):
    done = wdsc("doctor", env=os.environ | environment)
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, " ".join(done.stdout.split())


def test_a_machine_without_a_gpu_has_no_fault():
    status, report = doctor({"CUDA_VISIBLE_DEVICES": ""})
    assert status == 0, report
    assert re.search(rf"ok wdsc \S+, Python .* torch \S+ ok {usable_cores()} usable core", report)
    assert "No GPU, so everything runs on cores" in report


def test_a_sound_card_passes_every_check(tmp_path):
    status, report = doctor(stand_in.environment(tmp_path, capacity=4))
    assert status == 0, report
    assert "GPU 0 ok Stand-in runs a kernel ok The CUDA graph replays" in report
    assert "ok Its weights agree" in report
    assert re.search(r"worth [\d.]+ cores", report)


def test_a_card_that_computes_wrongly_is_a_fault(tmp_path):
    status, report = doctor(stand_in.environment(tmp_path, capacity=4, broken=True))
    assert status == 1
    assert "FAULT The CUDA graph does not replay" in report
    assert re.search("FAULT Its weights disagree .* Use --device cpu", report)
    assert report.endswith("2 faults found.")


def test_each_gpu_is_tried_and_a_full_one_is_a_fault(tmp_path):
    environment = stand_in.environment(tmp_path, error="CUDA error: out of memory")
    status, report = doctor(environment | {"RAY_OVERRIDE_RESOURCES": '{"GPU": 2}'})
    assert status == 1
    assert sorted(re.findall(r"GPU (\d) FAULT It cannot be used: the GPU's memory is full", report)) == [
        "0",
        "1",
    ]


def test_an_unreachable_cluster_is_a_fault():
    done = wdsc("doctor", "--address", f"127.0.0.1:{free_port()}")
    assert done.returncode == 1
    assert "Check the address" in done.stderr


def test_a_node_with_other_code_is_a_fault():
    (fault,) = (each for each in checkup.examine_machine("9.9", 1, 0) if each.verdict == "fault")
    assert "The driver has wdsc 9.9. Install the same" in fault.text


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("CUDA error: no kernel image is available for execution on the device\nMore", "too new"),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", "memory is full"),
        ("CUDA error: CUDA-capable device(s) is/are busy or unavailable", "exclusive use"),
        ("CUDA error: uncorrectable ECC error encountered", "reports a fault"),
    ],
)
def test_a_cards_first_error_is_given_its_cause(said, cause):
    assert cause in explain_cuda_error(RuntimeError(said))
