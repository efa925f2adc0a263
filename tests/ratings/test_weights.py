"""`sample_weight` is a rating's precision."""

import copy
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.model_selection import KFold, cross_validate

from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter
from tests.ratings.tables import PAIR, behaviour, make_ratings, rmse

CLEAN, UNSEEN = (table.reset_index(drop=True) for table in make_ratings(90, 60, noise=0.2))
_rng = np.random.default_rng(1)
_weights = np.where(_rng.random(len(CLEAN)) < 0.4, 1, 0.04)
TRAIN = CLEAN.assign(
    weight=_weights, rating=CLEAN.truth + (CLEAN.rating - CLEAN.truth) / np.sqrt(_weights)
)


def fit(table, weights, *arguments, **parameters):
    return RatingRegressor(*arguments, **parameters).fit(table[PAIR], table.rating, weights)


@pytest.fixture(scope="module")
def weighted():
    return fit(TRAIN, TRAIN.weight)


@pytest.mark.parametrize("completer", [RegularMatrixCompleter, PartialMatrixCompleter])
def test_precisions_beat_both_ignoring_them_and_dropping_the_noisy_rows(completer):
    weighted, plain, dropped = (
        fit(TRAIN, weights, completer(random_state=0))
        for weights in (TRAIN.weight, None, TRAIN.weight == 1)
    )
    assert rmse(weighted, UNSEEN) < min(0.6 * rmse(plain, UNSEEN), rmse(dropped, UNSEEN))
    assert weighted.completer_.noise_std_ == pytest.approx(0.2, rel=0.15)


def test_a_weight_of_zero_drops_the_row_and_its_ids():
    kept = (TRAIN.weight == 1) & (TRAIN.user != 3)
    zeroed, dropped = fit(TRAIN, kept * 1.0), fit(TRAIN[kept], None)
    assert_allclose(behaviour(zeroed, UNSEEN[:50]), behaviour(dropped, UNSEEN[:50]), rtol=1e-4)
    assert len(zeroed.completer_.row_factors_) == 89


@pytest.mark.filterwarnings("error")
def test_garbage_of_a_tiny_weight_does_no_harm():
    kept = TRAIN.weight == 1
    spoilt = CLEAN.assign(rating=CLEAN.rating.where(kept, CLEAN.rating.to_numpy()[::-1]))
    faint = fit(spoilt, np.where(kept, 1, 1e-9))
    assert rmse(faint, UNSEEN) < 1.05 * rmse(fit(CLEAN[kept], None), UNSEEN)


@pytest.mark.parametrize("factor", [1e-60, 8, 1e60])
def test_only_ratios_matter(weighted, factor):
    scaled = fit(TRAIN, factor * TRAIN.weight)
    assert_allclose(behaviour(scaled, UNSEEN), behaviour(weighted, UNSEEN), atol=1e-3)


def test_a_huge_weight_pins_its_rating_and_leaves_the_rest():
    table = CLEAN.assign(rating=CLEAN.rating + 0.5 * (CLEAN.index == 0))
    model = fit(table, np.where(table.index == 0, 1e12, 1))
    assert model.predict(table[PAIR][:1]) == pytest.approx(table.rating[0], abs=0.01)
    assert rmse(model, UNSEEN) < 1.2 * rmse(fit(table, None), UNSEEN)


@pytest.mark.parametrize("shape", [(60, 40), (400, 300)])
def test_exact_data_stays_exact(shape):
    train, unseen = make_ratings(*shape, noise=0)
    assert rmse(fit(train, np.random.default_rng(0).lognormal(size=len(train))), unseen) < 1e-7


