"""`wdsc fit`, `wdsc kansas` and `wdsc example`, as a user types them."""

import json
import shlex
from unittest import mock

import polars as pl
import pytest
from click.testing import CliRunner
from driving import snapshot, wdsc
from made_up_extract import EFFECT, TRUE_WEIGHTS, extract_frame

from wdsc.cli import main
from wdsc.microdata.cases.example import EXAMPLE_WEIGHTS

NASTY = "=<b>$x_1$</b>&\\input{x}\x1b[2J"
OWN_SOLVER = """
from wdsc.solvers import PeriodSolver


class Last(PeriodSolver):
    share: float = 1

    def fit(self, problem, rng):
        return [1 - self.share, 0 / self.share, self.share]


class Fixed(PeriodSolver):
    shares: tuple[float, ...] = ()

    def fit(self, problem, rng):
        return self.shares
"""
SMALL = "fit small.csv --unit u --time t --outcome y --treated a --start 0"


def call(command):
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    units = {"a": 1, "b": 0, "c, d": 3, NASTY: 2}
    rows = [(u, t, shift + k) for u, shift in units.items() for t in (-1, 0) for k in range(1, 30)]
    pl.DataFrame(rows, schema=["u", "t", "y"], orient="row").write_csv("small.csv")
    return tmp_path


def test_the_example_suggests_a_command_that_recovers_its_truth():
    printed = call("example").stdout
    assert "simulated" in printed
    suggested = shlex.split(printed[printed.index("wdsc fit") :].replace("\\\n", ""))
    done = wdsc(*suggested[1 : suggested.index("--bootstrap")], "--json")
    assert (done.returncode, "Warning" in done.stderr) == (0, False)
    found = json.loads(done.stdout)
    assert {name: found["weights"][name] for name in EXAMPLE_WEIGHTS} == pytest.approx(
        EXAMPLE_WEIGHTS, abs=0.05
    )
    assert found["p_value"] == found["p_value_ratio"] == 1 / 12 and len(found["w1"]) == 10


def test_the_example_never_overwrites_another_file(folder):
    before = snapshot(folder)
    assert call("example small.csv").exit_code == 2 and snapshot(folder) == before


def test_an_extract_goes_to_the_papers_figures_with_its_planted_effect(folder):
    extract_frame().write_csv("cps.csv")
    result = call("kansas cps.csv --placebo --last 2015 --out kansas")
    assert result.exit_code == 0 and "Note: Incomes at or below zero are dropped." in result.stderr
    found = json.loads((folder / "kansas/fit.json").read_text())
    assert {name: found["weights"][name] for name in TRUE_WEIGHTS} == pytest.approx(TRUE_WEIGHTS, abs=0.04)
    assert found["periods"]["gap"] == ["2012"] and found["p_value_ratio"] == 1 / 6
    assert [found["w1"][year] for year in ("2013", "2014", "2015")] == pytest.approx([EFFECT] * 3, abs=0.06)
    effects = pl.read_csv("kansas/effects.csv", infer_schema_length=None).filter(period="average")
    assert effects["effect"][:2].to_list() == pytest.approx(
        [EFFECT, 0], abs=0.03
    )  # a shift of logs keeps the Gini
    figures = {path.stem for path in (folder / "kansas/figures").glob("*.pdf")}
    assert figures >= {"support", "fit", "gaps", "quantile-effects", "distances"}
    assert (folder / "kansas/report.html").read_text().count("data:image/png") == len(figures)


def test_names_stay_text_and_a_new_fit_leaves_nothing_of_the_old_one(folder):
    result = call(f"{SMALL} --placebo --bootstrap 5 --out out")
    page, latex = (folder / "out/report.html").read_text(), (folder / "out/tables.tex").read_text()
    assert "\x1b" not in result.output + page + latex and "<b>" not in page and "\\input" not in latex
    assert pl.read_csv("out/weights.csv")["donor"][0].startswith("'=<b>$x_1$")
    assert pl.read_csv("out/w1.csv")["period"].to_list() == [-1, 0]

    (folder / "out/notes.txt").write_text("mine")
    assert call(f"""{SMALL} --donors 'b,"c, d"' --out out""").exit_code == 0
    assert pl.read_csv("out/weights.csv")["donor"].to_list() == ["b", "c, d"]
    assert (folder / "out/notes.txt").exists() and not (folder / "out/placebo.csv").exists()


