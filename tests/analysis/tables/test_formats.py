"""What people read: the layouts, in each format."""

import csv
import io
import re
import shutil
import subprocess

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_runs import (
    AWKWARD_NAMES,
    NO_WEIGHTS,
    entry,
    failed_rows,
    noisy_rows,
    store_run,
    with_effects,
    with_inference,
    with_intervals,
)
from markdown_it import MarkdownIt
from polars.testing import assert_frame_equal

from wdsc.analysis import format_table, table
from wdsc.analysis.results import load_results
from wdsc.analysis.tables.html import as_html
from wdsc.analysis.tables.latex import as_latex
from wdsc.analysis.tables.layouts import LAYOUTS
from wdsc.analysis.tables.source import Source
from wdsc.analysis.tables.table import Column, Numeral, Table, estimates
from wdsc.analysis.tables.text import as_markdown, as_text
from wdsc.engine.store.result_files import open_run, write_file
from wdsc.engine.store.rows import to_table
from wdsc.solvers import InputError

CELLS = ["epsilon=0.01", "epsilon=0.04"]


def every_table(path, versus=None):
    source = Source.of(load_results(open_run(path)), 0.05, versus, by_period=True)
    return {name: layout(source) for name, layout in LAYOUTS.items()}


def numbers(line):
    return re.findall(r"-?\d+\.\d+", line)


def assert_rounds(shown, value):
    assert shown == f"{value:z.{len(shown.partition('.')[2])}f}"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    rows = []
    for seed, cell in enumerate(CELLS):
        for number, name in enumerate(AWKWARD_NAMES):
            rows += with_inference(noisy_rows(name, 5, cell=cell, seed=10 * seed + number))
            rows += failed_rows(name, [5], cell=cell)
    rows[0]["status"] = "unconverged"
    rows[1]["post_w1"] = None
    path = store_run(
        tmp_path_factory.mktemp("run"), rows, methods=AWKWARD_NAMES, grid={"epsilon": [0.01, 0.04]}
    )
    return {"path": path, "tidy": table(path), "tables": every_table(path)}


def test_csv_is_the_tidy_table_to_the_last_bit_and_holds_no_formula(study):
    text = format_table(study["path"], "csv")
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["cell", "method", "period", "parameter", "measure", "value", "mcse", "n"]
    assert {row[2] for row in rows} == {"all", "1", "2", "3"}
    assert {row[3] for row in rows} == {"", "mean", "lambda_1", "lambda_2", "lambda_3", "lambda_4"}
    defused = study["tidy"].with_columns(pl.col("method").replace("=1+1", "'=1+1"))
    assert_frame_equal(pl.read_csv(text.encode(), schema=defused.schema), defused, check_exact=True)


def test_the_summary_shows_the_tidy_table_s_numbers_and_the_counts(study):
    text = format_table(study["path"])
    lines = as_markdown(study["tables"]["summary"][:1]).splitlines()
    line = next(line for line in lines if CELLS[1] in line)
    names = {"cell": CELLS[1], "method": AWKWARD_NAMES[0]}
    found = [entry(study["tidy"], measure, "mean", **names) for measure in ("abs_bias", "variance", "rmse")]
    expected = [each[part] for each in found for part in ("value", "mcse")]
    for shown, value in zip(numbers(line)[1:], expected, strict=True):
        assert_rounds(shown, value)
        assert shown in text
    assert line.endswith("| 1 | 0 |") and lines[2].endswith("| Failed | Unconv. |")
    assert "Failed replications: 10, left out. Unconverged: 1, included." in text
    assert "n (Post W1)" in text  # one replication lacks it
    assert "Placebo test at level 0.05" in text and "Coverage" in text


def test_the_paper_s_layout_has_a_table_a_cell_and_a_row_for_each_period_and_method(study):
    tables = study["tables"]["paper"]
    assert [each.title.split(": ")[1] for each in tables] == CELLS
    assert list(tables[1].labels[0].texts) == [period for period in "123" for _ in AWKWARD_NAMES]
    columns = {column.header: column for column in tables[1].columns}
    assert list(columns)[:5] == ["n", "W2", "W1", "Bias lambda_1", "Var. lambda_1"]
    for header, key in {
        "W2": ("w2", None),
        "Bias lambda_3": ("bias", "lambda_3"),
        "Var. lambda_4": ("variance", "lambda_4"),
    }.items():
        found = entry(study["tidy"], *key, period="2", cell=CELLS[1], method=AWKWARD_NAMES[2])
        assert_rounds(columns[header].texts[7], found["value"])
        assert_rounds(columns[header].errors[7].strip("()"), found["mcse"])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_fits_80_columns_and_loses_no_number(study, layout):
    tables = study["tables"][layout]
    text = as_text(tables)
    assert max(map(len, text.splitlines())) <= 80
    assert all(name in text for name in AWKWARD_NAMES)
    assert set(numbers(text)) == set(numbers(as_markdown(tables)))


