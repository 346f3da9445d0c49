"""A user's long table of unit, period and outcome: read it, then select the cases to be fitted.

`loading.load_microdata` reads it. It is not imported here, as actors do without polars.
"""

from .arrays import Microdata
from .case import Case
from .options import Reading, Selection
from .selection import select_case, select_cases

__all__ = ["Case", "Microdata", "Reading", "Selection", "select_case", "select_cases"]
