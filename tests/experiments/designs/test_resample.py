import pickle

import numpy as np
import polars as pl
import pytest
from driving import run_here

from wdsc import analysis
from wdsc.common.warnings import Note
from wdsc.experiments import Streams, load_spec, make_design
from wdsc.solvers import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* with a weight of zero")


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    """In year t, unit u is 10 u + t with probability 1/4, and 10 u + t + 5 with probability 3/4."""
    rows = [
        (unit, 2000 + year, 10 * unit + year + step, -unit, weight)
        for unit in (1, 2, 10)
        for year in range(4)
        for step, weight in ((0, 1), (5, 3), (7, 0))
    ]
    path = tmp_path_factory.mktemp("resample") / "wages.csv"
    pl.DataFrame(rows, ["state", "year", "wage", "other", "w"], orient="row").write_csv(path)
    return {"data": path, "unit": "state", "time": "year", "outcome": "wage", "weight": "w", "periods": 2}


def atoms(sample):
    return dict(zip(sample.points[:, 0].round(9).tolist(), sample.mass.tolist(), strict=True))


def test_a_mixture_has_exact_laws_and_samples_that_follow_them(settings):
    options = {"mixture": {10: 0.2, "01": 0.8}, "first": 2001, "size": 0.5, "n": 20_000}
    draw = make_design("resample", **settings, **options).draw(Streams(1, 0))
    assert draw.true_weights.tolist() == [0.8, 0, 0.2]
    untreated = {13: 0.2, 18: 0.6, 103: 0.05, 108: 0.15}
    treated = {point + 0.5: mass for point, mass in untreated.items()}
    assert atoms(draw.untreated_law(2)) == pytest.approx(untreated)
    assert atoms(draw.treated_law(2)) == pytest.approx(treated)
    assert atoms(draw.treated_law(1)) == atoms(draw.untreated_law(1))
    assert atoms(draw.panel.post[0].treated) == pytest.approx(treated, abs=0.012)
    assert atoms(draw.panel.pre[1].treated) == pytest.approx(atoms(draw.untreated_law(1)), abs=0.012)
    assert atoms(draw.panel.post[0].donors[1]) == pytest.approx({23: 0.25, 28: 0.75}, abs=0.012)


@pytest.mark.parametrize("log", [False, True])
def test_a_real_unit_leaves_the_pool_and_is_scaled_before_the_log(settings, log):
    design = make_design("resample", **settings, treated=2, effect="scale", size=1, log=log)
    draw, undo = design.draw(Streams(1, 0)), np.exp if log else np.asarray
    assert (design.donor_count, draw.true_weights) == (2, None)
    assert [undo(donor.points[0, 0]) for donor in draw.panel.post[0].donors] == pytest.approx([12, 102])
    for sample in (draw.treated_law(2), draw.panel.post[0].treated):
        assert undo(sample.points[:, 0]) == pytest.approx([44, 54])


def test_by_default_any_unit_is_treated_and_outcomes_stay_together(settings):
    design = make_design("resample", **settings | {"outcome": ["wage", "other"]}, size=100)
    seen = set()
    for replication in range(20):
        problem = design.draw(Streams(1, replication)).panel.pre[0]
        units = [-sample.points[0, 1] for sample in (problem.treated, *problem.donors)]
        assert sorted(units) == [1, 2, 10]
        assert problem.treated.points[0, 0] == 10 * units[0]
        seen.add(units[0])
    assert seen == {1, 2, 10}


def test_cells_share_one_reading_and_need_no_file_afterwards(settings, tmp_path):
    (tmp_path / "own.csv").write_text(settings["data"].read_text().replace(",", "~"))
    (tmp_path / "spec.yaml").write_text(
        "design: {name: resample, data: own.csv, unit: state, time: year, outcome: wage, weight: w,\n"
        "         reading: {separator: '~'}, mixture: {1: 0.5, 2: 0.5}}\n"
        "grid: {size: [0, 3]}\nmethods: {uniform: }\n"
    )
    with pytest.warns(Note) as notes:
        designs = [cell.design for cell in load_spec(tmp_path / "spec.yaml").cells]
    assert [str(note.message) for note in notes] == ["Dropped 12 rows of 36 with a weight of zero."]
    (tmp_path / "own.csv").unlink()
    null, shifted = (each.draw(Streams(1, 0)).panel.post[0] for each in pickle.loads(pickle.dumps(designs)))
    assert atoms(shifted.treated) == {point + 3: mass for point, mass in atoms(null.treated).items()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mixture": {1: 0.5}}, "sum to 1"),
        ({"mixture": {1: 1}, "exclude": 1}, "mixture: the unit '1' is not in"),
        ({"mixture": {1: 1}, "treated": 2}, "not both"),
        ({"donors": [1]}, "donors: there are 0"),
        ({"whole": True, "n": 50}, "n: with `whole`"),
        ({"whole": True, "mixture": {1: 1}}, "`whole` draws nothing"),
        ({"origins": 2}, "needs `whole: true`"),
        ({"last": 2001}, "makes 3, but the data gives only 2"),
        ({"outcome": "other", "log": True}, "choose nonpositive drop"),
        ({"outcome": "pay"}, "no column 'pay'.*reading.header_row"),
        ({"reading": {"decimals": ","}}, "reading: decimals: unknown key. Did you mean 'decimal'"),
    ],
)
def test_bad_settings_are_refused(settings, options, message):
    with pytest.raises(InputError, match=message):
        make_design("resample", **settings | options)


