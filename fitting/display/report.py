"""Writing a fit's tables, figures and page into a folder."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from typing import TYPE_CHECKING, Any

from ...analysis._report import FIGURES, PAGE
from ...analysis.tables.text import as_csv
from ...common.console import Display
from ...common.errors import InputError
from ...engine.store.folder import Folder, LocalFolder
from ...engine.store.location import Location, open_folder
from .finding import case_facts, finding, title
from .layouts import fit_tables
from .render import Fit, format_fit

if TYPE_CHECKING:
    from ...analysis.figures.style import Chart

SUMMARY = "fit.json"


def report_fit(fit: Fit, location: Location, *, progress: bool = False) -> str:
    """Write the tables as CSV and LaTeX, fit.json, the figures and one self-contained page. Returns its path.

    Args:
        fit: What `wdsc.fit` returned.
        location: A folder that is new, is empty, or holds an earlier fit, whose files are replaced.
        progress: Name each figure on standard error as it is drawn.
    """
    folder = open_folder(location)
    tables = {f"{name}.csv": as_csv(table) for name, table in fit.tables.items()}
    summary = json.loads(fit.to_json()) | {"files": []}

    def write(files: Mapping[str, bytes]) -> None:
        summary["files"].extend(files)
        folder.write(SUMMARY, json.dumps(summary, indent=1).encode())
        for name, content in files.items():
            folder.write(name, content)

    # The old files go first, so that two fits' numbers never lie side by side; and the numbers come before
    # the figures, so that no trouble with those can lose them.
    for name in claim(folder):
        folder.remove(name)
    texts = tables | {"tables.tex": format_fit(fit, "latex")}
    write({name: f"{text}\n".encode() for name, text in texts.items()})
    write(_page(fit, list(tables), Display(visible=progress)))
    return folder.url(PAGE)


def _page(fit: Fit, tables: list[str], display: Display) -> dict[str, bytes]:
    from ...analysis.pages.rendering import render  # matplotlib takes longer to load than a fit takes
    from .charts import fit_charts

    page, figures = render(
        resources.files(__package__) / "fit.html.jinja",
        _drawn(fit_charts(fit), display),
        heading=title(fit),
        finding=list(finding(fit)),
        case=case_facts(fit),
        warnings=fit.warnings,
        notes=fit.notes,
        files=tables,
        tables=list(fit_tables(fit)),
        settings={key: _as_text(value) for key, value in fit.settings.items() if value not in (None, [], {})},
        colours={},
    )
    return {f"{FIGURES}/{name}": content for name, content in figures.items()} | {PAGE: page.encode()}


def _drawn(charts: Mapping[str, Callable[[], "Chart"]], display: Display) -> Iterator["Chart"]:
    for number, (name, draw) in enumerate(charts.items(), start=1):
        display.note(f"Drawing figure {number} of {len(charts)}: {name}")
        yield draw()


def claim(folder: Folder) -> list[str]:
    """The files of the fit in this folder. Raises unless a fit can be written there without loss."""
    if isinstance(folder, LocalFolder):
        nearest = next(filter(os.path.exists, (folder.path, *folder.path.absolute().parents)))
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            reason = "it is not a folder" if nearest.is_file() else error.strerror
            raise InputError(f"Cannot write in {nearest}: {reason}. Name another folder.") from None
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
