"""`plot` with a measure, an axis and panels of the user's choice."""

import numpy as np
import pytest
from driving import wdsc_here as wdsc
from made_up_runs import entry, noisy_rows, store_run, with_effects, with_inference

from wdsc.analysis import plot, table
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import open_run
from wdsc.solvers import InputError

SIZES, SIGMAS = (50, 200, 800), (1, 2)


def run_of(path, names, **spec):
    rows = []
    for seed, cell in enumerate(names):
        for number, method in enumerate("ab"):
            rows += with_inference(
                with_effects(noisy_rows(method, 4, cell=cell, seed=seed), 2 * seed + number)
            )
    return store_run(path, rows, **spec)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    names = [f"n={n},sigma={sigma}" for n in SIZES for sigma in SIGMAS]
    return run_of(tmp_path_factory.mktemp("run"), names, grid={"n": list(SIZES), "sigma": list(SIGMAS)})


def heights(panel):
    return [each[0].get_ydata() for each in panel.containers]


def test_the_axis_and_the_panels_are_those_asked_for(run):
    figure, tidy = plot(run, measure="effect_rmse", parameter="gini", x="sigma", panels="n"), table(run)
    assert [panel.get_title() for panel in figure.axes] == [f"Gini\nn = {n}" for n in SIZES]
    for n, panel in zip(SIZES, figure.axes, strict=True):
        for method, drawn in zip("ab", heights(panel), strict=True):
            found = [
                entry(tidy, "effect_rmse", "gini", cell=f"n={n},sigma={s}", method=method) for s in SIGMAS
            ]
            assert list(drawn) == [each["value"] for each in found]
        first, second = (each[0].get_xdata() for each in panel.containers)
        assert (first < second).all() and (first + second) / 2 == pytest.approx(SIGMAS)


def test_what_else_varies_gets_rows_of_panels(run):
    figure = plot(run, measure=["effect_bias", "post_w1"], x="n", panels="measure")
    titles = [panel.get_title().split("\n")[-1] for panel in figure.axes]
    assert titles == ["sigma = 1", "sigma = 1", "sigma = 2", "sigma = 2"]
    assert figure.axes[0].get_ylim() == figure.axes[2].get_ylim() != figure.axes[1].get_ylim()


def test_periods_and_quantiles_can_be_the_axis(run):
    only = {"cell": "n=50,sigma=2", "method": "b"}
    tidy = table(run).filter(**only)
    (panel,) = plot(run, measure="w1", x="period", **only).axes
    expected = [[period, entry(tidy, "w1", period=str(period))["value"]] for period in (1, 2, 3)]
    assert panel.containers[0][0].get_xydata().tolist() == expected
    (panel,) = plot(run, measure="effect_bias", x="parameter", parameter="q0.9,q0.2", **only).axes
    assert list(panel.containers[0][0].get_xdata()) == [0.2, 0.9] and panel.get_xlabel() == "Quantile"


def test_differences_are_drawn_about_zero_and_a_test_s_size_has_its_line(run):
    panel = plot(run, measure="rejection", versus="a", cell="sigma=1").axes[0]
    expected = table(run, versus="a").filter(measure="rejection_difference")["value"][::2]
    assert [list(each) for each in heights(panel)] == [expected.to_list()]
    assert list(panel.lines[-1].get_ydata()) == [0, 0]
    assert list(plot(run, measure="rejection", alpha=0.1).axes[0].lines[-1].get_ydata()) == [0.1, 0.1]


def test_cells_whose_factors_change_together_share_one_panel(tmp_path):
    cells = [{"n": 50, "sigma": 1}, {"n": 200, "sigma": 2}, {"n": 800, "sigma": 3}]
    path = run_of(tmp_path, [f"n={each['n']},sigma={each['sigma']}" for each in cells], cells=cells)
    (panel,) = plot(path, measure="post_w1").axes
    assert panel.get_xticklabels()[1].get_text() == "n = 200\nsigma = 2"
    (panel,) = plot(path, measure="post_w1", x="n").axes
    assert panel.get_xlabel() == "n (with sigma)" and not np.isnan(heights(panel)).any()
    assert len(plot(path, "distances").axes) == 2


def test_a_line_never_joins_cells_across_a_hole_in_the_grid(tmp_path):
    cells = [{"n": 50, "sigma": 1}, {"n": 200, "sigma": 1}, {"n": 800, "sigma": 3}]
    path = run_of(tmp_path, [f"n={each['n']},sigma={each['sigma']}" for each in cells], cells=cells)
    left, right = plot(path, measure="post_w1", x="n").axes
    assert [len(heights(panel)[0]) for panel in (left, right)] == [2, 1]
    assert left.get_xlim() == pytest.approx(right.get_xlim(), rel=0.1)


def test_the_command_saves_a_pdf_that_journals_accept_and_names_a_bad_flag(run, tmp_path):
    out = tmp_path / "new" / "rmse.PDF"
    done = wdsc("plot", run, "--measure=effect_rmse", "--x=method", "--panels=n,sigma", "--out", out)
    assert (done.exit_code, done.stdout) == (0, f"{out}\n")
    assert out.read_bytes().startswith(b"%PDF") and b"/Type3" not in out.read_bytes()
    for flags, message in (
        (["--x=sgma", "--out", out], "--x: 'sgma' is no factor"),
        (["--out", tmp_path / "a.doc"], ".pdf or .png"),
        (["--out", out / "a.png"], "--out: cannot write"),
    ):
        done = wdsc("plot", run, "--measure=rmse", *flags)
        assert done.exit_code == 2 and message in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "rmse", "x": "sgma"}, "Did you mean 'sigma'"),
        ({"measure": "rmse", "x": "n", "panels": "n"}, "along the axis already"),
        ({"measure": "post_w1", "x": "parameter"}, "has no parameters"),
        ({"measure": "effect_rmse", "x": "period"}, "by_period: true"),
        ({"measure": "effect_rmse", "x": "method", "panels": "parameter"}, "72 panels"),
        ({"x": "n"}, "needs a `measure`"),
        ({"name": "rmse", "measure": "rmse"}, "not both"),
    ],
)
def test_a_bad_request_says_what_to_do(run, options, message):
    with pytest.raises(InputError, match=message):
        plot(run, **options)


def test_a_factor_may_have_the_name_of_another_dimension(tmp_path):
    stored = open_run(run_of(tmp_path, ["sigma=1", "sigma=2"], grid={"sigma": [1, 2]}))
    for cell, word in zip(stored.manifest.cells, ["Low", "High"], strict=True):
        cell.settings["period"] = word
    write_manifest(stored.folder, stored.manifest.model_copy(update={"axes": ("period",)}))
    figure = plot(tmp_path, measure="w1", x="period", panels="design_period")
    assert [panel.get_title() for panel in figure.axes] == ["design_period = Low", "design_period = High"]
    assert [len(heights(panel)[0]) for panel in figure.axes] == [3, 3]
    assert set(table(tmp_path, factors=True)["design_period"]) == {"Low", "High"}
