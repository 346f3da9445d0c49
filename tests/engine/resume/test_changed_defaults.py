import pytest
from driving import run_here, small_spec

from wdsc import engine
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import open_run
from wdsc.solvers import InputError

DESIGN = """
from wdsc.experiments import Design, Draw
from wdsc.solvers import Problem, Sample

class Coins(Design):
    def draw(self, streams):
        def problem(period):
            cells = streams.generator("sample", period).integers(0, 3, (3, self.n))
            return Problem(cells[0], cells[1:])

        return Draw(self.make_panel(problem), None, lambda period: Sample([0, 1, 2]))
"""


def test_a_run_from_before_ties_were_a_setting_keeps_their_top_rank(tmp_path):
    def spec(replications, **settings):
        methods = {"cic": {"estimator": "changes-in-changes"} | settings}
        design = {"name": f"{tmp_path / 'coins.py'}:Coins", "n": 20, "periods": 2}
        return small_spec(replications=replications, design=design, methods=methods)

    (tmp_path / "coins.py").write_text(DESIGN)
    out = tmp_path / "run"
    run_here(spec(1, ties="top"), out)
    run = open_run(out)
    for key in ("ties", "donor_weights"):
        del run.manifest.methods[0].settings[key]
    write_manifest(run.folder, run.manifest)

    assert not engine.replay(out, "base", 0)[0].differences
    with pytest.raises(InputError, match="ties: stored top, now spread"):
        run_here(spec(2, ties="spread"), out)
    for replications in (2, 3):
        with pytest.warns(UserWarning, match="'cic' keeps `ties: top`"):
            assert run_here(spec(replications), out).computed == 1
    assert not engine.replay(out, "base", 2)[0].differences
    assert open_run(out).manifest.spec["methods"]["cic"]["ties"] == "top"