def test_whole_cells_keep_their_rows_and_every_unit_is_treated_in_turn(settings):
    design = make_design("resample", **settings, whole=True, size=0.5)
    assert design.distinct_draws == 3
    for replication, unit in enumerate((1, 2, 10)):
        draw = design.draw(Streams(replication + 7, replication))
        after = draw.panel.post[0]
        assert atoms(draw.panel.pre[1].treated) == {10 * unit + 1: 0.25, 10 * unit + 6: 0.75}
        assert atoms(draw.untreated_law(2)) == {10 * unit + 2: 0.25, 10 * unit + 7: 0.75}
        assert atoms(after.treated) == {10 * unit + 2.5: 0.25, 10 * unit + 7.5: 0.75}
        assert after.treated.effective_size == pytest.approx(16 / 10)
        assert [each.points[0, 0] for each in after.donors] == [10 * u + 2 for u in (1, 2, 10) if u != unit]


def test_origins_count_back_from_the_end_and_may_have_fewer_periods(settings):
    def years(**options):
        design = make_design("resample", **settings, whole=True, treated=1, origins=5, **options)
        panels = [design.draw(Streams(0, number)).panel for number in range(design.distinct_draws)]
        return [[each.treated.points[0, 0] - 10 for each in (*panel.pre, *panel.post)] for panel in panels]

    assert years() == [[1, 2, 3], [0, 1, 2]]
    assert years(min_periods=1) == [[1, 2, 3], [0, 1, 2], [0, 1]]


def test_a_fixed_panel_is_never_counted_twice(settings, tmp_path):
    design = {"name": "resample", "whole": True} | settings
    spec = {"design": design, "cells": [{"origins": 1}, {"origins": 2}], "methods": {"uniform": {}}}
    assert load_spec(spec).replications == 6
    with pytest.warns(Note, match="only the first of the design's 6"):
        load_spec(spec, replications=4)
    with pytest.warns(Note, match="only 6 distinct draws"):
        assert run_here(spec | {"replications": 50}, tmp_path).computed == 3 + 6
    assert analysis.status(tmp_path).complete
    with pytest.raises(InputError, match="Drop `precision`"):
        load_spec(spec | {"precision": {"measure": "effect_rmse", "mcse": 0.1}})


@pytest.mark.filterwarnings("ignore:Reweighted")
@pytest.mark.parametrize("mode", [{"n": 4000}, {"whole": True}])
def test_covariates_fix_the_composition_of_the_samples_and_of_the_truth(tmp_path, mode):
    """Graduates earn 1 more. In the last year their share in state 1 rises from a half to three quarters."""
    rows = [
        (state, year, float(row < graduates), "yes" if row < graduates else "no")
        for state in (1, 2)
        for year in (1, 2)
        for graduates in [3 if (state, year) == (1, 2) else 2]
        for row in range(4)
    ]
    pl.DataFrame(rows, ["state", "year", "wage", "degree"], orient="row").write_csv(tmp_path / "a.csv")
    settings = {"data": tmp_path / "a.csv", "unit": "state", "time": "year", "outcome": "wage", "periods": 1}
    for covariates, share in (((), 0.75), ("degree", 0.5)):
        design = make_design("resample", **settings, **mode, treated=1, size=2, covariates=covariates)
        draw = design.draw(Streams(1, 0))
        assert atoms(draw.untreated_law(1))[1] == pytest.approx(share, abs=0.015)
        assert atoms(draw.treated_law(1))[3] == pytest.approx(share, abs=0.015)
        assert atoms(draw.panel.post[0].treated)[3] == pytest.approx(share, abs=0.03)
