"""A small panel with a known answer, and a quiet fit of it."""

import numpy as np
import polars as pl

import wdsc

CENTRES = {"a": 6.0, "b": 9.0, "c": 12.0}


def frame(n=150, effect=2.0, treated=None, seed=0):
    """Unit t is a 25:75 mixture of a and c, once its survey weights undo an even sampling of the two."""
    rng, cells = np.random.default_rng(seed), []
    for year in range(2000, 2005):
        for unit, centre in CENTRES.items():
            cells.append({"unit": unit, "year": year, "y": rng.normal(centre, 1, n), "w": 1.0})
        high = np.arange(n) % 2
        values = rng.normal(6 + 6 * high, 1) if treated is None else treated(rng, n)
        cells.append({"unit": "t", "year": year, "y": values + effect * (year >= 2003), "w": 1.0 + 2 * high})
    return pl.concat(map(pl.DataFrame, cells))


def fit(data, **options):
    usual = {"unit": "unit", "time": "year", "outcome": "y", "weight": "w", "treated": "t", "start": 2003}
    return wdsc.fit(data, **usual | {"progress": False, "workers": 1} | options)


def staggered_frame(starts=None, donors=5):
    """Units that start in the year `first`, when their outcomes rise by one."""
    starts = {"T0": 2003, "T1": 2003, "T2": 2004} if starts is None else starts
    rng, cells = np.random.default_rng(0), []
    for number, unit in enumerate([*starts, *(f"D{each}" for each in range(donors))]):
        first, centre = starts.get(unit, 0), 20 + rng.normal()
        for year in range(2000, 2006):
            y = rng.normal(centre, 1, 12) + (0 < first <= year)
            cells.append({"unit": unit, "year": year, "y": y, "first": first, "w": 1.0 + number})
    return pl.concat(map(pl.DataFrame, cells))


def fit_staggered(data, **options):
    usual = {
        "treated": None,
        "start": None,
        "weight": None,
        "treatment": "first",
        "estimator": "quantile-did",
    }
    return fit(data, **usual | {"quantiles": [0.1, 0.5, 0.9]} | options)
