"""Reading a run: performance tables, status and reports. Never loads Ray or torch."""

from .fit_layouts import format_fit
from .fit_reporting import report_fit
from .plotting import plot
from .progress import Status, status
from .reporting import report
from .results import DamagedFileWarning, IncompleteRunWarning
from .tabling import format_table, read_rows, table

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