def test_repeats_are_averaged_by_weight(weighted):
    first = TRAIN.assign(rating=TRAIN.rating + 1, weight=TRAIN.weight / 4)
    both = pd.concat([first, TRAIN.assign(rating=TRAIN.rating - 0.25)])
    expected = behaviour(weighted, UNSEEN)
    assert_allclose(behaviour(fit(both, both.weight), UNSEEN), expected, atol=1e-3)
    last = fit(both, both.weight, duplicates="last")
    assert_allclose(last.predict(UNSEEN[PAIR]) + 0.25, expected[: len(UNSEEN)], atol=1e-3)


@pytest.mark.parametrize("earlier", [None, 1, 100])
def test_partial_fit_weighs_on_the_scale_of_fit_also_after_storing(earlier):
    model = pickle.loads(pickle.dumps(fit(CLEAN[CLEAN.user > 0], earlier)))
    own, unseen = CLEAN[CLEAN.user == 0], UNSEEN[UNSEEN.user == 0]
    is_wrong = np.arange(len(own)) % 2 == 0
    weights = np.where(is_wrong, 1e-4, 1) * (earlier or 1)
    model.partial_fit(own[PAIR], own.rating + is_wrong, weights)
    assert rmse(model, unseen) < 0.2
    model = pickle.loads(pickle.dumps(model))
    model.partial_fit(unseen[PAIR][:1], unseen.rating[:1])  # regresses the user on all again
    assert rmse(model, unseen) < 0.2
    before = behaviour(model, unseen)
    model.partial_fit(own[PAIR], own.rating + 9, np.zeros(len(own)))
    assert_array_equal(behaviour(model, unseen), before)


def test_a_stream_keeps_its_weights_through_refits(weighted):
    model = RatingRegressor()
    for start in range(0, len(TRAIN), 675):
        batch = TRAIN[start : start + 675]
        model.partial_fit(batch[PAIR], batch.rating, batch.weight)
    assert rmse(model, UNSEEN) == pytest.approx(rmse(weighted, UNSEEN), rel=0.02)


@pytest.mark.parametrize("method", ["fit", "partial_fit", "score"])
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -2, 1], r"sample_weight, row 1, is negative \(-2\)"),
        ([1, 1, None], "sample_weight, row 2, is missing"),
        (pd.Series([1, None, 1], list("abc"), "Int64"), "row 'b', is missing"),
        ([1, np.inf, 1], "sample_weight, row 1, holds infinity"),
        ([1, 1], r"X has 3 rows but sample_weight has shape \(2,\)"),
    ],
)
def test_bad_weights_are_refused(weighted, method, weights, message):
    model = copy.copy(weighted)
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(TRAIN[PAIR][:3], TRAIN.rating[:3], weights)


def test_weights_are_routed_to_fit_and_score():
    train, test = next(KFold(3).split(TRAIN))
    with config_context(enable_metadata_routing=True):
        model = RatingRegressor().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        params = {"sample_weight": TRAIN.weight}
        scores = cross_validate(model, TRAIN[PAIR], TRAIN.rating, cv=[(train, test)], params=params)
    train, test = TRAIN.iloc[train], TRAIN.iloc[test]
    expected = fit(train, train.weight).score(test[PAIR], test.rating, test.weight)
    assert scores["test_score"] == pytest.approx([expected])


def test_dask_agrees_with_memory():
    table = TRAIN.assign(weight=TRAIN.weight.where(TRAIN.index > 950, 0))
    lazy = dd.from_pandas(table, npartitions=3)
    completer = RegularMatrixCompleter(rank=2, random_state=0)
    model, expected = fit(lazy, lazy.weight, completer), fit(table, table.weight, completer)
    assert_allclose(model.predict(UNSEEN[PAIR]), expected.predict(UNSEEN[PAIR]), atol=0.05)
    score = expected.score(table[PAIR], table.rating, table.weight)
    assert expected.score(lazy[PAIR], lazy.rating, lazy.weight) == pytest.approx(score)
    with pytest.raises(ValueError, match="is negative"):
        fit(lazy, -lazy.weight)
    with pytest.raises(TypeError, match="sample_weight is not"):
        fit(lazy, table.weight)
