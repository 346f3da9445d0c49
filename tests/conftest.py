import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# Ray's workers run at a low priority, where tests in parallel would starve them.
os.environ.setdefault("RAY_worker_niceness", "0")
# Idle threads of torch and OpenBLAS would spin, on cores that other tests need.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")])
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would search all of torch


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data sets, which are not part of the project."""
    folder = os.environ.get("WDSC_REFERENCE_DATA")
    if not folder:
        pytest.skip("WDSC_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)
