"""What all the differences in differences share."""

from ....common.errors import InputError
from ...problem import Shape
from ..estimator import Estimator


class OneOutcome(Estimator):
    """An estimator that orders the outcome's values, and so is undefined for several outcomes."""

    def check(self, shape: Shape, periods: int) -> None:
        if shape.dimension > 1:
            raise InputError(
                f"{self.name} is defined for a single outcome, and these data have {shape.dimension}; "
                "take the outcomes one at a time, or use a synthetic control"
            )
