"""Catches the usual ways in which a plug-in takes its random numbers from the wrong place."""

import contextlib
from collections.abc import Iterator

from ..solvers import Panel
from ..solvers.effects.comparison import Comparison
from ..solvers.solver import Device
from . import Design, Streams
from .spec.checked import Method


def seeding_faults(design: Design, method: Method, seed: int, device: Device) -> Iterator[str]:
    def content(replication: int) -> list[bytes]:
        panel = design.draw(Streams(seed, replication)).panel
        return [each.points.tobytes() for problem in (*panel.pre, *panel.post) for each in problem.units]

    def answer() -> list[bytes]:
        panel = design.draw(Streams(seed, 0)).panel
        if method.solver is not None:
            return [method.solver.solve([panel.pre[0]], device=device)[0].weights.tobytes()]
        (estimate,) = method.estimator.fit([Panel(panel.pre)], [0], device)
        laws = Comparison(method.estimator, panel, estimate).counterfactuals.values()
        return [law.points.tobytes() + law.mass.tobytes() for law in laws]

    name = type(design).__name__
    with contextlib.suppress(Exception):  # the replications themselves will show it
        if (first := content(0)) != content(0):
            yield (
                f"{name} draws other data each time, so methods see different data and no row can be "
                "reproduced. Take all its random numbers from `streams`."
            )
        elif first == content(1):
            yield (
                f"{name} draws the same data in replications 0 and 1, so its errors are too small. "
                "Take all its random numbers from `streams`."
            )
        elif method.code and answer() != answer():
            what = "weights" if method.solver else "counterfactuals"
            yield (
                f"{type(method.named).__name__} gives other {what} each time for the same data, so no row "
                "can be reproduced. Take its random numbers from `rng`, and keep nothing between calls."
            )
