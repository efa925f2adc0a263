"""Tables at the edge of what a low-rank model means still get the natural answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:X has no values in column", "ignore:.*trusts only"
)

nan = np.nan


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("value", [0.0, 3.0, -1e12])
def test_constant_data_is_filled_with_the_constant(completer_class, noisy_table, value, center):
    X = np.where(np.isnan(noisy_table), nan, value)
    model = completer_class(center=center, random_state=0).fit(X)
    estimate, std = model.predict(X, return_std=True)
    assert_allclose(estimate, value, rtol=1e-8)
    assert_allclose(std, 0, atol=1e-4 * (abs(value) or 1))


@pytest.mark.parametrize("X", [[[1, nan, 2, 6]], [[1], [nan], [2], [6]]], ids=["row", "column"])
def test_a_single_line_is_filled_with_its_mean(completer_class, X):
    completed = completer_class(random_state=0).fit_transform(X)
    assert_allclose(completed.ravel(), [1, 3, 2, 6], atol=0.05)


def test_a_single_cell_fills_the_table(completer_class):
    assert_allclose(completer_class(random_state=0).fit_transform([[nan, 4], [nan, nan]]), 4)


def test_with_nothing_missing_nothing_changes(completer_class):
    X = np.random.default_rng(0).normal(size=(30, 8))
    assert_array_equal(completer_class(random_state=0).fit_transform(X), X)


def test_empty_lines_keep_their_place_and_get_the_baseline(completer_class):
    rng = np.random.default_rng(0)
    truth = 10 + rng.normal(size=(100, 1)) + rng.normal(size=40)
    X = np.where(rng.random(truth.shape) < 0.5, truth + rng.normal(0, 0.1, truth.shape), nan)
    X[3], X[:, 5] = nan, nan
    model = completer_class(random_state=0).fit(X)
    estimate, std = model.predict(X, return_std=True)
    assert model.row_factors_.shape[0] == 100
    assert_allclose(np.delete(estimate[3] - truth.mean(axis=0), 5), 0, atol=0.25)
    assert_allclose(np.delete(estimate[:, 5] - truth.mean(axis=1), 3), 0, atol=0.25)
    assert estimate[3, 5] == pytest.approx(truth.mean(), abs=0.25)
    assert min(std[3].min(), std[:, 5].min()) > 3 * np.median(std)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_unit_of_the_values_does_not_matter(fitted_completer, noisy_table, factor):
    model = clone(fitted_completer).fit(noisy_table * factor)
    scaled = np.array(model.predict(noisy_table * factor, return_std=True))
    assert_allclose(
        scaled / factor, fitted_completer.predict(noisy_table, return_std=True), atol=1e-3
    )
    assert model.noise_std_ / factor == pytest.approx(fitted_completer.noise_std_, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_nor_does_it_in_single_precision(fitted_completer, noisy_table, factor):
    completed = clone(fitted_completer).fit_transform((noisy_table * factor).astype(np.float32))
    assert_allclose(completed / factor, fitted_completer.transform(noisy_table), atol=0.02)


def test_no_rows_give_no_rows(fitted_completer):
    assert fitted_completer.transform(np.empty((0, 30))).shape == (0, 30)


def test_zeros_that_stand_for_gaps_get_a_warning(completer_class, noisy_table):
    X = np.where(noisy_table > 0, noisy_table, 0)
    with pytest.warns(UserWarning, match="Zeros count as ratings"):
        completer_class(1, random_state=0).fit(X)
    model = completer_class(1, random_state=0).fit(sparse.csr_array(X))
    with pytest.warns(UserWarning, match="Zeros count as ratings"):
        model.transform(X)
    X[0, 0] = nan
    model.fit(X).transform(X[1:])  # Beside a NaN, zeros are taken to be meant.


@pytest.mark.filterwarnings("error:X has no values in column")
def test_unrated_items_are_named_in_a_table_but_not_in_a_thin_matrix(completer_class):
    rng = np.random.default_rng(0)
    stars, chances = rng.integers(1, 6, (100, 40)) * (np.arange(40) < 30), rng.random((100, 40))
    completer_class(random_state=0).fit(sparse.csr_array(stars * (chances < 0.1)))
    with pytest.warns(UserWarning, match=r"no values in column.*\(38 in all\)"):
        completer_class(random_state=0).fit(sparse.csr_array(stars * (np.arange(40) < 2)))
