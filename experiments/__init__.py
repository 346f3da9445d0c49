"""What to run: data-generating designs and the specs that cross them with methods."""

from .design import Streams
from .designs import make_design
from .loading import bundled_specs, load_spec
from .spec import Spec

__all__ = ["Spec", "Streams", "bundled_specs", "load_spec", "make_design"]
