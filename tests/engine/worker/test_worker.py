import faulty
import pytest
from driving import small_spec

from wdsc.engine.worker.study import Route, Study
from wdsc.engine.worker.worker import Worker
from wdsc.experiments import load_spec


@pytest.mark.parametrize("batch", [1, 3, 8])
def test_a_replication_that_raises_leaves_its_batch_mates_as_they_were(lab, monkeypatch, batch):
    monkeypatch.setenv("FAULTS", lab.environment["FAULTS"])
    monkeypatch.setattr(Study, "route", lambda *_: Route("cpu", batch, batch))
    study = Study(7, {"base": faulty.Faulty(n=20)}, {"exact": load_spec(small_spec()).methods[0]})
    worker = Worker(study, "cpu", "here", {"cpu": "cpu"})
    sound = worker.run(("base", "exact"), range(8)).rows.drop_columns("seconds").to_pylist()
    lab.set_faults({"raise": [2]})
    result = worker.run(("base", "exact"), range(8))
    rows = result.rows.drop_columns("seconds").to_pylist()
    assert rows[:2] + rows[3:] == sound[:2] + sound[3:]
    assert (rows[2]["status"], rows[2]["weights"]) == ("failed", None)
    assert result.failures == ((2, rows[2]["message"]),)
