"""What the partial completer returns inside and outside the cells it trusts."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcomplete import PartialMatrixCompleter
from skcomplete.datasets import make_low_rank_observations

DATA = make_low_rank_observations(rank=3, oversampling=10, corruption="garbage", random_state=0)
CLEAN_ROW = np.flatnonzero(~DATA.corrupted_rows)[0]
CLEAN_COLUMN = np.flatnonzero(~DATA.corrupted_columns)[0]


@pytest.fixture(scope="module")
def model():
    return PartialMatrixCompleter(scale=False, random_state=0).fit(DATA.X)


@pytest.fixture(scope="module")
def strict(model):
    return copy.copy(model).set_params(untrusted="nan")


def test_the_supports_leave_out_the_garbage(model):
    assert_array_equal(model.row_support_, ~DATA.corrupted_rows, strict=True)
    assert_array_equal(model.column_support_, ~DATA.corrupted_columns, strict=True)
    assert_array_equal(model.trusted(DATA.X), np.outer(model.row_support_, model.column_support_))


def test_untrusted_cells_get_offsets_alone_and_a_wide_std(model):
    estimate, std = model.predict(DATA.X, return_std=True)
    trusted = model.trusted(DATA.X)
    assert_allclose(estimate[trusted], DATA.truth[trusted], atol=1e-6)
    first, second = estimate[DATA.corrupted_rows][:, model.column_support_]
    assert_allclose(first - second, np.mean(first - second), atol=1e-9)
    assert std[trusted].max() < 1e-3
    assert std[~trusted].min() > 0.1


def test_nan_appears_exactly_where_it_was_asked_for(strict):
    doubted, missing = ~strict.trusted(DATA.X), np.isnan(DATA.X)
    for result in strict.predict(DATA.X, return_std=True):
        assert_array_equal(np.isnan(result), doubted)
    assert_array_equal(np.isnan(strict.predict(DATA.X, cells=missing.nonzero())), doubted[missing])
    assert_array_equal(np.isnan(strict.transform(DATA.X)), doubted & missing)
    assert_array_equal(np.isnan(strict.sample(DATA.X, 1)[0]), doubted & missing)


def test_the_score_counts_untrusted_cells(model, strict):
    assert strict.score(DATA.X) == model.score(DATA.X) < -1


def test_new_rows_are_judged_on_their_own(model):
    rows = np.tile(DATA.truth[CLEAN_ROW], (3, 1))
    rows[1] = np.random.default_rng(0).normal(size=100)
    rows[2] = np.nan
    assert model.trusted(rows).any(axis=1).tolist() == [True, False, False]


def test_a_spike_costs_a_new_row_only_that_cell(strict):
    row = DATA.truth[[CLEAN_ROW]]
    row[0, CLEAN_COLUMN] = 1e4
    expected = strict.column_support_.copy()
    expected[CLEAN_COLUMN] = False
    assert_array_equal(strict.trusted(row)[0], expected)
    assert_array_equal(strict.transform(row), row)
    chosen = strict.predict(row, cells=(np.zeros(100, int), np.arange(100)))
    assert_allclose(chosen, np.where(expected, DATA.truth[CLEAN_ROW], np.nan), atol=1e-6)


def test_a_column_with_no_cells_is_not_trusted(noisy_table):
    X = noisy_table.copy()
    X[:, :10] = np.nan
    model = PartialMatrixCompleter(random_state=0).fit(X)
    assert model.column_support_.mean() >= 1 - model.alpha
    assert not model.trusted(X)[:, :10].any()
    assert model.trusted(X)[:, 10:].mean() > 0.9


def test_a_bad_fallback_is_named():
    with pytest.raises(ValueError, match="untrusted must be 'baseline' or 'nan'; got 'zero'"):
        PartialMatrixCompleter(untrusted="zero").fit(DATA.X)
