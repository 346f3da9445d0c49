"""Tables and figures loop over what a run has: its statistics, periods, values and kinds of interval."""

import numpy as np
import pytest
from made_up_runs import NO_WEIGHTS, entry, failed_rows, noisy_rows, store_run, with_effects, with_named
from matplotlib.colors import to_hex

from wdsc.analysis import format_table, plot, report, table
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import open_run
from wdsc.experiments.measures.entries import EFFECT, TRUE_EFFECT, Entry
from wdsc.solvers import InputError

CELLS = ["n=50", "n=200"]
TIMES = ["+0", "+1", "+2", "+10", "+11"]
LEVELS = {"a": 0.8, "b": 0.9}
KIND = "to/y"


def numbers(statistics, periods, measures):
    def of(row):
        rng = np.random.default_rng([row["replication"], ord(row["method"]), len(row["cell"])])
        found = {Entry(KIND, "level"): LEVELS[row["method"]]}
        for statistic in statistics:
            for period in ["all", *periods]:
                effect = rng.normal()
                found |= {EFFECT.at(statistic, period): effect, TRUE_EFFECT.at(statistic, period): 0.0}
                found[Entry(KIND, "lower", statistic, period)] = effect - 1
                found[Entry(KIND, "upper", statistic, period)] = effect + 1
        found |= {Entry("measures", f"m{number}"): rng.normal() for number in range(measures)}
        return found | {
            Entry("values", "penalty"): [0.1, 1, 1, 10][row["replication"] % 4],
            Entry("values", "scale"): rng.normal(),
        }

    return of


def run_with(path, statistics, periods, measures):
    rows = [row for cell in CELLS for name in LEVELS for row in noisy_rows(name, 12, cell=cell, **NO_WEIGHTS)]
    methods = {name: {"estimator": "quantile-did"} for name in LEVELS}
    design = {"name": "separated", "post_periods": len(periods)}
    named = with_named(rows, numbers(statistics, periods, measures))
    return store_run(path, named, methods=methods, design=design, grid={"n": [50, 200]})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_with(tmp_path_factory.mktemp("run"), ["mean", "q0.01", "q0.5", "below:2", "R&D"], TIMES, 5)


@pytest.fixture(scope="module")
def figures(run):
    return plot(run)


def test_the_summary_does_not_grow_with_the_measures_statistics_or_periods(tmp_path):
    def summary(count):
        statistics = ["mean", *(f"below:{number}" for number in range(count))]
        periods = [str(4 + number) for number in range(count)]
        return format_table(run_with(tmp_path / str(count), statistics, periods, count))

    few, many = summary(5), summary(14)
    assert [len(each.columns) for each in few.tables] == [len(each.columns) for each in many.tables]
    assert [len(each.sections) for each in many.tables] == [len(each.sections) for each in few.tables]
    assert "and 7 more, which `--measure` shows" in " ".join(many.split())


def test_an_unknown_kind_of_interval_and_a_user_s_statistic_get_their_tables(run):
    by_statistic, by_time = format_table(run, layout="intervals").tables
    assert by_statistic.title == "To/y intervals: each statistic" and "R&D" in by_statistic.labels[1].texts
    assert list(by_statistic.columns[0].texts[4:6]) == ["80%", "90%"]
    assert (by_time.labels[2].header, by_time.labels[2].texts[:6]) == ("Event time", [*TIMES, "+0"])
    expected = entry(table(run), f"{KIND}_coverage", "mean", "+10", cell=CELLS[0], method="a")["value"]
    assert float(by_time.columns[2].texts[3]) == pytest.approx(expected, abs=5e-4)
    assert "To/y intervals: coverage, width and power" in format_table(run)


def test_the_wide_table_takes_event_times_and_states_each_method_s_level(run):
    text = format_table(run, measure=f"{KIND}_coverage", parameter="mean", period="0,+10")
    assert text.tables[0].labels[1].texts == ["+0", "+10"] * 2
    assert "is 80% for a; 90% for b." in " ".join(text.split()) and "averaged" not in text
    assert ",+10," in format_table(run, "csv", layout="wide", measure="effect_bias", period=10)


@pytest.mark.parametrize(("score", "expected"), [("coverage", [0.8, 0.9]), ("rejection", [0.2, 0.1])])
def test_each_method_has_a_nominal_line_of_its_own_colour(run, score, expected):
    (panel,) = plot(run, measure=f"{KIND}_{score}").axes
    assert [line.get_ydata()[0] for line in panel.lines[-2:]] == expected
    assert [to_hex(line.get_color()) for line in panel.lines[-2:]] == [
        to_hex(each[0].get_color()) for each in panel.containers
    ]
    assert panel.get_ylim()[0] < min(expected) and max(expected) < panel.get_ylim()[1]


def test_the_nominal_line_stays_when_another_method_has_no_intervals(tmp_path):
    rows = []
    for cell in CELLS:
        scores = {Entry("placebo", "mean_coverage"): 1.0, Entry("placebo", "level"): 0.9}
        rows += noisy_rows("a", 2, cell=cell) + with_named(
            noisy_rows("b", 2, cell=cell), lambda _, s=scores: s
        )
    (panel,) = plot(store_run(tmp_path, rows, grid={"n": [50, 200]}), "placebo-coverage").axes
    assert list(panel.lines[-1].get_ydata()) == [0.9, 0.9]


