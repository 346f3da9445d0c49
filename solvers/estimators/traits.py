"""The facts about some data that an estimator's defaults may follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..problem import Panel, Problem
from ..sample import spread
from .laws import few_values


@dataclass(frozen=True)
class Traits:
    """Of the panels that one estimator is to fit. Each is worked out when it is first asked for."""

    panels: Sequence[Panel]

    @property
    def donors(self) -> int:
        """The most that any panel has."""
        return max(len(panel.pre[0].donors) for panel in self.panels)

    @property
    def periods(self) -> int:
        """The fewest that any panel is fitted on."""
        return min(len(panel.pre) for panel in self.panels)

    @property
    def outcomes(self) -> int:
        return self.panels[0].pre[0].treated.dimension

    @cached_property
    def one_row(self) -> bool:
        """Whether the data are aggregates. A few doubled rows do not change that, nor does repeating all."""
        cells = [cell for problem in self._problems for cell in problem.units]
        if all(len(cell.mass) == 1 for cell in cells):
            return True
        return sum(cell.size == 1 for cell in cells) > len(cells) / 2

    @cached_property
    def values(self) -> tuple[float, ...]:
        """Those of a discrete outcome. Else none."""
        return () if self.one_row else few_values(self._problems)

    @cached_property
    def spread(self) -> float:
        """The treated units' mean absolute deviation in the fitted periods, or else the donors'."""
        fitted = [problem for panel in self.panels for problem in panel.pre]
        own = float(np.mean([spread(problem.treated) for problem in fitted]))
        return own or float(np.mean([spread(donor) for problem in fitted for donor in problem.donors]))

    @property
    def _problems(self) -> list[Problem]:
        return [problem for panel in self.panels for problem in (*panel.pre, *panel.post)]
