"""A spec's request to stop each cell at a Monte Carlo error."""

from typing import Literal

from pydantic import Field

from ..solvers.settings import Settings
from . import limits

Measure = Literal[
    "mean_weight",
    "bias",
    "variance",
    "mse",
    "rmse",
    "coverage",
    "interval_width",
    "w1",
    "w2",
    "post_w1",
    "rejection",
    "rejection_ratio",
]

# The method key without which there is no such measure.
NEEDS = {
    "coverage": "bootstrap",
    "interval_width": "bootstrap",
    "rejection": "placebo",
    "rejection_ratio": "placebo",
}


class Precision(Settings):
    """The spec's `replications` is then the greatest number. `versus` and `alpha` are as in `wdsc table`."""

    measure: Measure
    mcse: float = Field(gt=0)
    min_replications: int = Field(100, ge=10, le=limits.REPLICATIONS)
    versus: str | None = None
    alpha: float = Field(0.05, gt=0, lt=1)

    def checkpoint_after(self, replications: int, most: int) -> int:
        """Checkpoints are a quarter apart, so few looks are taken and little is computed in excess."""
        return min(max(self.min_replications, replications + (replications + 3) // 4), most)

    def __str__(self) -> str:
        difference = f"'s difference from {self.versus}" if self.versus else ""
        return f"a Monte Carlo error of {self.mcse:g} on {self.measure}{difference}"
