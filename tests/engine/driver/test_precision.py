"""Stopping at a precision."""

import random

import numpy as np
import polars as pl
import pytest
from driving import run_here, small_spec, snapshot, stored_rows
from made_up_runs import failed_rows, noisy_rows, store_run, with_effects, with_inference, with_named

from wdsc import analysis, engine
from wdsc.engine.driver.stopping import Stopping
from wdsc.engine.store.result_files import open_run, write_file
from wdsc.engine.store.rows import to_table
from wdsc.engine.worker.worker import Worker
from wdsc.experiments import load_spec
from wdsc.experiments.measures.entries import EFFECTS
from wdsc.experiments.measures.registry import MEASURES
from wdsc.solvers import InputError

METHODS = {name: {"solver": "uniform", "placebo": True, "bootstrap": 20, "bands": 20} for name in "ab"}


def spec_for(mcse, **changes):
    precision = {"measure": "rmse", "mcse": mcse, "min_replications": 10}
    return small_spec(replications=60, grid={"n": [5, 60, 200]}, precision=precision) | changes


def stops(folder):
    return analysis.status(folder).stops.select("cell", "replications", "reason").rows()


def stop_of(folder, rows, replications, **precision):
    precision = {"mcse": 1e-9, "min_replications": 10} | precision
    store_run(folder, rows, methods=METHODS, replications=replications, precision=precision, files=2)
    return Stopping.of(open_run(folder)).stops["base"]


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    rows = noisy_rows("a", range(2, 30), seed=1) + noisy_rows("b", 29, seed=2)
    rows = with_effects(with_inference(rows))
    scores = {
        entry.at("mean" if measure.is_by_statistic else None)
        for measure in MEASURES.values()
        for entry in measure.columns
        if measure.source and entry.source != EFFECTS
    }
    rng = np.random.default_rng(0)
    with_named(
        rows, lambda _: {entry: rng.normal(entry.name == "upper") for entry in sorted(scores, key=str)}
    )
    rows += failed_rows("a", [0, 1]) + failed_rows("b", [29])
    folder = store_run(tmp_path_factory.mktemp("run"), rows)
    return rows, {versus: analysis.table(folder, alpha=0.1, versus=versus) for versus in (None, "b")}


@pytest.mark.parametrize(
    ("measure", "versus"),
    [
        (name, versus)
        for name, measure in MEASURES.items()
        for versus in (None, "b")
        if measure.summary != "slope" and not (versus and name == "empirical_se_normal")
        if not measure.span or name.endswith("mean_width")  # the other scores of curves are alike
    ],
)
def test_the_error_is_the_largest_that_the_table_prints(made_up, tmp_path, measure, versus):
    rows, tables = made_up
    table = tables[versus].filter(period="all", measure=measure + ("_difference" if versus else ""))
    averaged = pl.col("parameter").fill_null("mean").is_in(["mean", "quantiles"])
    by_weight = measure in ("bias", "mean_weight", "empirical_se_normal")
    errors = table.filter(~averaged if by_weight else averaged)["mcse"]
    stop = stop_of(tmp_path, rows, 30, measure=measure, versus=versus, alpha=0.1)
    assert (stop.replications, stop.reason) == (30, "limit")
    assert stop.mcse == pytest.approx(errors.max(), rel=1e-12)


def test_a_target_can_name_its_parameter(made_up, tmp_path):
    rows, tables = made_up
    stop = stop_of(tmp_path, rows, 30, measure="effect_bias", parameter="q0.9")
    errors = tables[None].filter(measure="effect_bias", parameter="q0.9")["mcse"]
    assert stop.mcse == pytest.approx(errors.max(), rel=1e-12)


def test_older_rows_without_effects_do_not_stop_a_target_on_effects(tmp_path):
    precision = {"measure": "effect_rmse", "mcse": 100, "min_replications": 10}
    run = open_run(store_run(tmp_path, [], methods=["a"], replications=30, precision=precision))
    older = to_table(noisy_rows("a", 10)).drop_columns(["effects", "true_effects", "named_effects"])
    write_file(run.folder, run.manifest, older, 1, failed=False)
    stopping = Stopping.of(open_run(tmp_path))
    assert (stopping.stops, stopping.goals) == ({}, {"base": 13})
    stopping.record(("base", "a"), to_table(with_effects(noisy_rows("a", range(10, 17)))))
    assert (stopping.stops["base"].replications, stopping.stops["base"].reason) == (17, "reached")


def test_a_user_s_own_measure_can_be_the_target(tmp_path):
    (tmp_path / "mine.py").write_text("def first(draw, result):\n    return result.weights[0]\n")
    precision = {"measure": "first", "mcse": 0.012, "min_replications": 10}
    measures = {"first": f"{tmp_path / 'mine.py'}:first"}
    run_here(spec_for(0, precision=precision, measures=measures, grid={"n": [20]}), tmp_path / "out")
    [(count, reason, mcse)] = analysis.status(tmp_path / "out").stops.drop("cell").rows()
    weights = analysis.read_rows(tmp_path / "out")["weights"].list.first()
    assert (reason, count) == ("reached", len(weights)) and 10 < count < 60
    assert mcse == pytest.approx(weights.std() / count**0.5)


