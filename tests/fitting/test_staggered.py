"""Several treated units, with planted effects that differ by unit and grow with time."""

import json

import numpy as np
import polars as pl
import pytest
from driving import wdsc_here

import wdsc
from wdsc.common.warnings import kind_of
from wdsc.solvers import InputError, Sample, make_solver, wasserstein
from wdsc.solvers.effects.statistics import gini
from wdsc.solvers.inference import pooled_placebo
from wdsc.solvers.inference.gaps import thinned

pytestmark = pytest.mark.filterwarnings("ignore::wdsc.common.warnings.WdscWarning")

STARTS = {"T0": 2003, "T1": 2003, "T2": 2004}
YEARS = range(2000, 2006)
COLUMNS = {"unit": "unit", "time": "year", "outcome": "y", "progress": False, "workers": 1}
QUICK = COLUMNS | {"treatment": "first", "estimator": "quantile-did", "quantiles": [0.1, 0.5, 0.9]}


def planted(unit, year):
    return (1 + int(unit[1:])) * (1 + year - STARTS[unit]) if year >= STARTS.get(unit, 9999) else 0


def panel(donors=5, shock=0.0, effect=planted):
    """A unit's rows are the same in every year, but for a common trend, its shock and the effect."""
    rng, cells = np.random.default_rng(0), []
    for number, unit in enumerate([*STARTS, *(f"D{each}" for each in range(donors))]):
        rows = 20 + rng.normal(size=12) + rng.normal()
        for year in YEARS:
            y = rows + 0.3 * (year - 2000) + shock * rng.normal() + effect(unit, year)
            labels = {"unit": unit, "year": year, "first": STARTS.get(unit, 0), "w": 1.0 + number}
            cells.append(pl.DataFrame({"y": y, **labels}))
    return pl.concat(cells).with_columns(on=(pl.col("first").is_between(1, "year")).cast(pl.Int8))


def means(fit, table="event_effects"):
    return fit.tables[table].filter(statistic="mean")


@pytest.fixture(autouse=True)
def few_sets(monkeypatch):
    monkeypatch.setattr(pooled_placebo, "SETS", 59)


def test_planted_effects_are_found_for_each_unit_and_pooled_by_event_time():
    fit = wdsc.fit(panel(), **QUICK)
    pooled = means(fit)
    assert pooled["event_time"].to_list() == [-4, -3, -2, -1, 0, 1, 2, None]
    assert pooled["units"].to_list() == [1, 3, 3, 3, 3, 3, 2, 3]
    assert pooled["effect"].to_list() == pytest.approx([0, 0, 0, 0, 2, 4, 4.5, 3.5], abs=1e-9)
    for unit, year, effect in means(fit, "effects").select("treated", "period", "effect").rows():
        assert year == "average" or effect == pytest.approx(planted(unit, int(year)), abs=1e-9)
    assert any("From 2 to 3 units" in note for note in fit.notes)


def test_laws_are_mixed_before_quantiles_are_taken_and_may_count_by_survey_weights():
    rows = panel()
    fit = wdsc.fit(rows, **QUICK, weight="w", pool="weights")
    at_start = rows.filter(pl.col("first") == pl.col("year"))
    observed = at_start["y"].to_numpy().repeat(at_start["w"].cast(int))
    laws = [fit.units[unit].counterfactuals[str(start)] for unit, start in STARTS.items()]
    points = np.concatenate([law.points[:, 0] for law in laws])
    mass = np.concatenate([weight * law.mass for weight, law in zip((1, 2, 3), laws, strict=True)])
    found, levels = fit.tables["event_quantiles"].filter(event_time=0), np.array([0.1, 0.5, 0.9]) - 1e-9
    assert found["observed"].to_list() == np.quantile(observed, levels, method="inverted_cdf").tolist()
    expected = np.quantile(points, levels, weights=mass, method="inverted_cdf")
    assert found["counterfactual"].to_list() == expected.tolist()
    inequality = fit.tables["event_effects"].filter(event_time=0, statistic="gini")["observed"].item()
    assert inequality == pytest.approx(np.abs(observed[:, None] - observed).mean() / (2 * observed.mean()))


