"""What to run: data-generating designs and the specs that cross them with methods."""

from .design import Streams
from .designs import make_design

__all__ = ["Streams", "make_design"]
