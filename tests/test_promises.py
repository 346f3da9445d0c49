"""What holds of the project as a whole: released names keep working, and the layout keeps its rules."""

import ast
import json
import re
import tomllib
from pathlib import Path

import pytest
from public_surface import lost, surface

from wdsc.common.settings import Settings
from wdsc.fitting import _fit

ROOT = Path(__file__).parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
RECORDS = sorted(ROOT.glob("tests/fixtures/surface-*.json"))
SOURCE = [path for folder in SETUP["package-dir"].values() for path in (ROOT / folder).rglob("*.py")]


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_every_released_name_argument_and_flag_is_still_there(record):
    assert not lost(json.loads(record.read_text()), surface())


def test_the_record_notices_a_fit_option_that_is_gone(monkeypatch):
    record = json.loads((ROOT / "tests/fixtures/surface-f71f447.json").read_text())
    assert {"--backdate", "--fit-until", "--pool weights"} <= set(record["wdsc fit"])
    monkeypatch.setattr(_fit, "Reading", Settings)  # which has none of its options
    assert {"engine.fit", "engine.fit_kansas"} <= set(lost(record, surface()))


def test_every_folder_of_source_is_installed_and_holds_at_most_14_modules():
    folders = {path.parent.relative_to(ROOT) for path in SOURCE}
    names = {".".join(("wdsc", *folder.parts)).replace("wdsc.api", "wdsc") for folder in folders}
    assert names <= set(SETUP["packages"])
    assert not [folder for folder in folders if len(list((ROOT / folder).glob("*.py"))) > 14]


def test_no_error_or_warning_below_the_command_line_spells_a_flag():
    spelt = [
        f"{path.relative_to(ROOT)}:{text.lineno}"
        for path in SOURCE
        if path.parent.name != "cli"
        for call in ast.walk(ast.parse(path.read_text()))
        if isinstance(call, ast.Call) and re.search("warn$|Error$", ast.unparse(call.func))
        for text in ast.walk(call)
        if isinstance(text, ast.Constant) and re.search(r"(^|\s)--[a-z]", str(text.value))
    ]
    assert not spelt