def test_a_window_keeps_the_same_units_throughout():
    fit = wdsc.fit(panel(), **QUICK, window=(-2, 2))
    assert means(fit).select("event_time", "units").rows() == [(time, 2) for time in (-2, -1, 0, 1, 2, None)]
    assert means(fit)["effect"][-1] == pytest.approx(3)
    assert fit.pooled == ("T0", "T1") and any("'T2'" in note for note in fit.notes)
    with pytest.raises(InputError, match="from -3 to 1"):
        wdsc.fit(panel(), **QUICK, window=(-4, 2))


def test_each_unit_gets_the_results_of_its_own_fit_among_the_never_treated():
    rows, options = panel(shock=0.2), COLUMNS | {"solver": "cdf-l2", "placebo": True, "level": 0.8}
    fit = wdsc.fit(rows, **options, treatment="on")
    alone = wdsc.fit(rows, **options, treated="T1", start=2003, exclude=["T0", "T2"], treated_in_pool=False)
    for name, table in alone.tables.items():
        assert fit.tables[name].filter(treated="T1").drop("treated").equals(table), name
    assert fit.units["T1"].p_value == alone.p_value


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_two_donors_whose_gaps_cancel_still_give_finite_intervals():
    fit = wdsc.fit(panel(donors=2, shock=0.2), **QUICK, placebo=True)
    assert means(fit)["placebo_upper"].is_finite().all() and 0 < fit.p_value <= 1


def test_placebos_are_fitted_once_for_each_date(monkeypatch):
    solver, counted = make_solver("uniform"), []
    solve = type(solver).solve
    monkeypatch.setattr(
        type(solver),
        "solve",
        lambda self, problems, **rest: counted.append(len(problems)) or solve(self, problems, **rest),
    )
    wdsc.fit(panel(), **COLUMNS, treatment="first", solver="uniform", placebo=True)
    assert (
        sum(counted) <= (3 + 3 + 4) + 5 * (3 + 4) + 1
    )  # the treated units' periods, the placebos', a warm-up


def test_pooled_intervals_move_with_the_effect_and_hold_it():
    null, treated = (
        wdsc.fit(panel(8, 0.2, effect), **QUICK, placebo=True) for effect in (lambda *_: 0, planted)
    )
    truth = np.array([0, 0, 0, 0, 2, 4, 4.5, 3.5])
    for end in ("placebo_lower", "placebo_upper"):
        assert means(treated)[end].to_numpy() == pytest.approx(means(null)[end].to_numpy() + truth)
    assert (means(null)["placebo_lower"] < 0).all() and (means(null)["placebo_upper"] > 0).all()
    assert treated.p_value == 1 / 60 and null.p_value > 0.1
    assert treated.tables["event_quantiles"]["placebo_band_lower"].null_count() == 0


def test_a_rare_share_gets_a_pooled_interval_as_wide_as_its_sampling_error():
    rng, starts = np.random.default_rng(0), {0: 2002, 1: 2003}
    rows = pl.concat(
        pl.DataFrame({"y": rng.normal(size=2000), "unit": unit, "year": year, "first": starts.get(unit, 0)})
        for unit in range(14)
        for year in range(2000, 2004)
    )
    options = QUICK | {"estimator": "cdf-did", "quantiles": [0.001, 0.5]}
    fit = wdsc.fit(rows, **options, placebo=True, below=[-3.3])
    row = fit.tables["event_effects"].filter(event_time=0, statistic="below:-3.3").row(0, named=True)
    # The share is 0.00048 in two treated cells, and in the two or three before each.
    error = np.sqrt(0.00048 / 2000 * (2 + 1 / 2 + 1 / 3) / 4)
    assert 1 < (row["placebo_upper"] - row["effect"]) / error < 4
    assert any("levels 0.001 may be too narrow" in warning for warning in fit.warnings)


def test_pooled_gaps_that_are_only_rounding_are_no_finding():
    options = QUICK | {"estimator": "weighted-did", "placebo": True}
    assert wdsc.fit(panel(effect=lambda *_: 0), **options).p_value == 1


def test_the_bootstrap_shares_the_donors_resamples():
    """The treated units have no sampling error, so pooling them must not shrink the donor's."""
    rows = panel(1).filter(pl.col("unit") != "T2")
    rows = rows.with_columns(y=pl.when(pl.col("first") > 0).then(1.0).otherwise("y"))
    fit = wdsc.fit(rows, **QUICK, bootstrap=40)
    pooled, own = (means(fit, name).filter(period="average") for name in ("event_effects", "effects"))
    assert (own["upper"] - own["lower"]).to_list() == pytest.approx(
        [(pooled["upper"] - pooled["lower"]).item()] * 2
    )


