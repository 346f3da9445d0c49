"""The spec's `distances`: what each kind stores, how often transport is solved, and the advice."""

import time

import numpy as np
import ot
import pytest
from driving import run_here, small_spec, stored_rows

from wdsc import engine
from wdsc.common.errors import InputError
from wdsc.common.warnings import Note
from wdsc.engine.worker.scoring import fit_and_score
from wdsc.experiments import Design, Draw, Streams, load_spec
from wdsc.solvers import Problem
from wdsc.solvers.distances import transport
from wdsc.solvers.distances.sliced import directions
from wdsc.solvers.estimators.traits import Traits
from wdsc.solvers.sample import mixture

COLUMNS = ["objective", "w1", "w2", "post_w1"]
METHODS = {"wgan": {"steps": 30, "width": 8}, "exact": {}, "uniform": {}}

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.Note")


def spec_with(distances, methods=METHODS, design="bivariate"):
    design = {"name": design, "n": 15, "periods": 3}
    return small_spec(design=design, methods=methods, replications=2, distances=distances)


def rows_with(distances, folder, **changes):
    run_here(spec_with(distances, **changes), folder / distances)
    return stored_rows(folder / distances)


@pytest.fixture
def solved(monkeypatch):
    """The transport problems that are solved, but for the warm-up's."""
    problems, solve = [], transport.transport_cost

    def counted(supply, demand, costs):
        if costs.size > 100:
            problems.append(supply.tobytes() + costs.tobytes())
        return solve(supply, demand, costs)

    monkeypatch.setattr(transport, "transport_cost", counted)
    return problems


@pytest.mark.parametrize(
    "method",
    [
        {"solver": "wgan", "steps": 30},
        {"solver": "exact"},
        {"aggregation": "inverse-loss", "solver": "exact"},
    ],
)
def test_each_distance_is_solved_once(tmp_path, solved, method):
    rows_with("exact", tmp_path, methods={"method": method})
    assert len(solved) == len(set(solved)) == 2 * 7


@pytest.mark.parametrize("design", ["bivariate", "separated"])
def test_the_kind_of_distance_changes_only_its_own_columns(tmp_path, design):
    exact, sliced, none = (rows_with(each, tmp_path, design=design) for each in ("exact", "sliced", "none"))
    assert exact.drop(COLUMNS).equals(sliced.drop(COLUMNS))
    assert exact.drop(COLUMNS).equals(none.drop(COLUMNS))
    assert all(none[column].null_count() == len(none) for column in COLUMNS)
    assert exact.equals(sliced) == (design == "separated")


@pytest.mark.parametrize("distances", ["sliced", "none"])
def test_wgan_solves_no_transport_unless_distances_are_exact(tmp_path, solved, distances):
    rows_with(distances, tmp_path, methods={"wgan": {"width": 8}, "uniform": {}})
    assert solved == []


def test_sliced_columns_are_those_of_pot_for_every_solver(tmp_path):
    problem = load_spec(spec_with("sliced")).cells[0].design.draw(Streams(7, 0)).panel.pre[1]
    for row in rows_with("sliced", tmp_path).filter(replication=0).iter_rows(named=True):
        weights = np.array(row["period_weights"][1])
        law, treated = mixture(weights, problem.donors), problem.treated
        w1, w2 = (
            ot.sliced_wasserstein_distance(
                law.points, treated.points, law.mass, treated.mass, projections=directions(2).T, p=order
            )
            for order in (1, 2)
        )
        objective = w1 + 0.01 * weights @ np.log(weights + 1e-300)
        assert [row["w1"][1], row["w2"][1], row["objective"][1]] == pytest.approx([w1, w2, objective])


def test_a_run_keeps_its_kind_of_distance_and_replays_with_it(tmp_path):
    rows_with("sliced", tmp_path)
    with pytest.raises(InputError, match="distances: stored sliced, now exact"):
        run_here(spec_with("exact"), tmp_path / "sliced")
    replays = engine.replay(tmp_path / "sliced", cell="base", replication=1)
    assert [each.differences for each in replays] == [()] * len(METHODS)


def test_a_run_and_a_dry_run_name_the_key_when_distances_take_most_of_the_time(tmp_path, monkeypatch):
    clock, solve, real_clock = [0.0], transport.transport_cost, time.perf_counter

    def slow(*arguments):
        clock[0] += 1000.0
        return solve(*arguments)

    monkeypatch.setattr(transport, "transport_cost", slow)
    monkeypatch.setattr(time, "perf_counter", lambda: real_clock() + clock[0])
    spec, advice = spec_with("exact", {"uniform": {}}), "distances: sliced"
    assert advice in str(engine.dry_run(spec, workers=0))
    with pytest.warns(Note, match=advice):
        run_here(spec, tmp_path)
    assert "distances" not in str(engine.dry_run(spec | {"distances": "none"}, workers=0))


class Rates(Design):
    """Two outcomes whose spread is so small that `eta: auto` lowers `eta`."""

    dimension = 2

    def draw(self, streams):
        def problem(period):
            treated, *donors = streams.generator("sample", period).normal(0.05, 0.001, (5, self.n, 2))
            return Problem(treated, donors)

        return Draw(self.make_panel(problem))


def test_a_sliced_objective_has_the_eta_that_was_used():
    spec = load_spec(spec_with("sliced", {"exact": {"eta": "auto"}}))
    draw = Rates(n=15).draw(Streams(7, 0))
    eta = spec.methods[0].estimator.suited_to(Traits([draw.panel])).estimator.solver.eta
    (row,) = fit_and_score(spec.methods[0], [draw], [0], "cpu")
    weights = row["period_weights"][0]
    assert eta < 1e-4
    assert row["objective"][0] == pytest.approx(row["w1"][0] + eta * weights @ np.log(weights + 1e-300))
