"""How many actors a pool asks for, on hardware that we do not have."""

import pytest

from wdsc.engine.driver.options import Options
from wdsc.engine.driver.staffing import Demand, Hardware, Staff, staff

BOTH, CPU_ONLY = Demand(cpu=1000, cuda=1000), Demand(cpu=1000, cuda=0)
FED = Demand(cpu=0, cuda=0, offloaded=1000)
CASES = {
    "a GPU that only trains takes no core": (FED, Hardware(32, 1), {}, Staff(32, 1)),
    "nor is it left without one": (FED, Hardware(1, 1), {}, Staff(1, 1)),
    "unless there is none": (FED, Hardware(0, 2), {}, Staff(0, 2, shared=True)),
    "some GPUs of many, and their cores": (FED, Hardware(640, 16), {"workers": 4}, Staff(16, 4)),
    "a workstation": (BOTH, Hardware(32, 1), {}, Staff(31, 1)),
    "a GPU that no method can use": (CPU_ONLY, Hardware(32, 1), {}, Staff(32, 0)),
    "the same with cuda": (CPU_ONLY, Hardware(32, 1), {"device": "cuda"}, Staff(32, 0)),
    "quarters of a GPU": (BOTH, Hardware(32, 2), {"gpus_per_actor": 0.25}, Staff(24, 8)),
    "little work": (Demand(3, 1), Hardware(32, 4), {}, Staff(3, 1)),
    "one core": (BOTH, Hardware(1, 1), {}, Staff(0, 1, shared=True)),
    "no core": (CPU_ONLY, Hardware(0, 3), {}, Staff(0, 3, shared=True)),
    "one node's GPUs are useless": (Demand(1000, 1000, 2), Hardware(16, 4, 2), {}, Staff(14, 4)),
    "an empty cluster": (CPU_ONLY, Hardware(0, 0), {"workers": 16}, Staff(16, 0)),
    "an empty GPU cluster": (BOTH, Hardware(0, 0), {"workers": 16, "device": "cuda"}, Staff(0, 16, True)),
    "half of it has come": (BOTH, Hardware(16, 4), {"workers": 16, "device": "cuda"}, Staff(12, 16)),
    "a share of a large cluster": (BOTH, Hardware(640, 16), {"workers": 4}, Staff(4, 4)),
}
GROWING = {
    "nothing yet": (CPU_ONLY, Hardware(0, 0), {}, Staff(1, 0)),
    "one node": (CPU_ONLY, Hardware(4, 0), {}, Staff(8, 0)),
    "many nodes": (CPU_ONLY, Hardware(600, 0), {}, Staff(856, 0)),
    "no work for more": (Demand(3, 0), Hardware(4, 0), {}, Staff(3, 0)),
    "GPUs, whose nodes bring their cores": (BOTH, Hardware(8, 2), {}, Staff(6, 4)),
    "a number given": (CPU_ONLY, Hardware(4, 0), {"workers": 5}, Staff(5, 0)),
}


def options_with(given):
    return Options.build(
        {"workers": None, "device": "auto", "retry_failed": False, "on_edit": "refuse"} | given
    )


@pytest.mark.parametrize(("demand", "hardware", "given", "expected"), CASES.values(), ids=CASES)
def test_staff(demand, hardware, given, expected):
    assert staff(demand, hardware, options_with(given)) == expected


@pytest.mark.parametrize(("demand", "hardware", "given", "expected"), GROWING.values(), ids=GROWING)
def test_a_cluster_is_asked_to_grow_while_there_is_work_for_more(demand, hardware, given, expected):
    assert staff(demand, hardware, options_with(given), may_grow=True) == expected
