"""A large matrix starts from a sample of its rows: fewer sweeps of the whole, the same fit."""

import dask.array as da
import numpy as np
import pytest

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete._solver import selection
from skcomplete._solver.data import pilot

from .problems import rms

pytestmark = pytest.mark.parametrize("seed", [0, 1])
SHAPE = 24_000, 20


def tall(seed, noise):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(SHAPE[0], 3)) @ rng.normal(size=(3, SHAPE[1]))
    return np.where(rng.random(SHAPE) < 0.2, np.nan, rng.normal(truth, noise)), truth


def fit(X, seed, kind=RegularMatrixCompleter):
    return kind(rank=6, random_state=seed).fit(X)


@pytest.fixture(autouse=True)
def pilots(monkeypatch):
    """Every test here has to go on from a pilot."""
    taken, resumed = [], selection.from_columns
    monkeypatch.setattr(selection, "from_columns", lambda *a: taken.append(1) or resumed(*a))
    yield
    assert taken


@pytest.mark.parametrize("noise", [0, 0.3])
def test_the_whole_takes_few_sweeps_to_the_same_error(seed, noise, monkeypatch):
    X, truth = tall(seed, noise)
    started = fit(X, seed)
    monkeypatch.setattr(pilot, "MAX_SHARE", 0)
    plain = fit(X, seed)
    assert 2 * started.n_iter_ <= plain.n_iter_
    assert started.rank_ == plain.rank_ == 3
    assert rms(started.predict(X) - truth) < 1.01 * rms(plain.predict(X) - truth) + 1e-9


def test_a_direction_that_only_the_last_rows_show_is_found(seed):
    X, truth = tall(seed, 0)
    rng, late = np.random.default_rng(seed + 2), np.arange(SHAPE[0]) > 0.8 * SHAPE[0]
    extra = np.outer(late * rng.normal(size=SHAPE[0]), rng.normal(size=SHAPE[1]))
    assert rms(fit(X + extra, seed).predict(X + extra) - truth - extra) < 1e-8


def test_garbage_rows_outside_the_sample_are_set_aside(seed):
    X, truth = tall(seed, 0.03)
    rng = np.random.default_rng(seed + 2)
    garbage = rng.random(SHAPE[0]) < 0.02
    X[garbage] += 5 * rng.normal(size=X[garbage].shape)
    model = fit(X, seed, PartialMatrixCompleter)
    assert not model.row_support_[garbage].any() and model.row_support_[~garbage].mean() > 0.97
    assert rms((model.predict(X) - truth)[~garbage]) < 0.03


def test_dask_draws_the_same_sample(seed):
    X, _ = tall(seed, 0.3)
    lazy, local = fit(da.from_array(X, (5000, -1)), seed), fit(X, seed)
    assert lazy.n_iter_ == local.n_iter_
    np.testing.assert_allclose(lazy.predict(X[:100]), local.predict(X[:100]), atol=0.01)


def ratings(seed, monkeypatch):
    """Rows of uneven length, of which the longest fill a block. No even sample would be ample."""
    monkeypatch.setattr(pilot, "block_cells", lambda _: 25_000)
    rng = np.random.default_rng(seed)
    activity = rng.lognormal(0, 0.6, 4000)
    seen = rng.random((4000, 200)) < 0.1 + 0.1 * activity[:, None]
    truth = rng.normal(size=(4000, 3)) @ rng.normal(size=(3, 200))
    return rng, truth, seen, activity


def test_the_longest_rows_spare_the_whole_sweeps(seed, monkeypatch):
    rng, truth, seen, _ = ratings(seed, monkeypatch)
    X = np.where(seen, rng.normal(truth, 0.1), np.nan)
    started = fit(X, seed)
    monkeypatch.setattr(pilot, "MAX_SHARE", 0)
    plain = fit(X, seed)
    assert started.n_iter_ < 0.8 * plain.n_iter_
    assert rms(started.predict(X) - truth) < 1.01 * rms(plain.predict(X) - truth)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_columns_that_the_longest_rows_lack_are_fitted(seed, noise, monkeypatch):
    rng, truth, seen, activity = ratings(seed, monkeypatch)
    seen[activity > 1, :10] = False
    X = np.where(seen, rng.normal(truth, noise), np.nan)
    assert rms((fit(X, seed).predict(X) - truth)[:, :10]) < noise + 1e-9


def test_directions_that_only_short_rows_show_are_found(seed, monkeypatch):
    rng, truth, seen, activity = ratings(seed, monkeypatch)
    truth += (
        (activity < 1)[:, None] * rng.normal(0, [1, 0.03], (4000, 2)) @ rng.normal(size=(2, 200))
    )
    X = np.where(seen, rng.normal(truth, 0.003), np.nan)
    assert rms(fit(X, seed).predict(X) - truth) < 0.003


def test_a_quiet_pilot_does_not_make_the_whole_look_stalled(seed, monkeypatch):
    rng, truth, seen, _ = ratings(seed, monkeypatch)
    is_short = seen.sum(1) < np.sort(seen.sum(1))[-600]
    extra = rng.normal(0, [1] * 3 + [0.01] * 3, (4000, 6)) @ rng.normal(size=(6, 200))
    X = np.where(seen, rng.normal(truth + is_short[:, None] * extra, 1e-5), np.nan)
    model = RegularMatrixCompleter(random_state=seed).fit(X)
    assert model.rank_ == 9 and model.n_iter_ < 33
