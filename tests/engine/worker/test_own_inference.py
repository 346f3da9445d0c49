"""An estimator's own standard errors, intervals and named values."""

import numpy as np
import polars as pl
import pytest
from driving import run_here, small_spec, stored_rows
from made_up_runs import entry, noisy_rows, store_run, with_named

from wdsc import analysis, engine
from wdsc.analysis.tables.table import shared_notes
from wdsc.common.warnings import Note, WdscWarning
from wdsc.experiments.measures.entries import EFFECT, TRUE_EFFECT, Entry

OWN = """\
import numpy as np
from wdsc.experiments import DataFile, Design, Draw, Estimator, Prediction
from wdsc.solvers import Problem, Sample

class Listed(Design):
    '''The treated unit's outcome is a listed estimate, and the donor's is its standard error.'''
    donor_count = 1
    data: DataFile
    method: str = "CC"

    @staticmethod
    def load(data, method):
        rows = [line.split(",") for line in data.read_text().split()]
        return np.array([row[2:] for row in rows if row[1] == method], float)

    def draw(self, streams):
        estimate, error = self.loaded[streams.replication]
        panel = self.make_panel(lambda period: Problem([estimate], [[error]]))
        return Draw(panel, None, lambda period: Sample([0.0]), lambda period: Sample([0.5]))

class Zero(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        error = donors[max(donors)][0].points.item()
        return Prediction({period: [0.0] for period in donors}, standard_errors={"mean": error})

class Last(Estimator):
    level: float = 0.95

    def counterfactuals(self, fitted, donors, rng):
        laws = {period: fitted[max(fitted)].treated for period in donors}
        values = {"penalty": self.level, "bias": 7}
        return Prediction(laws, values, {"mean": 1.0}, intervals={"q0.5": (-100, 150)})

class Tails(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        laws = {period: fitted[max(fitted)].treated for period in donors}
        errors = {"mean": 1, "q0.010": 1, "q0.05": 1}
        return Prediction(laws, standard_errors=errors, intervals={"below:1": (0, 1)})

class Misspelt(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return Prediction(dict.fromkeys(donors, (0.0, 2.0)), standard_errors={"maen": 1})

class Broken(Estimator):
    def counterfactuals(self, fitted, donors, rng):
        return {period: fitted[max(fitted)].treated.points * np.nan for period in donors}
"""
# rsimsum's summary of its MIsim example: each figure, and its Monte Carlo error.
RSIMSUM = {
    "CC": [(0.0168, 0.0048), (0.1511, 0.0034), (0.0231, 0.0011), (0.9430, 0.0073), (0.9460, 0.0071)],
    "MI_LOGT": [(0.0009, 0.0042), (0.1320, 0.0030), (0.0174, 0.0009), (0.9490, 0.0070), (0.9690, 0.0055)],
    "MI_T": [(-0.0012, 0.0043), (0.1344, 0.0030), (0.0181, 0.0009), (0.9430, 0.0073), (0.9630, 0.0060)],
}


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)


@pytest.mark.slow
@pytest.mark.parametrize("method", RSIMSUM)
def test_the_measures_are_those_of_rsimsum(reference_data, method):
    design = {"name": "own.py:Listed", "data": reference_data / "misim.csv", "method": method, "periods": 1}
    spec = small_spec(design=design, methods={"zero": "own.py:Zero"}, replications=1000, distances="none")
    run_here(spec, "run")
    tidy = analysis.table("run")

    def found(measure):
        return np.array([entry(tidy, measure, "mean")[column] for column in ("value", "mcse")])

    bias, (empirical_se, _), mse, coverage, rejection = RSIMSUM[method]
    rmse, rmse_error = found("effect_rmse")
    assert found("effect_bias") == pytest.approx(bias, abs=5e-5)
    assert (rmse**2, 2 * rmse * rmse_error) == pytest.approx(mse, abs=5e-5)
    assert found("own_coverage") == pytest.approx(coverage, abs=5e-5)
    assert found("own_rejection") == pytest.approx(rejection, abs=5e-5)
    mean_se = pl.read_csv(design["data"]).filter(method=method)["se"].mean()
    assert found("own_width")[0] == pytest.approx(2 * 1.959964 * mean_se)
    assert found("own_se_ratio")[0] == pytest.approx(mean_se / empirical_se, rel=4e-4)