def test_the_report_draws_event_times_and_further_statistics(run, figures):
    assert {"to_2fy-coverage", "effects-by-period", "coverage-by-period"} <= figures.keys()
    panel = figures["effects-by-period"].axes[0]
    first, second = (each[0].get_xdata() for each in panel.containers)
    assert (first + second) / 2 == pytest.approx([0, 1, 2, 10, 11]) and panel.get_xlabel() == "Event time"
    biases = [
        entry(table(run), "effect_bias", "mean", time, cell=CELLS[0], method="a")["value"] for time in TIMES
    ]
    assert list(panel.containers[0][0].get_ydata()) == biases
    assert "R&D" in [panel.get_title() for panel in figures["effect-rmse"].axes]


def test_values_are_drawn_as_distributions(figures):
    penalty, _, scale, _ = figures["values"].axes
    assert [bar.get_height() for bar in penalty.containers[0]] == [0.25, 0.5, 0.25]
    assert [text.get_text() for text in penalty.get_xticklabels()] == ["0.1", "1", "10"]
    assert [each.get_data().values.sum() for each in scale.patches] == pytest.approx([1, 1])


def test_sliced_distances_are_called_so(tmp_path):
    store_run(tmp_path, noisy_rows("a", 2), methods=["a"], distances="sliced")
    assert "Sliced post W1" in format_table(tmp_path) and "Sliced W2" in format_table(
        tmp_path, layout="paper"
    )
    assert plot(tmp_path, measure="w1").axes[0].get_xlabel().startswith("Sliced W")


def test_a_report_names_none_of_its_author_s_folders(tmp_path, monkeypatch):
    rows = with_effects(noisy_rows("a", 2)) + failed_rows("b", [0, 1], "no file '/home/ann lee/x.csv'")
    run = open_run(store_run(tmp_path, rows))
    run.manifest.spec["measures"] = {"m": "/home/ann lee/study.py:m", "w": r"C:\home\ann\own.py:w"}
    write_manifest(run.folder, run.manifest)
    monkeypatch.setattr("wdsc.analysis.pages.run_page.charts", lambda _: [])
    report(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "study.py:m" in page and "x.csv" in page and "home" not in page and str(tmp_path) not in page


def test_quantiles_stand_in_order_of_level_and_are_found_however_they_are_spelt(run):
    assert table(run).filter(measure="effect_bias", period="all")["parameter"][:5].to_list() == [
        *("mean", "q0.01", "q0.5"),
        *("R&D", "below:2"),
    ]
    text = format_table(run, measure="effect_bias", parameter="q.50,below:2.0", cell="n=50")
    assert text.tables[0].labels[1].texts == ["Quantile 0.5", "Share below 2"]


def test_a_measure_that_the_run_lacks_is_answered_with_those_like_it(run):
    with pytest.raises(InputError, match=r"Did you mean 'effect_rmse'.*effect_rmse_slope"):
        format_table(run, measure="rmse")


def test_a_continuous_value_gets_a_histogram_though_cells_share_their_draws(tmp_path):
    rows = [row for cell in CELLS for row in noisy_rows("a", 6, cell=cell)]
    rows = with_named(rows, lambda row: {Entry("values", "scale"): row["replication"] ** 0.5})
    panel, _ = plot(store_run(tmp_path, rows, methods=["a"], grid={"n": [50, 200]}), "values").axes
    (histogram,) = panel.patches
    assert histogram.get_data().edges[[0, -1]] == pytest.approx([0, 5**0.5])


@pytest.mark.parametrize(
    ("averages", "words"),
    [
        (["event-times"] * 2, "over the event times,"),
        (["units"] * 2, "over the treated units,"),
        (["units", "unit-periods"], "as each method's `average` says"),
    ],
)
def test_a_pool_s_summary_says_what_is_averaged_and_whose_test_of_the_leads_it_shows(
    tmp_path, averages, words
):
    def pooled(row):
        kind, p_value = {"a": ("placebo", 0.5), "b": ("bootstrap", 0.01)}[row["method"]]
        return numbers(["mean"], TIMES[:2], 0)(row) | {Entry(kind, "p_value_leads"): p_value}

    rows = with_named(noisy_rows("a", 2) + noisy_rows("b", 2), pooled)
    methods = {name: {"solver": "exact", "average": each} for name, each in zip("ab", averages, strict=True)}
    design = {"name": "shocks", "post_periods": 2, "delays": [0, 1]}
    text = format_table(store_run(tmp_path, rows, methods=methods, design=design))
    assert words in " ".join(text.split())
    (tests,) = [each for each in text.tables if each.title.startswith("Tests of the effect and of the leads")]
    assert {each.header: [text[0] for text in each.texts] for each in tests.columns[1:]} == {
        "Leads, placebo": ["0", "-"],
        "Leads, bootstrap": ["-", "1"],
    }


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("unbounded", [0, 2])
def test_one_unbounded_interval_makes_the_mean_width_infinite_wherever_it_stands(tmp_path, unbounded):
    def interval(row):
        upper = np.inf if row["replication"] == unbounded else 1.0
        return {Entry("own", "lower", "mean"): 0.0, Entry("own", "upper", "mean"): upper}

    store_run(tmp_path, with_named(noisy_rows("a", 3), interval) + noisy_rows("b", 3))
    width = entry(table(tmp_path), "own_width", "mean", method="a")
    assert (width["value"], width["mcse"], width["n"]) == (np.inf, None, 3)
    assert r"$\infty$" in format_table(tmp_path, "latex", measure="own_width")
    assert plot(tmp_path, measure="own_width").axes
