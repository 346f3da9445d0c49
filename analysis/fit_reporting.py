"""Writing a fit's tables, figures and page into a folder."""

import json
from typing import Any

from ..engine.fitted import Fit
from ..engine.folder import Folder, Location, open_folder
from ..solvers import InputError
from .fit_layouts import case_facts, fit_tables, format_fit
from .reporting import FIGURES, PAGE
from .text import as_csv

SUMMARY = "fit.json"


def report_fit(fit: Fit, location: Location) -> str:
    """Write the tables as CSV and LaTeX, fit.json, the figures and one self-contained page. Returns its path.

    The folder must be empty or hold an earlier fit, whose files are replaced.
    """
    from .fit_charts import fit_charts  # matplotlib takes longer to load than a fit takes
    from .html import render

    folder = open_folder(location)
    earlier = earlier_files(folder)
    files = {f"{name}.csv": (as_csv(table) + "\n").encode() for name, table in fit.tables.items()}
    page, figures = render(
        "fit.html.jinja",
        fit_charts(fit),
        treated=fit.case.treated,
        case=case_facts(fit),
        warnings=fit.warnings,
        notes=fit.notes,
        files=list(files),
        tables=list(fit_tables(fit)),
        settings={key: _as_text(value) for key, value in fit.settings.items() if value not in (None, [], {})},
        colours={},
    )
    files |= {f"{FIGURES}/{name}": content for name, content in figures.items()}
    files |= {"tables.tex": (format_fit(fit, "latex") + "\n").encode(), PAGE: page.encode()}
    # The old files go first, so that an interruption never leaves two fits' numbers side by side.
    for name in earlier:
        folder.remove(name)
    folder.write(SUMMARY, json.dumps(json.loads(fit.to_json()) | {"files": list(files)}, indent=1).encode())
    for name, content in files.items():
        folder.write(name, content)
    return folder.url(PAGE)


def earlier_files(folder: Folder) -> list[str]:
    """Those of the fit in this folder. Raises if it holds other files instead, which might be replaced."""
    names = [name for name in folder.names() if not name.startswith(".")]
    try:
        listed = json.loads(folder.read(SUMMARY) or b"")["files"] if names else []
        present = {*names, *(f"{FIGURES}/{name}" for name in folder.names(FIGURES))}
        return [name for name in listed if name in present]
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder.url()} holds other files, such as {names[0]!r}, and no earlier fit. Name a new folder."
        ) from None


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {part}" for key, part in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)
