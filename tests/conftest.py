import os
from pathlib import Path

import pytest
from hypothesis import settings

# Ray's workers run at a low priority, where tests in parallel would starve them.
os.environ.setdefault("RAY_worker_niceness", "0")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of outside data sets, which are not part of the project."""
    folder = os.environ.get("WDSC_REFERENCE_DATA")
    if not folder:
        pytest.skip("WDSC_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)
