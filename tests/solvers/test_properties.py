"""Invariances of the deterministic solvers. Small integers make ties and non-unique minimisers common."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_oracles import Data, true_objective

from wdsc.solvers import make_solver

every_solver = pytest.mark.parametrize(
    ("name", "eta", "dimension"),
    [
        ("exact", 0, 1),
        ("exact", 0.1, 1),
        ("exact", 0, 2),
        ("exact", 0.1, 2),
        ("cdf-l2", 0, 1),
        ("quantile", 0, 1),
    ],
)


@st.composite
def datasets(draw, dimension):
    number = st.integers(-4, 4)
    row = st.tuples(number if dimension == 1 else st.tuples(number, number), st.integers(1, 3))
    units = draw(st.lists(st.lists(row, min_size=1, max_size=6), min_size=3, max_size=7))
    units += units[1 : draw(st.integers(1, 2))]  # sometimes a duplicate donor
    return Data(*([np.array([row[part] for row in unit], dtype=float) for unit in units] for part in (0, 1)))


def solve(name, eta, data):
    (solution,) = make_solver(name, **({"eta": eta} if name == "exact" else {})).solve([data.problem])
    assert solution.status == "ok"
    return solution


@every_solver
@settings(max_examples=12)
@given(choose=st.data())
def test_reordering_donors_reorders_the_weights_bit_for_bit(name, eta, dimension, choose):
    data = choose.draw(datasets(dimension))
    order = choose.draw(st.permutations(range(len(data.values) - 1)))
    reordered = Data(*([part[0], *(part[1 + index] for index in order)] for part in data))
    first, second = solve(name, eta, data), solve(name, eta, reordered)
    assert second.weights.tolist() == first.weights[order].tolist()
    assert second.objective == first.objective


@every_solver
@settings(max_examples=12)
@given(choose=st.data(), shift=st.integers(-(10**9), 10**9))
def test_shifting_the_data_changes_nothing(name, eta, dimension, choose, shift):
    data = choose.draw(datasets(dimension))
    first = solve(name, eta, data)
    second = solve(name, eta, Data([values + shift for values in data.values], data.weights))
    assert second.weights == pytest.approx(first.weights, abs=1e-6)
    assert second.objective == pytest.approx(first.objective, abs=1e-7)


@every_solver
@settings(max_examples=12)
@given(choose=st.data(), scale=st.sampled_from([1e-30, 1e-6, 0.3, 7e4, 1e30]))
def test_scaling_the_data_and_eta_together_changes_nothing(name, eta, dimension, choose, scale):
    data = choose.draw(datasets(dimension))
    first = solve(name, eta, data)
    second = solve(name, eta * scale, Data([values * scale for values in data.values], data.weights))
    assert second.weights == pytest.approx(first.weights, abs=1e-4)
    assert second.objective / scale ** (2 if name == "quantile" else 1) == pytest.approx(
        first.objective, abs=1e-7
    )


@every_solver
@settings(max_examples=12)
@given(choose=st.data())
def test_whole_number_weights_equal_repeated_rows(name, eta, dimension, choose):
    data = choose.draw(datasets(dimension))
    rows = [np.repeat(x, counts.astype(int), axis=0)[::-1] for x, counts in zip(*data, strict=True)]
    repeated = Data(rows, [None] * len(rows))
    assert solve(name, eta, repeated).weights.tolist() == solve(name, eta, data).weights.tolist()


@every_solver
@settings(max_examples=12)
@given(choose=st.data(), seed=st.integers(0, 99))
def test_no_other_weights_do_better(name, eta, dimension, choose, seed):
    data = choose.draw(datasets(dimension))
    best = solve(name, eta, data)
    nearby = 0.99 * best.weights + 0.01 * np.random.default_rng(seed).dirichlet(
        np.full(len(best.weights), 0.2)
    )
    assert best.objective <= true_objective(name, data, nearby, eta) + 1e-7