def test_the_error_of_the_ratio_is_the_jackknifes(tmp_path):
    rng = np.random.default_rng(0)
    errors = rng.gamma(4, size=1200)
    standard_errors = 1 + 0.3 * errors + rng.random(1200)

    def numbers(row):
        own = Entry("own", "standard_error", "mean"), EFFECT.at("mean"), TRUE_EFFECT.at("mean")
        number = row["replication"]
        return dict(zip(own, (standard_errors[number], errors[number] + number, number), strict=True))

    store_run(tmp_path / "run", with_named(noisy_rows("a", 1200), numbers), methods=["a"])
    ratio = entry(analysis.table(tmp_path / "run"), "own_se_ratio", "mean")
    without = [
        np.delete(standard_errors, row).mean() / np.delete(errors, row).std(ddof=1) for row in range(1200)
    ]
    assert ratio["value"] == pytest.approx(standard_errors.mean() / errors.std(ddof=1))
    assert ratio["mcse"] == pytest.approx(np.sqrt(1199 * np.var(without)), rel=0.03)


def test_intervals_have_the_methods_level_and_values_keep_their_names():
    run_here(small_spec(methods={"last": {"estimator": "own.py:Last", "level": 0.9}}), "run")
    tidy = analysis.table("run")
    assert entry(tidy, "own_width", "mean")["value"] == pytest.approx(2 * 1.6448536)
    median = [entry(tidy, f"own_{score}", "q0.5")["value"] for score in ("coverage", "width", "rejection")]
    assert median == pytest.approx([1, 250, 0])
    assert set(tidy.filter(measure="own_coverage")["parameter"]) == {"mean", "q0.5"}
    assert [entry(tidy, name)["value"] for name in ("penalty", "bias (value)")] == [0.9, 7]


def test_a_plug_ins_own_level_leaves_the_other_intervals_as_they_were():
    plain = {"estimator": "own.py:Last", "placebo": True}
    methods = {
        "usual": plain,
        "own": plain | {"level": 0.5},
        "both": plain | {"level": 0.5, "interval_level": 0.5},
    }
    with pytest.warns(Note, match="'own'.*follow `interval_level`"):
        run_here(small_spec(methods=methods), "run")
    levels = analysis.table("run").filter(measure="placebo_level")
    assert levels["value"].to_list() == pytest.approx([0.8, 0.8, 0.5])  # four donors allow no more than 0.8
    assert not any(each.differences for each in engine.replay("run", "base", 0))
    notes = [note for note in shared_notes(analysis.format_table("run").tables) if "too few" in note]
    assert notes == ["Where the donors are too few for more, the placebo intervals have a level of 80%."]


def test_intervals_for_statistics_that_are_not_scored_are_named():
    with pytest.warns(WdscWarning, match="intervals for 'q0.05'.* 'below:1' are not scored.*`effects`"):
        run_here(small_spec(methods={"tails": "own.py:Tails"}, effects={"quantiles": [0.01]}), "run")
    assert set(analysis.table("run").filter(measure="own_width")["parameter"]) == {"mean", "q0.01"}


@pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
def test_a_misspelt_statistic_costs_a_row_only_its_own_intervals():
    run_here(small_spec(replications=1, methods={"typo": "own.py:Misspelt"}), "run")
    row = stored_rows("run").row(0, named=True)
    assert row["status"] == "ok"
    assert "in its Prediction, there is no statistic 'maen'" in row["inference_failure"]


def test_a_pool_has_the_values_and_says_why_it_has_no_own_intervals():
    design = {"name": "shocks", "donors": 2, "n": 9, "size_ratio": 1, "delays": [0, 0]}
    with pytest.warns(WdscWarning, match="own intervals are not scored with several treated units"):
        run_here(small_spec(design=design, methods={"last": "own.py:Last"}), "run")
    tidy = analysis.table("run")
    assert entry(tidy, "penalty")["value"] == 0.95 and "own_width" not in tidy["measure"]


@pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")
def test_nan_from_an_estimator_is_blamed_on_its_class():
    run_here(small_spec(replications=1, methods={"broken": "own.py:Broken"}), "run")
    message = stored_rows("run")["message"].item()
    assert "Broken returned" in message and "NaN" in message and ".py" not in message