def test_a_thinned_law_keeps_its_mean_its_mass_points_and_nearly_all_else():
    law = Sample(np.maximum(np.random.default_rng(0).lognormal(size=5000) - 0.5, 0))
    thin = thinned(law)
    assert len(thin.mass) <= 256 and thin.mass @ thin.points == pytest.approx(law.mass @ law.points)
    assert thin.points[0] == 0 and thin.mass[0] == pytest.approx(law.mass[0], abs=1 / 256)
    assert gini(thin) == pytest.approx(gini(law), abs=1e-3)
    assert wasserstein(thin, law) < 0.05


@pytest.mark.slow
def test_the_command_writes_a_report_that_opens_with_the_pooled_finding(tmp_path):
    panel(shock=0.2).with_columns(pl.col("unit").replace("T1", "<b>$T1$")).write_csv(tmp_path / "rows.csv")
    done = wdsc_here(
        *("fit", tmp_path / "rows.csv", "--unit", "unit", "--time", "year", "--outcome", "y"),
        *(
            "--treatment",
            "on",
            "--solver",
            "quantile",
            "--placebo",
            "--bootstrap",
            5,
            "--out",
            tmp_path / "fit",
        ),
    )
    assert done.exit_code == 0, done.stderr
    assert done.stdout.startswith("For 3 treated units on average over 3 periods")
    page = (tmp_path / "fit" / "report.html").read_text()
    assert page.index("For 3 treated") < page.index("Event study") < page.index("Pooled quantile effects")
    assert "<b>$T1$" not in page and "&lt;b&gt;$T1$" in page
    stored = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert stored["starts"] == {"<b>$T1$": "2003", "T0": "2003", "T2": "2004"}
    assert {"treated", "donor", "weight"} <= stored["tables"]["weights"][0].keys()
    assert len(pl.read_csv(tmp_path / "fit" / "event_effects.csv")) == 8 * 3


@pytest.mark.parametrize(
    ("average", "pool", "expected", "shares"),
    [
        ("event-times", "equal", 3.5, [7 / 18, 7 / 18, 4 / 18]),
        ("units", "equal", (2 + 4 + 4.5) / 3, [1 / 3] * 3),
        ("unit-periods", "equal", (6 + 12 + 9) / 8, [3 / 8, 3 / 8, 2 / 8]),
        ("units", "weights", (2 + 2 * 4 + 3 * 4.5) / 6, [1 / 6, 2 / 6, 3 / 6]),
        ("unit-periods", "weights", (6 + 2 * 12 + 3 * 9) / 15, [3 / 15, 6 / 15, 6 / 15]),
    ],
)
def test_the_average_counts_event_times_units_or_treated_periods_equally(average, pool, expected, shares):
    options = QUICK | {"weight": "w", "pool": pool}
    fit, usual = wdsc.fit(panel(), **options, average=average), wdsc.fit(panel(), **options)
    assert means(fit)["effect"][-1] == pytest.approx(expected)
    assert fit.tables["pool_shares"]["share"].to_list() == pytest.approx(shares)
    assert means(fit)[:-1].equals(means(usual)[:-1])


def test_each_start_date_gets_the_effect_and_about_the_interval_of_its_units_alone():
    rows, options = panel(20, shock=0.2), QUICK | {"placebo": True, "bootstrap": 5, "level": 0.8}
    found = means(wdsc.fit(rows, **options), "start_effects")
    assert found.select("start", "units").rows() == [("2003", 2), ("2004", 1)]
    alone = means(wdsc.fit(rows, **options, exclude=["T2"]))[-1]
    assert found["effect"][0] == pytest.approx(alone["effect"].item())
    width = pl.col("placebo_upper") - pl.col("placebo_lower")
    assert found.select(width)[0, 0] == pytest.approx(alone.select(width).item(), rel=0.3)
    assert (found["lower"] < found["upper"]).all()


def trend(unit, year):
    return 0.3 * (year - 2000) if unit in STARTS else 0


