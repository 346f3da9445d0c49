"""Reading a run: performance tables, status and reports. Never loads Ray or torch."""

from typing import TYPE_CHECKING

from ._plot import plot
from ._report import report
from ._status import Status, status
from ._table import format_table, read_rows, table
from .notices import DamagedFileWarning, IncompleteRunWarning

if TYPE_CHECKING:
    from ..fitting.display.render import format_fit
    from ..fitting.display.report import report_fit
else:

    def __getattr__(name: str) -> object:
        """These belong to `fitting`, which builds on this package."""
        if name not in ("format_fit", "report_fit"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ..fitting.display import report

        return getattr(report, name)


__all__ = [
    "DamagedFileWarning",
    "IncompleteRunWarning",
    "Status",
    "format_fit",
    "format_table",
    "plot",
    "read_rows",
    "report",
    "report_fit",
    "status",
    "table",
]