def test_markdown_renders_names_as_text(study):
    tokens = MarkdownIt("commonmark").enable("table").parse(as_markdown(study["tables"]["weights"]))
    inline = [token.children for token in tokens if token.type == "inline"]
    plain = {parts[0].content for parts in inline if len(parts) == 1 and parts[0].type == "text"}
    assert set(AWKWARD_NAMES) <= plain


def test_html_shows_names_as_text_and_a_notebook_gets_it(study, tmp_path):
    html = format_table(study["path"], "html", versus=AWKWARD_NAMES[0])
    assert "<b>" not in html and "minus &lt;b&gt;&amp;_%" in html
    assert format_table(study["path"], versus=AWKWARD_NAMES[0])._repr_html_() == html
    own = store_run(tmp_path, noisy_rows("a", 2, own_measures=[("<i>W1", 2.0)]), methods=["a"])
    assert "<th>&lt;i&gt;W1</th>" in format_table(own, "html")


def test_the_summary_opens_with_the_effects_rmse_beside_the_weights(tmp_path):
    path = store_run(tmp_path, with_effects(noisy_rows("a", 5) + noisy_rows("b", 5, **NO_WEIGHTS)))
    tidy, (first, weights, *_) = table(path), every_table(path)["summary"]
    keys = [("effect_rmse", "mean"), ("effect_rmse", "quantiles"), ("rmse", "mean")]
    for column, key in zip(first.columns[1:], keys, strict=True):
        assert_rounds(column.texts[0], entry(tidy, *key, method="a")["value"])
    assert [column.texts[1] == "-" for column in first.columns[1:]] == [False, False, True]
    assert weights.labels[0].texts == ["a"]
    line = next(each for each in format_table(path, layout="effects").splitlines() if "Quantile 0.9" in each)
    assert_rounds(numbers(line)[1], entry(tidy, "effect_bias", "q0.9", method="a")["value"])


@pytest.mark.parametrize(
    ("levels", "title"), [((0.95, 0.95), "95% p"), ((0.8, 0.8), "80% p"), ((0.8, 0.95), "P")]
)
def test_placebo_intervals_come_first_and_say_their_level(tmp_path, levels, title):
    rows = with_intervals(noisy_rows("a", 2), levels[0]) + with_intervals(noisy_rows("b", 2), levels[1])
    text = " ".join(format_table(store_run(tmp_path, rows)).split())
    assert text.index(f"{title}lacebo intervals: coverage") < text.index("bootstrap (sampling error only)")
    assert ("a level of 80%" in text) == (0.8 in levels)
    assert (" Level " in text) == (levels[0] != levels[1])


def test_tables_say_that_older_rows_have_no_effects(tmp_path):
    run = open_run(store_run(tmp_path, with_effects(noisy_rows("a", [2, 3, 4])), methods=["a"]))
    older = to_table(noisy_rows("a", 2))
    older = older.select(older.column_names[: older.column_names.index("mean_width")])
    write_file(run.folder, run.manifest, older, 9, failed=False)
    assert "2 of 5 rows are in an older format" in format_table(tmp_path)
    with pytest.warns(UserWarning, match="2 of 5 rows are in an older format"):
        tidy = table(tmp_path)
    assert [entry(tidy, name, "mean")["n"] for name in ("effect_rmse", "rmse")] == [3, 5]


def test_the_csv_has_the_slopes_that_the_text_has(tmp_path):
    rows = [row for n in (10, 40) for row in with_effects(noisy_rows("a", 4, cell=f"n={n}", seed=n), n)]
    path = store_run(tmp_path, rows, methods=["a"], grid={"n": [10, 40]})
    line = format_table(path).partition("Slope of log RMSE")[2].splitlines()[4]
    tidy = pl.read_csv(format_table(path, "csv").encode()).filter(cell="n=40")
    keys = [("effect_rmse_slope", "mean"), ("effect_rmse_slope", "quantiles"), ("rmse_slope", "mean")]
    expected = [entry(tidy, *key)[part] for key in keys for part in ("value", "mcse")]
    for shown, value in zip(numbers(line), expected, strict=True):
        assert_rounds(shown, value)


def test_control_characters_never_reach_the_terminal():
    assert "\\x1b[31m\\n" in as_text([Table("t", [""], [Column("Method", ["\x1b[31m\n"])], [])])


