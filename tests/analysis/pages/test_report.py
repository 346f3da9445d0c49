"""The report: which figures a run gets, that they show its numbers, and that the page stands alone."""

import base64
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner
from made_up_runs import (
    AWKWARD_NAMES,
    NO_WEIGHTS,
    TRUTH,
    failed_rows,
    flip_a_bit,
    noisy_rows,
    store_run,
    with_effects,
    with_inference,
    with_intervals,
)
from matplotlib.colors import to_hex
from matplotlib.text import Text
from scipy import stats

from wdsc.analysis.figures.densities import densities, density_charts, redraw_notice
from wdsc.analysis.figures.measures import measure_charts
from wdsc.analysis.figures.style import house_style, looks
from wdsc.analysis.figures.view import View
from wdsc.analysis.pages.run_page import charts
from wdsc.analysis.results import load_results
from wdsc.cli import main
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import open_run
from wdsc.experiments import Streams, make_design
from wdsc.experiments.designs.laws import normal_atoms
from wdsc.solvers import Sample

SIZES = [100, 400, 1600]
METHODS = {"exact": {"solver": "exact"}, "mine": {"solver": "exact", "grid": {"eta": [0.5]}}}


def view_of(path):
    return View.of(load_results(open_run(path)), 0.1)


def drawn(group, view):
    with house_style():
        return {chart.name: chart for chart in group(view)}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed((path / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    """A study with everything: a grid written out of order, outliers, inference and a method's own grid."""
    rows = {
        (n, name): with_inference(noisy_rows(name, 8, cell=f"n={n}", seed=n + len(name)))
        for n in SIZES
        for name in ("exact", "mine[eta=0.5]")
    }
    stored = [row for part in rows.values() for row in part]
    spec = {"design": {"name": "separated", "epsilon": 0.1}, "grid": {"n": [400, 100, 1600]}}
    return rows, drawn(
        charts, view_of(store_run(tmp_path_factory.mktemp("run"), stored, methods=METHODS, **spec))
    )


def test_a_study_gets_a_figure_for_everything_that_it_has(grid):
    assert set(grid[1]) == {
        *("settings", "convergence", "rejection", "rmse", "variance", "distances", "coverage", "seconds"),
        *(
            "mean-weights",
            "counterfactuals",
            "contamination",
            "weight-distributions",
            "normal-quantiles",
            "losses",
        ),
    }


def test_lines_and_bars_are_the_estimates_and_their_intervals(grid):
    rows, figures = grid
    squares = np.array(
        [[(np.subtract(row["period_weights"], TRUTH) ** 2).mean() for row in rows[n, "exact"]] for n in SIZES]
    )
    rmse = np.sqrt(squares.mean(axis=1))
    reach = 1.96 * stats.sem(squares, axis=1) / (2 * rmse)
    panel = figures["rmse"].figure.axes[1]
    line, _, (bars,) = panel.containers[0]
    assert (panel.get_ylabel(), panel.get_xscale()) == ("RMSE, single periods", "log")
    assert line.get_ydata() == pytest.approx(rmse)
    left, right = (each[0].get_xdata() for each in panel.containers)  # the two methods stand apart
    assert np.sqrt(left * right) == pytest.approx(SIZES) and right / left == pytest.approx(1.04, abs=0.01)
    assert np.array(bars.get_segments())[..., 1] == pytest.approx(np.c_[rmse - reach, rmse + reach])
    assert figures["variance"].figure.axes[0].get_yscale() == "log"


def test_the_placebo_figure_uses_the_level_asked_for(grid):
    rows, figures = grid
    panel = figures["rejection"].figure.axes[0]
    rates = [np.mean([row["p_value"] < 0.11 for row in rows[n, "exact"]]) for n in SIZES]
    assert panel.containers[0][0].get_xydata()[:, 1] == pytest.approx(rates)
    assert list(panel.lines[-1].get_ydata()) == [0.1, 0.1]


def test_normal_quantiles_follow_the_stored_weights(grid):
    rows, figures = grid
    weights = [row["weights"][3] for row in rows[1600, "exact"]]
    points = figures["normal-quantiles"].figure.axes[-1].lines[1].get_xydata()
    assert points == pytest.approx(
        np.c_[stats.norm.ppf(np.arange(0.5, 8) / 8), np.sort(stats.zscore(weights, ddof=1))]
    )


def test_a_method_has_one_colour_in_every_figure(grid):
    for name, chart in grid[1].items():
        used = {to_hex(line.get_color()) for panel in chart.figure.axes for line in panel.lines} - {"#222222"}
        assert used == (set() if name == "contamination" else {"#009e73", "#cc79a7"}), name


def test_standard_methods_keep_their_colours_whatever_their_company(tmp_path):
    def colours(folder, methods):
        stored = store_run(
            tmp_path / folder, [], methods={name: {"solver": solver} for name, solver in methods}
        )
        return {name: look.colour for name, look in looks(open_run(stored).manifest.methods).items()}

    alone = colours("a", [("exact", "exact"), ("uniform", "uniform")])
    crowded = colours("b", [("x", "exact"), ("uniform", "uniform"), ("y", "exact"), ("exact", "exact")])
    assert alone.items() <= crowded.items() and len(set(crowded.values())) == 4


def test_mass_functions_are_the_mixture_and_the_quantile_average_of_the_redrawn_donors(tmp_path):
    weights = [0.5, 0.0, 0.0, 0.5]
    rows = [
        row for name in ("exact", "quantile") for row in noisy_rows(name, [2], truth=None, weights=weights)
    ]
    methods = {name: {"solver": name} for name in ("exact", "quantile")}
    path = store_run(tmp_path, rows, methods=methods, design="bimodal", seed=7)
    mixed, averaged = drawn(density_charts, view_of(path))["counterfactuals"].figure.axes
    donors = make_design("bimodal").draw(Streams(7, 2)).panel.post[0].donors
    low, high = (np.repeat(donors[j].points[:, 0], np.rint(300 * donors[j].mass).astype(int)) for j in (0, 3))
    for panel, sample in ((mixed, np.r_[low, high]), (averaged, np.floor((low + high) / 2 + 0.5))):
        counts, heights = panel.lines[0].get_xydata().T
        assert heights == pytest.approx([(sample == count).mean() for count in counts], abs=1e-9)
    truth = (stats.poisson.pmf(counts, 5) + stats.poisson.pmf(counts, 20)) / 2
    assert [bar.get_height() for bar in mixed.patches] == pytest.approx(truth)


def test_settings_from_another_version_cost_only_the_density_figures(tmp_path):
    run = open_run(store_run(tmp_path, noisy_rows("a", 1, periods=1), methods=["a"]))
    run.manifest.cells[0].settings["scale"] = 1
    write_manifest(run.folder, run.manifest)
    view = view_of(tmp_path)
    assert not drawn(density_charts, view) and "scale: unknown key" in redraw_notice(view)[0]


def test_densities_match_a_normal_law_widened_by_the_kernel():
    (x,), (curve,) = densities([Sample(3 + 2 * normal_atoms(20_000))], n=32)
    assert curve == pytest.approx(stats.norm.pdf(x, 3, np.hypot(2, 0.5)), abs=5e-4)


def test_two_outcomes_get_joint_densities_side_by_side(tmp_path):
    rows = noisy_rows("a", 1, weights=[0.0, 1.0, 0.0, 0.0], periods=1)
    path = store_run(tmp_path, rows, methods=["a"], design="bivariate")
    truth, synthetic = drawn(density_charts, view_of(path))["counterfactuals"].figure.axes
    assert (truth.get_title(), synthetic.get_title()) == ("True untreated law", "a")
    peak = synthetic.collections[0].get_paths()[-1].vertices.mean(axis=0)
    assert peak == pytest.approx([-3, 3], abs=0.5)  # the second donor's corner


def test_a_run_without_weights_gets_the_figures_of_effects_with_the_placebo_s_first(tmp_path):
    rows = noisy_rows("cic", 4, own_measures=[("mine", -2.0)], **NO_WEIGHTS)
    with_intervals(with_effects(rows), 0.8)
    methods = {"cic": {"estimator": "changes-in-changes"}}
    figures = drawn(charts, view_of(store_run(tmp_path, rows, methods=methods)))
    intervals = [
        f"{kind}-{score}" for kind in ("placebo", "bootstrap") for score in ("coverage", "width", "power")
    ]
    assert list(figures) == [
        *("counterfactuals", *intervals, "effects", "effect-rmse", "distances", "seconds", "own-measures")
    ]
    errors = np.array([np.subtract(row["effects"], row["true_effects"])[3:] for row in rows])
    bias, rmse = (panel.containers[0][0].get_xydata() for panel in figures["effects"].figure.axes)
    assert bias == pytest.approx(np.c_[np.arange(1, 10) / 10, errors.mean(axis=0)])
    assert rmse[:, 1] == pytest.approx(np.sqrt((errors**2).mean(axis=0)))
    assert list(figures["placebo-coverage"].figure.axes[0].lines[-1].get_xdata()) == [0.8, 0.8]
    assert "sampling error only" in figures["bootstrap-coverage"].figure.axes[0].get_xlabel().replace(
        "\n", " "
    )
    assert figures["own-measures"].figure.axes[0].get_xlim()[0] < -2


def test_the_contamination_figure_gives_the_distance_that_scipy_does(grid):
    draw = make_design("separated", epsilon=0.1, n=100).draw(Streams(0, 0))
    clean, seen = draw.untreated_law(1), draw.panel.pre[1].treated
    distance = stats.wasserstein_distance(clean.points[:, 0], seen.points[:, 0], clean.mass, seen.mass)
    assert grid[1]["contamination"].figure.axes[0].get_title().endswith(f"= {distance:.3g}")


def test_a_huge_grid_is_sampled_where_it_has_rows(tmp_path):
    rows = [row for n in range(1, 61) for row in noisy_rows("a", 1, cell=f"n={n},sigma=7", periods=1)]
    grid = {"n": list(range(1, 101)), "sigma": list(range(1, 11))}
    view = view_of(store_run(tmp_path, rows, methods=["a"], grid=grid))
    [line] = view.slices
    sizes = [cell.settings["n"] for cell in line.cells]
    assert (line.label, len(sizes), sizes[0], sizes[-1]) == ("sigma=7", 25, 1, 60)
    assert view.source.tidy["cell"].n_unique() == 25


def test_names_stay_text_in_figures(tmp_path):
    rows = [
        row
        for name in AWKWARD_NAMES
        for cell in ("sigma=1", "sigma=2")
        for row in noisy_rows(name, 1, cell=cell, periods=1)
    ]
    view = view_of(store_run(tmp_path, rows, methods=AWKWARD_NAMES, grid={"sigma": [1, 2]}))
    with house_style():
        texts = next(measure_charts(view)).figure.findobj(Text)
    assert {name.replace("中", "[U+4E2D]") for name in AWKWARD_NAMES} <= {text.get_text() for text in texts}
    assert not any(text.get_parse_math() for text in texts)


def test_the_page_stands_alone_shows_names_as_text_and_names_what_is_wrong(tmp_path):
    first, second = AWKWARD_NAMES[:2]
    rows = noisy_rows(first, 4, donors=1, periods=1, truth=None, losses=[]) + failed_rows(
        second, range(4), "<img src=x>"
    )
    design = {"name": "exchangeable", "donors": 1, "periods": 1}
    store_run(
        tmp_path, rows, methods=[first, second], files=2, design=design, description="<script>1</script>"
    )
    damaged = flip_a_bit(tmp_path)
    result = CliRunner().invoke(main, ["report", str(tmp_path), "--versus", second], catch_exceptions=False)
    assert (result.exit_code, result.stdout) == (1, f"{tmp_path / 'report.html'}\n")
    assert damaged.name in result.stderr and "Partial run" in result.stderr

    page = Page(tmp_path)
    assert {first, second, "<img src=x>", "<script>1</script>"} <= set(page.texts)
    assert all(
        words in " ".join(page.texts) for words in (damaged.name, "Partial run: 2 of 8", f"minus {second}")
    )
    assert not {"b", "script", "link"} & {tag for tag, _ in page.tags}
    assert all(attributes["href"].startswith("#") for tag, attributes in page.tags if tag == "a")
    names = [attributes["id"] for tag, attributes in page.tags if tag == "figure"]
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert "counterfactuals" in names and "rmse" not in names
    for name, image in zip(names, images, strict=True):
        png, pdf = ((tmp_path / "figures" / f"{name}.{suffix}").read_bytes() for suffix in ("png", "pdf"))
        assert image == "data:image/png;base64," + base64.b64encode(png).decode()
        assert png.startswith(b"\x89PNG") and pdf.startswith(b"%PDF") and b"/Type3" not in pdf


@pytest.mark.parametrize("rows", [[], failed_rows("a", [0], cell="n=5")], ids=["no rows", "all failed"])
def test_a_run_without_results_still_gets_its_page(tmp_path, rows):
    store_run(tmp_path, rows, grid={"n": [5, 10]})
    assert CliRunner().invoke(main, ["report", str(tmp_path)], catch_exceptions=False).exit_code == 0
    assert "There are no results to draw yet." in Page(tmp_path).texts