def test_a_lead_is_predicted_without_its_own_period():
    leads = means(wdsc.fit(panel(effect=trend), **QUICK, exclude=["T2"])).filter(phase="pre")
    assert leads["effect"].to_list() == pytest.approx([-0.45, 0, 0.45], abs=1e-9)  # in sample, -0.3 to 0.3


@pytest.mark.parametrize("inference", [{"placebo": True}, {"bootstrap": 39}], ids=["placebo", "bootstrap"])
def test_a_trend_before_treatment_is_warned_of_and_an_effect_is_not(inference):
    def fitted(effect):
        steep = panel(12, 0.05, lambda unit, year: 4 * effect(unit, year))
        return wdsc.fit(steep, **QUICK, **inference)

    trending, treated = fitted(trend), fitted(planted)
    assert trending.leads_p_value <= 0.05 < treated.leads_p_value
    assert [[kind_of(each) for each in fit.warnings].count("leads") for fit in (trending, treated)] == [1, 0]


def test_the_leads_slope_is_that_of_weighted_least_squares_over_its_standard_error():
    rng, times = np.random.default_rng(0), [-6, -4, -3, -1]
    leads, sizes = rng.normal(size=4), rng.uniform(0.5, 2, 4)
    (slope, _), covariance = np.polyfit(times, leads, 1, w=1 / sizes, cov="unscaled")
    shaped = (each.reshape(1, 4, 1, 1) for each in (leads / sizes, sizes))
    assert pooled_placebo._standardised_slopes(*shaped, times).item() == pytest.approx(
        slope / covariance[0, 0] ** 0.5
    )


def test_leads_that_are_zero_but_for_rounding_raise_no_alarm():
    assert wdsc.fit(panel(), **QUICK | {"estimator": "weighted-did"}, placebo=True).leads_p_value == 1


@pytest.mark.parametrize("backdate", [2002, -1])
def test_backdating_moves_every_start_back_and_stops_at_the_real_one(backdate):
    def early(unit, year):
        return 100 * planted(unit, year) + (year == STARTS.get(unit, 0) - 1)

    fit = wdsc.fit(panel(effect=early), **QUICK, backdate=backdate, placebo=True)
    found = means(fit, "backdated_event_effects")
    assert found["event_time"].to_list() == [-3, -2, -1, 0, None]
    assert found["effect"].to_list() == pytest.approx([0, 0, 0, 1, 1], abs=1e-9)
    assert found["placebo_lower"].null_count() == 0


def test_backdating_names_the_units_that_it_cannot_fit_and_refuses_if_that_is_all():
    fit = wdsc.fit(panel(), **QUICK, backdate=-3)
    assert means(fit, "backdated_event_effects")["units"].max() == 1
    assert any("leaves out 'T0', 'T1'" in note for note in fit.notes)
    for backdate in (-4, 2003):
        with pytest.raises(InputError, match="'2001', '2002', or an event time"):
            wdsc.fit(panel(), **QUICK, backdate=backdate)


def test_leaving_out_a_donor_gives_the_pooled_fit_without_it():
    rows, options = panel(3, shock=0.2), COLUMNS | {"treatment": "first", "solver": "cdf-l2"}
    found = means(wdsc.fit(rows, **options, leave_one_out=True), "leave_one_out_event_effects")
    assert found["left_out"].n_unique() > 1
    for (donor,), part in found.group_by("left_out"):
        without = means(wdsc.fit(rows, **options, exclude=[donor]))
        assert part["effect"].to_list() == pytest.approx(without["effect"].to_list())


def test_a_panel_with_no_unit_that_is_never_treated_gets_effects_and_both_kinds_of_interval():
    rows = panel(6, shock=0.01).with_columns(
        first=pl.when(pl.col("first") == 0).then(2005).otherwise("first"),
        y=pl.col("y") + 50 * ((pl.col("first") == 0) & (pl.col("year") == 2005)),
    )
    fit = wdsc.fit(rows, **QUICK, not_yet_treated=True, window=(-1, 0), placebo=True, bootstrap=19)
    assert [len(unit.case.donors) for unit in fit.units.values()] == [7, 7, 6]
    average = means(fit).row(-1, named=True)
    assert average["placebo_lower"] < 2 < average["placebo_upper"] < average["placebo_lower"] + 0.2
    assert average["lower"] < average["upper"]