def test_an_entry_is_a_number_or_text_by_its_type_and_not_by_its_column():
    entries = Column("<x>", [Numeral("-1,200"), "-1,200", "A-B *c* R&D"], group="\x1b")
    tables = [Table("t", [""] * 3, [Column("Time", [Numeral("-2"), "-2", "x"])], [entries])]
    assert r"$-2$ & $-1{,}200$ \\" in as_latex(tables) and "\n-2 & -1,200 " in as_latex(tables)
    assert r"A-B {*}c{*} R\&D" in as_latex(tables)
    assert "<td>\N{MINUS SIGN}1,200</td>" in as_html(tables) and "<td>A-B *c* R&amp;D</td>" in as_html(tables)
    assert r"A-B \*c\* R\&D" in as_markdown(tables)
    assert "\x1b" not in as_text(tables)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_latex_compiles_and_prints_names_as_text(study, tmp_path, packages):
    extremes = Table(
        "t", [""] * 2, [Column("M", ["[a]", "*--'\"`"])], [estimates("W1", [3e-9, 2e12], [1e-9, 1e9])]
    )
    names = ["R&D", r"\textbf{x}", "3 of 43", "Århus \N{EN DASH} Łódź", "50% $ ^_", "1e-3"]
    columns = [Column(name, names, group=name) for name in names]
    numerals = Column("Interval", [Numeral("[-1,200.5, inf]"), Numeral("95%")] * 3)
    odd = Table("R&D {", names, [Column("Unit", names)], [*columns, numerals], names, label="a}b%")
    wide = format_table(study["path"], measure="bias,w1", period="each", cell=CELLS[0]).tables
    tables = [extremes, odd, odd, *wide, *(each for layout in study["tables"].values() for each in layout)]
    document = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    (tmp_path / "t.tex").write_text(document + as_latex(tables) + "\n\\end{document}", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout[-2000:]
    assert "Float too large" not in log.stdout
    labels = re.findall(r"\\newlabel{(.*?)}", (tmp_path / "t.aux").read_text())
    assert len(set(labels)) == len(tables) and labels[1:3] == ["tab:a-b", "tab:a-b-2"]
    if "graphicx" in packages:
        assert "Overfull" not in log.stdout
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "t.pdf", "-"], cwd=tmp_path, text=True)
        assert all(
            text in printed for text in ("<b>&", "[red]", "\\input{x}", "=1+1", "U+4E2D", "R&D", "3 of 43")
        )


def test_settings_stand_beside_their_methods(tmp_path):
    methods = {
        "plain": {"solver": "exact"},
        "tuned": {"solver": "exact", "grid": {"eta": [0.5]}},
        "u": {"solver": "quantile"},
    }
    rows = [row for name in ("plain", "tuned[eta=0.5]", "u") for row in noisy_rows(name, 3)]
    lines = format_table(store_run(tmp_path, rows, methods=methods), layout="settings").splitlines()
    assert [line.split()[:2] for line in lines[4:7]] == [["plain", "0.01"], ["tuned", "0.5"], ["u", "-"]]


@pytest.mark.parametrize(
    ("rows", "note"),
    [
        ([], "Partial run: 2 of 2 planned rows are missing."),
        (failed_rows("a", [0]) + failed_rows("b", [0]), "Failed replications: 2"),
        (noisy_rows("a", 1, truth=None, periods=1) + failed_rows("b", [0]), "Failed replications: 1"),
        (noisy_rows("a", 1, **NO_WEIGHTS) + noisy_rows("b", 1, **NO_WEIGHTS), "Failed replications: 0"),
    ],
    ids=["no rows", "all failed", "one row", "no weights"],
)
@pytest.mark.parametrize("versus", [None, "b"])
def test_every_layout_copes_with_almost_nothing(tmp_path, rows, note, versus):
    for tables in every_table(store_run(tmp_path, rows), versus).values():
        for write in (as_text, as_markdown, as_latex, as_html):
            assert note in write(tables)
            assert "nan" not in write(tables).lower()


@given(st.lists(st.floats(-1e15, 1e15).filter(lambda value: abs(value) > 1e-13), min_size=1, max_size=6))
def test_rounding_never_shows_a_real_value_as_zero_or_far_from_itself(values):
    for text, value in zip(estimates("x", values, [None] * len(values)).texts, values, strict=True):
        assert float(text) == pytest.approx(value, rel=0.34, abs=0)


def test_unknown_choices_get_the_nearest_valid_one(study):
    with pytest.raises(InputError, match="Did you mean 'latex'"):
        format_table(study["path"], "LaTeX")
    with pytest.raises(InputError, match="Did you mean 'periods'"):
        format_table(study["path"], layout="period")
