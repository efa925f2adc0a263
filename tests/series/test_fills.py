"""What SeriesImputer puts in the gaps, and what it says of its error."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context

from skcomplete import RegularMatrixCompleter, SeriesImputer

from .tables import error, gaps_of, interpolated, sensors


def fit(X):
    return SeriesImputer(random_state=0).fit(X)


@pytest.fixture(
    scope="module",
    params=["outages", *(pytest.param(k, marks=pytest.mark.slow) for k in ("cells", "steps"))],
)
def case(request):
    """A model of the first half of a table; the second half with gaps, and without."""
    truth = sensors(3200, 4)
    X = np.where(gaps_of(request.param, truth.shape), np.nan, truth)
    return fit(X[:1200]), X[1200:], truth[1200:]


def test_a_new_stretch_is_filled_as_well_as_the_model_says(case):
    model, X, truth = case
    (filled, std), gaps = model.predict(X, return_std=True), np.isnan(X)
    assert error(filled, truth, gaps) < error(interpolated(X), truth, gaps)
    assert_allclose(model.held_out_error_, error(filled, truth, gaps), rtol=0.25)
    assert_allclose(model.baseline_error_, error(interpolated(X), truth, gaps), rtol=0.25)
    assert_allclose(-model.score(X), error(filled, truth, gaps), rtol=0.25)
    assert 0.83 < np.mean((np.abs(filled - truth) < 1.645 * std)[gaps]) < 0.96
    assert_array_equal(filled[~gaps], X[~gaps])
    assert_array_equal(std > 0, gaps)


@pytest.mark.slow
@pytest.mark.parametrize("length", [1, 7, 40])
def test_short_stretches_have_honest_intervals(case, length):
    model, X, truth = case
    starts = np.flatnonzero(np.isnan(X[:-length]).any(axis=1))[::40]
    found = [model.predict(X[at : at + length], return_std=True) for at in starts]
    (filled, std), rows = np.hstack(found), np.add.outer(starts, np.arange(length)).ravel()
    gaps = np.isnan(X[rows])
    assert 0.5 < error(filled, truth[rows], gaps) / error(std, 0, gaps) < 1.6


def test_the_std_follows_the_noise_of_the_stretch(case):
    model, X, truth = case
    noise = np.random.default_rng(1).normal(size=(600, 4))
    noise[:300] = 0
    filled, std = model.predict(X[:600] + noise, return_std=True)
    for half in slice(300), slice(300, 600):
        gaps = np.isnan(X[half])
        missed = error(filled[half], truth[half] + noise[half], gaps)
        assert 0.7 < error(std[half], 0, gaps) / missed < 1.7


def test_draws_agree_with_the_std_and_move_together_within_an_outage(case):
    model, _, truth = case
    X = truth[:300].copy()
    X[100:160, 0] = np.nan
    draws, (filled, std) = model.sample(X, 40, random_state=0), model.predict(X, return_std=True)
    assert_array_equal(draws[:2], model.sample(X, 2, random_state=0))
    assert (draws[:, ~np.isnan(X)] == X[~np.isnan(X)]).all()
    errors = (draws - filled)[:, 100:160, 0] / std[100:160, 0]
    assert 0.8 < errors.std() < 1.3
    assert errors.sum(axis=1).std() > 2 * np.sqrt(60)


def test_one_series_keeps_its_cycle_through_an_outage_and_at_both_ends():
    truth = 10 + np.sin(np.arange(400)[:, None] * np.pi / 12)
    truth += np.random.default_rng(0).normal(0, 0.1, truth.shape)
    X = truth.copy()
    X[:12] = X[300:348] = X[-12:] = np.nan
    filled = fit(X).transform(X)
    assert error(filled, truth, slice(300, 348)) < 0.2
    for end in slice(12), slice(-12, None):
        assert error(filled, truth, end) < error(interpolated(X), truth, end)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(124, 30), (150, 2000)])
def test_many_series_help_each_other(shape):
    truth = sensors(*shape)
    X = np.where(gaps := gaps_of("outages", shape), np.nan, truth)
    filled, std = fit(X).predict(X, return_std=True)
    assert error(filled, truth, gaps) < 0.45 * error(interpolated(X), truth, gaps)
    assert 0.8 < np.mean((np.abs(filled - truth) < 1.645 * std)[gaps]) < 0.97


@pytest.mark.slow
def test_an_exact_low_rank_table_in_no_order_is_left_to_a_completer():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(60, 3)) @ rng.normal(size=(3, 100))
    X = np.where(gaps := rng.random(truth.shape) < 0.5, np.nan, truth)
    theirs = error(RegularMatrixCompleter(random_state=0).fit_transform(X), truth, gaps)
    stored = pickle.dumps(fit(X))
    with config_context(transform_output="pandas"):
        assert error(pickle.loads(stored).transform(X), truth, gaps) < theirs + 0.01


def test_a_meter_is_left_to_interpolation_but_not_past_its_last_reading():
    truth = np.random.default_rng(0).normal(1e6, 1, (300, 1)).cumsum(axis=0) - 1e7
    X = truth.copy()
    X[gaps := slice(3, -10, 7)] = X[-2:] = np.nan
    filled, std = fit(X).predict(X, return_std=True)
    assert error(filled, truth, gaps) < 1.05 * error(interpolated(X), truth, gaps)
    assert (np.abs(filled - truth) < 3 * std)[-2:].all()


@pytest.mark.slow
def test_square_roots_neither_bias_small_counts_nor_break_a_total():
    rates, gaps = np.exp(sensors(600, 4) / 2 - 1), gaps_of("cells", (600, 4))
    counts = np.random.default_rng(0).poisson(rates)
    X = np.where(gaps, np.nan, counts)
    assert_allclose(fit(X).transform(X)[gaps].mean(), rates[gaps].mean(), rtol=0.15)
    rates[:, 3], gaps = rates[:, :3].sum(axis=1), gaps & (gaps.sum(axis=1) == 1)[:, None]
    X = np.where(gaps, np.nan, rates)
    assert error(fit(X).transform(X), rates, gaps) < 0.1 * error(interpolated(X), rates, gaps)


def test_spikes_stay_but_do_not_reach_the_gaps():
    truth = sensors(200, 3)
    X = np.where(gaps := gaps_of("cells", truth.shape), np.nan, truth)
    spiky = X + 500 * (np.random.default_rng(1).random(X.shape) < 0.01)
    filled = fit(spiky).transform(spiky)
    assert_array_equal(filled[~gaps], spiky[~gaps])
    assert error(filled, truth, gaps) < 0.95 * error(interpolated(X), truth, gaps)


@pytest.mark.slow
def test_constant_empty_and_non_negative_columns():
    X = sensors(300, 4)
    X[:, 0], X[:, 1], X[:, 2] = 0.1, np.nan, X[:, 2].clip(0)
    X[gaps_of("outages", X.shape)] = np.nan
    with pytest.warns(UserWarning, match=r"no values in column\(s\) \[1\]"):
        model = fit(X)
    (filled, std), draws = model.predict(X, return_std=True), model.sample(X, 5, random_state=0)
    assert_allclose(filled[:, 0], 0.1)
    assert not std[:, 0].any()
    assert_allclose(filled[:, 1], np.nanmean(X))
    assert_allclose(std[:, 1].mean(), np.nanstd(X), rtol=0.1)
    assert filled[:, 2].min() == draws[..., 2].min() == 0 > filled[:, 3].min()
    X[:, 0] += np.arange(300)
    assert (model.predict(X, return_std=True)[1][np.isnan(X)] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_changes_nothing(unit):
    X = np.where(gaps_of("steps", (100, 2)), np.nan, sensors(100, 2))
    found = fit(X * unit).predict(X * unit, return_std=True)
    assert_allclose(np.divide(found, unit), fit(X).predict(X, return_std=True), atol=0.02)


@pytest.mark.parametrize("X", [[[1.0, np.nan], [np.nan, 2]], [[1.0], [np.nan], [3]], [[4.0, 5]]])
def test_a_tiny_table_is_filled_within_its_range_and_has_no_error_to_report(X):
    model = fit(X)
    filled, std = model.predict(X, return_std=True)
    assert np.nanmin(X) <= filled.min() <= filled.max() <= np.nanmax(X)
    assert_array_equal(std > 0, np.isnan(X))
    assert np.isnan(model.held_out_error_)