def test_the_numbers_are_saved_though_printing_and_drawing_fail(folder, monkeypatch):
    for name in ("wdsc.analysis.format_fit", "wdsc.fitting.display.report._page"):
        monkeypatch.setattr(name, mock.Mock(side_effect=OSError))
    with pytest.raises(OSError):
        call(f"{SMALL} --out out")
    assert pl.read_csv("out/weights.csv")["weight"].sum() == pytest.approx(1)


def test_a_solver_of_ones_own_fits_and_its_faults_are_located(folder):
    (folder / "mine.py").write_text(OWN_SOLVER)
    found = json.loads(call(f"{SMALL} --solver mine.py:Last --set share=0.5 --placebo --json").stdout)
    assert list(found["weights"].values()) == [0.5, 0, 0.5] and found["settings"]["solver"] == "mine.py:Last"
    broken = call(f"{SMALL} --solver mine.py:Last --set share=0")
    assert broken.exit_code == 2 and "mine.py, line 9: ZeroDivisionError" in broken.stderr


def test_a_solver_takes_options():
    found = json.loads(call(f"{SMALL} --solver quantile --set interpolate=false --json").stdout)
    assert found["settings"]["solver_options"]["interpolate"] is False and "p_value" not in found


@pytest.mark.parametrize("written", ["0.25,0,0.75", "[0.25, 0, 0.75]"])
def test_an_option_can_be_a_list(folder, written):
    (folder / "mine.py").write_text(OWN_SOLVER)
    found = json.loads(call(f"{SMALL} --solver mine.py:Fixed --set 'shares={written}' --json").stdout)
    assert list(found["weights"].values()) == [0.25, 0, 0.75]


def test_messages_spell_settings_as_flags_and_a_bootstrap_says_what_it_leaves_out():
    result = call(f"{SMALL} --bootstrap 5")
    assert "sampling error only" in result.stdout and "Those of --placebo allow for both" in result.stderr
    both = call(f"{SMALL} --bootstrap 5 --placebo")
    assert 0 < both.stdout.index("75% placebo interval") < both.stdout.index("95% bootstrap")
    assert "Note: With 3 donors, the placebo intervals have a level of 75%" in both.stderr


def test_the_report_opens_with_the_finding_and_then_the_quantile_effects(folder):
    assert call(f"{SMALL} --placebo --leave-one-out --out out").exit_code == 0
    page = (folder / "out/report.html").read_text().partition("</header>")[2]
    parts = ["the effect on the mean", "placebo interval", "(p = ", "The fit before", "Quantile effects"]
    places = [page.index(part) for part in [*parts, "Without each main donor", "Donor weights"]]
    assert places == sorted(places)


def test_labels_reach_the_report_and_its_drawing_shows_progress(folder):
    result = call(
        f"{SMALL} --outcome-label 'pay, real' --time-label Wave --period-labels=-1=May,0=June --out o"
    )
    assert result.stdout.startswith("For a in June, the effect on the mean of pay, real is")
    latex = (folder / "o/tables.tex").read_text()
    assert r"\caption{Effects on pay, real}" in latex and "Wave &" in latex and "May &" in latex
    assert result.stderr.count("Drawing figure") == len(list((folder / "o/figures").glob("*.pdf")))
    assert "Drawing" not in result.stdout


def test_help_is_grouped_and_its_example_runs():
    text = call("fit --help").stdout
    assert text.index("Columns:") < text.index("--cluster") < text.index("Intervals and tests:")
    for command in text.partition("For example:")[2].replace("\\\n", "").strip().splitlines():
        assert call(command.strip().removeprefix("wdsc ").removesuffix("--out fit")).exit_code == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--out .", "holds other files"),
        ("--out small.csv", "not a folder"),
        ("--out small.csv/below", "Cannot write"),
        ("--treated z", "'z'"),
        ("--start 7", "'7'"),
        ("--level 95", "--level"),
        ("--bootstrap many", "--bootstrap"),
        ("--solver exakt", "Did you mean 'exact'"),
        ("--set steps=5", "steps"),
        ("--outcome y2", "'y2'"),
        ("--unit t", "--unit is given more than once"),
        ("--set eta=1 --set eta=2", "more than once"),
        ("--level 0.9", "Add --placebo"),
        ("--pool weights", "--pool: it concerns several treated units"),
        ("--estimator cdf-did --correct", "--correct: it belongs to the default estimator"),
        ("--estimator cdf-did --leave-one-out", "no main donors"),
        ("--solver wgan --aggregation joint", "cannot fit periods jointly"),
        ("--backdate -1", "--backdate"),
    ],
)
def test_bad_input_gets_a_message_and_changes_nothing(flags, message, folder):
    before = snapshot(folder)
    result = call(f"{SMALL} {flags}")
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr
    assert snapshot(folder) == before
