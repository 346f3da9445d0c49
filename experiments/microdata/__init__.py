"""A user's long table of unit, period and outcome: read it, then select the case to be fitted."""

from .case import Case, select_case
from .options import Reading, Selection
from .source import Microdata, load_microdata

__all__ = ["Case", "Microdata", "Reading", "Selection", "load_microdata", "select_case"]
