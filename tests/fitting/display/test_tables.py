"""A fit's finding and tables, for one treated unit and for several."""

import re
import shutil
import subprocess
from dataclasses import replace

import polars as pl
import pytest
from made_up_panel import fit, fit_staggered, frame, staggered_frame

from wdsc.common.warnings import Remark, kind_of
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

ODD = ["R&D", r"\textbf{x}", "50% $ ^_", "[a]#{", "Łódź"]


def prose(found):
    return " ".join(found.summary().split())


def test_labels_replace_the_names_of_the_outcome_and_the_periods():
    labels = {"outcome_label": "hourly pay", "time_label": "Wave", "period_labels": {2003: "Spring"}}
    found = fit(frame(n=9), backdate=2002, **labels)
    assert prose(found).startswith(
        "For t on average over Spring to 2004, the effect on the mean of hourly pay"
    )
    assert "2003" not in found.summary() and "| Wave |" in found.summary("markdown")
    figure = found.plot("effects")
    assert (figure.get_supxlabel(), figure.get_supylabel()) == ("Wave", "Effect on hourly pay")
    assert "Spring" in [tick.get_text() for tick in figure.axes[0].get_xticklabels()]
    assert found.tables["effects"].equals(fit(frame(n=9)).tables["effects"])


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"outcome_label": ["a", "b"]}, "2 labels for 1 outcome"),
        ({"period_labels": ["Spring"]}, "PERIOD=NAME"),
        ({"period_labels": {"203": "Spring"}}, "Did you mean '2003'"),
        ({"period_labels": ["2003=a", "2003=b"]}, "twice"),
    ],
)
def test_labels_that_do_not_suit_the_case_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        fit(frame(n=5), **labels)


@pytest.mark.parametrize(("scale", "shift", "places"), [(1, 0, 2), (1000, 0, 0), (0.01, 13, 3)])
def test_all_numbers_in_the_outcomes_units_have_one_precision(scale, shift, places):
    data = frame(n=40).with_columns(pl.col("y") * scale + shift)
    found = fit(data, placebo=True, backdate=2002, solver="quantile")
    rows = [line for line in found.summary().splitlines() if re.match(r" +(Mean|Quantile|200\d) ", line)]
    numbers = [word.strip("[],") for line in rows for word in line.split()[-6:-1]]
    numbers += re.search(r"is (\S+) \(75% placebo interval: (\S+) to (\S+)\)", prose(found)).groups()
    assert len(numbers) > 100 and {len(each.partition(".")[2]) for each in numbers} == {places}


def test_weights_that_round_to_zero_share_one_row():
    rows = frame(n=40)
    far = (
        rows.filter(unit="c").with_columns(pl.col("y") + 50 + k, unit=pl.lit(f"far{k}")) for k in range(40)
    )
    found = fit(pl.concat([rows, *far]))
    assert "far" not in found.summary() and re.search(r"4[01] other donors +0\.000", found.summary())
    assert len(found.tables["weights"]) == 43


def test_the_headline_says_what_a_unit_carries_when_it_is_over_twice_its_share():
    late = dict.fromkeys(["T1", "T2", "T3", "T4", "T5"], 2005)
    # T0 is alone at three of the four event times, and one of six at the other.
    uneven = fit_staggered(staggered_frame({"T0": 2002, **late}))
    assert f"T0 carries {(3 + 1 / 6) / 4:.1%}, and the other 5 carry {1 / 24:.1%} each" in prose(uneven)
    assert "unequally" not in prose(fit_staggered(staggered_frame({"T0": 2005, **late})))


@pytest.mark.parametrize(
    ("estimator", "how"), [("synthetic", "by their fitted weights"), ("quantile-did", "equally")]
)
def test_pooling_by_weights_says_how_the_donors_count(estimator, how):
    found = fit_staggered(staggered_frame(), estimator=estimator, pool="weights", weight="w")
    assert f"Donors: count {how}" in prose(found)


def test_a_poor_fit_is_known_by_its_kind_and_not_by_its_words():
    found = fit(frame(treated=lambda rng, n: rng.normal(16, 1, n)))
    reworded = tuple(Remark("Beware.", kind_of(each)) for each in found.warnings)
    assert "before treatment is poor" in prose(replace(found, warnings=reworded))
    assert "no sign of being poor" in prose(replace(found, warnings=tuple(map(str.lower, found.warnings))))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_table_compiles_with_a_label_and_prints_names_as_text(tmp_path):
    data = staggered_frame().with_columns(pl.col("unit").replace(["T0", "T1", "D0", "D1", "D2"], ODD))
    labels = {"outcome_label": ODD[2], "time_label": ODD[0], "period_labels": {2003: ODD[1]}}
    options = {"estimator": "synthetic", "placebo": True, "bootstrap": 5, "leave_one_out": True, **labels}
    several = fit_staggered(data, **options)
    one = fit(data, treated=ODD[0], backdate=2002, **options)
    for found in (one, several):
        tables = found.summary("latex")
        document = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tmp_path / "t.tex").write_text(document + tables + "\n\\end{document}", encoding="ascii")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert log.returncode == 0 and "Overfull" not in log.stdout, log.stdout[-2000:]
        names = re.findall(r"\\newlabel{(.*?)}", (tmp_path / "t.aux").read_text())
        assert {"tab:effects", "tab:effects-bootstrap", "tab:means"} <= set(names)
        assert len(set(names)) == len(names) and r"\textbf" not in tables and r"R\&D" in tables
    assert re.search(r"& \d of 8 &", one.summary("latex"))
    by_event_time = several.summary("latex").partition("tab:means")[2].partition(r"\end{table}")[0]
    assert "Event time" in by_event_time and "addlinespace" not in by_event_time


def test_thresholds_have_separators_and_an_effect_on_a_large_log_has_three_decimals():
    found = fit(frame(n=9).with_columns(pl.col("y") * 50_000), log=True, below=[350_000, 1_000_000])
    assert "Share below 350,000" in prose(found) and "from 350,000 to under 1,000,000" in prose(found)
    ticks = found.plot("bin-effects").axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["< 350,000", "[350,000, 1,000,000)"]
    effect = found.tables["effects"].filter(period="average", statistic="mean")["effect"].item()
    assert f"the mean of log y is {effect:.3f}." in prose(found)


@pytest.mark.parametrize("options", [{"estimator": "quantile-did"}, {"correct": True}])
def test_a_gap_that_is_zero_by_construction_is_not_called_a_sound_fit(options):
    assert "cannot be judged" in prose(fit(frame(), first=2002, **options))
    assert "no sign of being poor" in prose(fit(frame(), first=2001, **options))
