import pytest
from driving import Lab, end_session


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    for driver in lab.drivers:
        end_session(driver)
