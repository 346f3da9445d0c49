import pytest
from made_up_panel import fit, frame

from wdsc import common, engine, experiments, microdata, solvers
from wdsc.engine.worker import provenance
from wdsc.fitting import plan


@pytest.mark.parametrize("package", [common, engine, experiments, microdata, solvers])
def test_an_edit_deep_in_any_folder_that_computes_rows_changes_the_version(package, tmp_path, monkeypatch):
    file = tmp_path / "deep" / "kernel.py"
    file.parent.mkdir()
    monkeypatch.setattr(package, "__path__", [str(tmp_path)])
    if package is engine:
        monkeypatch.setattr(provenance, "__file__", str(tmp_path / "worker" / "provenance.py"))
    versions = []
    for text in (b"x = 1\n", b"x = 1\r\n", b"x = 2\n"):
        file.write_bytes(text)
        versions.append(provenance.code_version())
    assert versions[0] == versions[1] != versions[2]


def test_a_fits_version_covers_the_fitting_code_too(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "__file__", str(tmp_path / "plan.py"))
    versions = set()
    for text in ("x = 1", "x = 2"):
        (tmp_path / "robustness.py").write_text(text)
        versions.add(fit(frame(n=9)).settings["wdsc"])
    assert len(versions) == 2