def test_the_sample_sizes_of_a_slope_stop_together(tmp_path):
    precision = {"measure": "rmse_slope", "mcse": 0.04, "min_replications": 10}
    outcome = run_here(spec_for(0, precision=precision, grid={"n": [20, 400]}), tmp_path)
    [(count, reason, mcse)] = analysis.status(tmp_path).stops.drop("cell").unique().rows()
    assert (reason, outcome.computed) == ("reached", 2 * count) and 10 < count < 60
    assert mcse == pytest.approx(analysis.table(tmp_path).filter(measure="rmse_slope")["mcse"].max())
    assert analysis.status(tmp_path).complete


def test_each_cell_stops_at_its_first_precise_checkpoint(tmp_path):
    run_here(spec_for(0.005, precision=None), tmp_path / "all")
    rows = analysis.read_rows(tmp_path / "all", ["weights", "true_weights"])

    def expected(cell):
        terms = rows.filter(cell=cell).select(pl.col("weights") - pl.col("true_weights"))["weights"]
        terms = terms.list.eval(pl.element() ** 2).list.mean()
        for n in (10, 13, 17, 22, 28, 35, 44, 55, 60):
            if terms[:n].std() / n**0.5 / (2 * terms[:n].mean() ** 0.5) <= 0.005:
                return cell, n, "reached"
        return cell, 60, "limit"

    wanted = list(map(expected, ["n=5", "n=60", "n=200"]))
    assert len({n for _, n, _ in wanted}) == 3
    total = sum(n for _, n, _ in wanted)
    with pytest.warns(UserWarning, match="1 of 3 cells stopped without reaching"):
        assert run_here(spec_for(0.005), tmp_path / "out") == engine.Outcome(total, total, 0)
    assert stops(tmp_path / "out") == wanted
    assert analysis.status(tmp_path / "out").complete
    text = " ".join(analysis.format_table(tmp_path / "out").split())
    assert "Not reached at the limit: n=5 after 60 replications." in text
    assert "Partial" not in text

    before = snapshot(tmp_path / "out")
    assert run_here(spec_for(0.005), tmp_path / "out").computed == 0
    assert snapshot(tmp_path / "out") == before
    assert run_here(spec_for(0.005), tmp_path / "all").computed == 0, "extra rows decide nothing"
    assert analysis.status(tmp_path / "all").stops.equals(analysis.status(tmp_path / "out").stops)


def test_interrupting_tightening_and_adding_a_method_end_like_one_run(tmp_path, monkeypatch):
    whole = spec_for(0.005, methods={"exact": {}, "uniform": {}})
    run_here(whole, tmp_path / "whole")
    run_here(spec_for(0.02), tmp_path / "grown")
    calls, run = iter(range(7)), Worker.run

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return run(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Worker, "run", interrupted)
        run_here(spec_for(0.005), tmp_path / "grown")
    status = analysis.status(tmp_path / "grown")
    assert not status.complete
    assert "Not yet stopped: n=5" in " ".join(str(status).split())
    run_here(whole, tmp_path / "grown")
    assert stored_rows(tmp_path / "grown").equals(stored_rows(tmp_path / "whole"))
    assert stops(tmp_path / "grown") == stops(tmp_path / "whole")


def test_the_order_in_which_rows_arrive_changes_no_bit(made_up, tmp_path):
    rows, found = made_up[0], set()
    store_run(
        tmp_path, [], replications=30, precision={"measure": "w1", "mcse": 0.21, "min_replications": 10}
    )
    for seed in range(5):
        stopping = Stopping.of(open_run(tmp_path))
        for row in random.Random(seed).sample(rows, len(rows)):
            stopping.record(("base", row["method"]), to_table([row]))
        found.add(stopping.stops["base"])
    assert len(found) == 1


def test_a_rate_of_zero_is_not_taken_for_certainty(tmp_path):
    rows = noisy_rows("a", 60, p_value=1.0) + noisy_rows("b", 60, p_value=1.0)
    stop = stop_of(tmp_path, rows, 60, measure="rejection", mcse=0.05)
    assert (stop.replications, stop.reason, stop.mcse) == (44, "reached", 0)


def test_a_few_survivors_among_failures_do_not_stop_a_cell(tmp_path):
    rows = failed_rows("a", range(10)) + noisy_rows("a", range(10, 30)) + noisy_rows("b", 30)
    rows[7:10] = noisy_rows("a", range(7, 10))
    assert stop_of(tmp_path, rows, 30, measure="w1", mcse=100).replications == 13


def test_a_measure_that_the_design_lacks_stops_at_once_and_says_so(tmp_path):
    run_here(spec_for(0.1, design="bimodal", grid={"n": [5]}), tmp_path)
    assert stops(tmp_path) == [("n=5", 10, "undefined")]


@pytest.mark.parametrize(
    ("precision", "message"),
    [
        ({"measure": "rmes", "mcse": 1}, "precision.measure: 'rmes' is not a choice. Did you mean 'rmse'"),
        ({"measure": "rmse"}, "precision.mcse: missing"),
        ({"measure": "rmse", "msce": 1}, "Did you mean 'mcse'"),
        ({"measure": "effect_rmse", "mcse": 1, "parameter": "q.5"}, "Did you mean 'q0.5'"),
        ({"measure": "rmse_slope", "mcse": 1}, "a grid of several values of n"),
        ({"measure": "coverage", "mcse": 1}, "some method with `bootstrap`"),
        ({"measure": "rmse", "mcse": 1, "versus": "exakt"}, "Did you mean 'exact'"),
        ({"measure": "rmse", "mcse": 1, "versus": "exact"}, "exact and another method"),
    ],
)
def test_a_target_that_cannot_be_judged_is_refused(precision, message):
    with pytest.raises(InputError, match=message):
        load_spec(small_spec(precision=precision))
