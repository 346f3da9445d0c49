"""The methods of inference. Where several give intervals, the first of them leads in tables and figures."""

from .bootstrap import Bootstrap
from .method import Inference, InferenceOptions
from .own import OwnIntervals
from .placebo import PlaceboInference

INFERENCES: list[type[Inference]] = [PlaceboInference, OwnIntervals, Bootstrap]


def requested(options: InferenceOptions) -> tuple[Inference, ...]:
    methods = (kind.requested(options) for kind in INFERENCES)
    return tuple(method for method in methods if method is not None)
