"""A method's fits to some draws, scored against the truth behind them."""

import time
from typing import Any

import numpy as np

from ..experiments.design import Draw
from ..experiments.spec import Method
from ..solvers import Estimate, bootstrap_intervals, estimate, placebo_tests, wasserstein
from ..solvers.solver import Device
from .rows import Row


def fit_and_score(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[Row]:
    """A row for each draw, without the columns that say whose it is."""
    started = time.perf_counter()
    fits = _fit(method, draws, seeds, device)
    seconds = (time.perf_counter() - started) / len(draws)
    return [
        (row if row["status"] == "failed" else row | _scores(method, draw, fit)) | {"seconds": seconds}
        for draw, (fit, row) in zip(draws, fits, strict=True)
    ]


def _fit(method: Method, draws: list[Draw], seeds: list[int], device: Device) -> list[tuple[Estimate, Row]]:
    """Each draw's estimate, with the columns for its status and its inference."""
    solver, procedure = method.solver, method.procedure
    panels = [draw.panel for draw in draws]
    options: dict[str, Any] = {"aggregation": procedure.aggregation, "device": device}
    if procedure.placebo:
        fits = [
            (test.estimate, _status(test) | {"p_value": test.p_value, "p_value_ratio": test.p_value_ratio})
            for test in placebo_tests(solver, panels, seeds=seeds, **options)
        ]
    else:
        fits = [(fit, _status(fit)) for fit in estimate(solver, panels, seeds=seeds, **options)]
    for panel, seed, (_, row) in zip(panels, seeds, fits, strict=True):
        if procedure.bootstrap and row["status"] != "failed":
            intervals = bootstrap_intervals(solver, panel, draws=procedure.bootstrap, seed=seed, **options)
            row.update(weights_lower=intervals.lower, weights_upper=intervals.upper)
            if intervals.status != "ok":
                row.update(_status(intervals))
    return [
        (fit, {"status": "failed", "message": row["message"]} if row["status"] == "failed" else row)
        for fit, row in fits
    ]


def _status(outcome: Any) -> Row:
    return {"status": outcome.status, "message": outcome.message or None}


def _scores(method: Method, draw: Draw, fit: Estimate) -> Row:
    panel, counterfactual = draw.panel, method.solver.counterfactual
    fitted = [
        (counterfactual(solution.weights, problem.donors), problem.treated)
        for problem, solution in zip(panel.pre, fit.solutions, strict=True)
    ]
    post = [
        wasserstein(counterfactual(fit.weights, problem.donors), draw.untreated_law(period))
        for period, problem in enumerate(panel.post, start=len(panel.pre))
        if draw.untreated_law is not None
    ]
    return {
        "weights": fit.weights,
        "period_weights": [solution.weights for solution in fit.solutions],
        "true_weights": draw.true_weights,
        "losses": [solution.losses.astype(np.float32) for solution in fit.solutions],
        "objective": [solution.objective for solution in fit.solutions],
        "w1": [wasserstein(*samples) for samples in fitted],
        "w2": [wasserstein(*samples, order=2) for samples in fitted],
        "post_w1": sum(post) / len(post) if post else None,
    }
