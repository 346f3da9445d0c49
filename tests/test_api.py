"""`import wdsc`."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from driving import small_spec
from made_up_panel import fit, frame

import wdsc
from wdsc import engine
from wdsc.fitting.display.labels import Labels
from wdsc.fitting.options import FitOptions
from wdsc.microdata import Reading, Selection
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")


def test_the_import_loads_nothing_heavy():
    program = "import sys, wdsc; print(wdsc.__version__, *{'numpy', 'polars', 'pydantic'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == [wdsc.__version__]


@pytest.mark.parametrize("function", [wdsc.fit, wdsc.run, wdsc.table, wdsc.plot, wdsc.report])
def test_every_option_is_a_named_typed_and_documented_keyword(function):
    parameters = inspect.signature(function).parameters
    assert all(each.annotation is not each.empty for each in parameters.values())
    arguments = inspect.getdoc(function).partition("Args:")[2].partition("Returns:")[0]
    assert re.findall(r"(?m)^    (\w+):", arguments) == list(parameters)


def test_the_keywords_and_their_defaults_are_those_of_the_settings_behind_them():
    def defaults(function):
        return {name: each.default for name, each in inspect.signature(function).parameters.items()}

    assert defaults(wdsc.run) == defaults(engine.run)
    behind = defaults(engine.fit)
    for kind in (Reading, Selection, FitOptions, Labels):
        behind |= {name: field.default for name, field in kind.model_fields.items()}
    assert defaults(wdsc.fit).keys() == behind.keys() - {"options"}
    assert {name for name, value in defaults(wdsc.fit).items() if value != behind[name]} == {"quantiles"}


def test_an_error_names_the_keyword_and_no_flag():
    with pytest.raises(InputError, match="start") as raised:
        fit(frame(n=5), start=2050)
    assert "--" not in str(raised.value)


def test_a_fit_shows_itself_with_names_as_text_and_writes_its_report(tmp_path):
    found = fit(frame(n=9).with_columns(pl.col("unit").replace("a", "<i>a</i>")))
    page = found._repr_html_()
    assert "<table" in page and "&lt;i&gt;a" in page and "<i>a" not in page
    assert found.summary().startswith("For t on average over 2003 to 2004, the effect on the mean of y is")
    assert wdsc.plot(found, "weights")._repr_png_().startswith(b"\x89PNG")
    written = Path(wdsc.report(found, tmp_path)).parent.glob("figures/*.png")
    assert {path.stem for path in written} == wdsc.plot(found).keys()


def test_a_run_shows_itself_and_stands_for_its_folder(tmp_path):
    run = wdsc.run(small_spec(), tmp_path, workers=0, progress=False)
    assert "6 rows planned" in run._repr_html_() and "<table" in run._repr_html_()
    assert wdsc.table(run).equals(wdsc.table(tmp_path))
    assert wdsc.plot(run, "effects").axes
