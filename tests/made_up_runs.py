"""Runs with made-up rows, written through the real store, so that analysis can be tested without solving."""

import numpy as np

from wdsc.engine.resume.extension import extend_manifest
from wdsc.engine.store.location import open_folder
from wdsc.engine.store.manifest import write_manifest
from wdsc.engine.store.result_files import write_file
from wdsc.engine.store.rows import NAMED, to_table
from wdsc.experiments import load_spec
from wdsc.experiments.measures.entries import Entry
from wdsc.experiments.measures.intervals import AVERAGE, CURVE_SCORES

TRUTH = np.array([0.15, 0.25, 0.35, 0.25])
NO_WEIGHTS = dict.fromkeys(["weights", "period_weights", "true_weights", "losses", "objective"])
AWKWARD_NAMES = ["<b>&_%", "$x^2$ | [red]", "\\input{x}~#", "=1+1", "_é λ 中 *a*"]


def store_run(path, rows, *, methods=("a", "b"), files=1, **spec):
    """A run that holds these rows. `methods` are names, or a spec's mapping; the rest goes into the spec."""
    if not isinstance(methods, dict):
        methods = {name: {"solver": "uniform"} for name in methods}
    replications = max((row["replication"] + 1 for row in rows), default=1)
    spec = {"name": "study", "design": "separated", "replications": replications, "methods": methods} | spec
    manifest, folder = extend_manifest(None, load_spec(spec)), open_folder(path)
    write_manifest(folder, manifest)
    for number in range(files):
        for failed in (False, True):
            if part := [row for row in rows[number::files] if (row["status"] == "failed") == failed]:
                write_file(folder, manifest, to_table(part), number, failed=failed)
    return path


def noisy_rows(method, replications, *, cell="base", seed=0, truth=TRUTH, donors=4, periods=3, **columns):
    """Skewed, biased weights, correlated across periods, and across methods with the same replication."""
    rows = []
    for replication in range(replications) if isinstance(replications, int) else replications:
        shared, own = np.random.default_rng(replication), np.random.default_rng([seed, replication, 1])
        weights = 0.7 * shared.dirichlet(np.arange(1, donors + 1) / 3) + 0.3 * own.dirichlet(
            [1] * donors, periods
        )
        fit = shared.exponential() + own.exponential(size=periods)
        made_up = {
            "weights": weights.mean(axis=0).tolist(),
            "period_weights": weights.tolist(),
            "true_weights": None if truth is None else list(truth),
            "losses": [(1 + each / np.arange(1, 11)).tolist() for each in fit],
            "objective": (fit - 0.01).tolist(),
            "w1": fit.tolist(),
            "w2": (2 * fit).tolist(),
            "post_w1": own.exponential(),
            "seconds": 0.1 + own.random(),
        }
        rows.append(
            {"cell": cell, "method": method, "replication": replication, "status": "ok"} | made_up | columns
        )
    return rows


def failed_rows(method, replications, message="boom", cell="base"):
    return [
        {"cell": cell, "method": method, "replication": replication, "status": "failed", "message": message}
        for replication in replications
    ]


def with_inference(rows, seed=0):
    """The rows with placebo p-values among 20 units, and intervals that cover about half the time."""
    rng = np.random.default_rng(seed)
    for row in rows:
        weights, reach = np.array(row["weights"]), rng.uniform(0.05, 0.2)
        row["p_value"], row["p_value_ratio"] = rng.integers(1, 5, 2) / 20
        row["weights_lower"], row["weights_upper"] = list(weights - reach), list(weights + reach)
    return rows


def with_effects(rows, seed=0):
    """The rows with true effects that vary by replication, and skewed errors that methods partly share."""
    rng = np.random.default_rng(seed)
    for row in rows:
        shared = np.random.default_rng(row["replication"])
        truth = 1 + shared.normal(size=12)
        errors = shared.exponential() - np.linspace(0, 2, 12) + rng.normal(size=12)
        row["effects"], row["true_effects"] = list(truth + errors), list(truth)
    return rows


def with_named(rows, numbers):
    """The rows with more named numbers. `numbers(row)` gives them by their `Entry`."""
    for row in rows:
        row[NAMED] = row.get(NAMED, {}) | numbers(row)
    return rows


def with_intervals(rows, level):
    """The rows with scores of placebo intervals at this level, and of the bootstrap's."""
    names = [span + name for span in ("", AVERAGE) for name in CURVE_SCORES]
    entries = [Entry(kind, name) for kind in ("placebo", "bootstrap") for name in names]
    with_named(rows, lambda row: dict.fromkeys(entries, float(row["replication"] > 0)))
    return with_named(rows, lambda _: {Entry("placebo", "level"): level})


def entry(tidy, measure, parameter=None, period="all", **names):
    """The one row of the tidy table that fits, as a dictionary."""
    rows = tidy.filter(measure=measure, period=period, **names)
    [found] = [row for row in rows.to_dicts() if row["parameter"] == parameter]
    return found


def flip_a_bit(path):
    """Damage the run's first result file, and return it."""
    file = min((path / "results").iterdir())
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    return file
