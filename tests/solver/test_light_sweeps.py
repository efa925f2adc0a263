"""Large noisy matrices are swept without a matrix for each line, at no cost in accuracy."""

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array

from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter
from skcomplete._solver.steps import complete

from .problems import rms
from .support import SEEDS, cut_small

NOISE = 0.6


def ratings(seed, shape=(2500, 400)):
    """A fading spectrum, with 20 cells in a typical row and some columns far more popular."""
    rng = np.random.default_rng(seed)
    left, right = (rng.normal(size=(n, 6)) for n in shape)
    truth = left / np.arange(1, 7) * 0.7 @ right.T + 0.4 * rng.normal(size=(shape[0], 1))
    seen = rng.random(shape) < 0.035 * np.outer(*(rng.lognormal(0, 0.6, n) for n in shape))
    return np.where(seen, rng.normal(truth, NOISE), np.nan), truth, rng


@pytest.fixture
def as_if_large(monkeypatch):
    """Returns the function that switches light sweeps on. The test then has to take some."""
    calls, sweep = [], complete.light_sweep

    def switch_on():
        monkeypatch.setattr("skcomplete._solver.fit.LARGE_WORK", 0)
        monkeypatch.setattr("skcomplete._solver.steps.fix.BLOCK_CELLS", 0)
        monkeypatch.setattr(
            complete, "light_sweep", lambda *a, **k: calls.append(1) or sweep(*a, **k)
        )

    yield switch_on
    assert len(calls) > 5


def error_and_cover(X, truth, rng, **settings):
    model = RegularMatrixCompleter(random_state=0, gap_model="low_rank", **settings).fit(X)
    estimates, std = model.predict(X, return_std=True)
    errors, gaps = estimates - rng.normal(truth, NOISE), np.isnan(X)
    return rms((estimates - truth)[gaps]), np.mean((np.abs(errors) < 1.645 * std)[gaps])


@SEEDS
@pytest.mark.parametrize("center", [True, False])
def test_error_and_cover_are_those_of_full_sweeps(seed, center, as_if_large):
    problem = ratings(seed)
    in_full, _ = error_and_cover(*problem, center=center)
    as_if_large()
    error, cover = error_and_cover(*problem, center=center)
    assert error < 1.02 * in_full
    assert cover == pytest.approx(0.9, abs=0.035)


@SEEDS
def test_spikes_and_garbage_columns_do_little_harm(seed, as_if_large):
    as_if_large()
    X, truth, rng = ratings(seed)
    clean, _ = error_and_cover(X, truth, rng)
    X[:, :6] += 30 * rng.normal(size=(len(X), 6))
    X += 100 * (rng.random(X.shape) < 0.01)
    model = PartialMatrixCompleter(random_state=seed).fit(X)
    assert not model.column_support_[:6].any() and model.column_support_[6:].mean() > 0.99
    assert np.median(np.abs(model.predict(X) - truth)[:, 6:]) < 0.7 * clean


def test_a_cell_of_tiny_weight_is_like_none(as_if_large):
    as_if_large()
    X, truth, rng = ratings(0)
    pairs = np.argwhere(np.isfinite(X))
    is_junk = rng.random(len(pairs)) < 0.2
    y = np.where(is_junk, rng.normal(size=len(pairs)), X[np.isfinite(X)])
    model, asked = RatingRegressor(RegularMatrixCompleter(random_state=0)), pairs[is_junk]
    weighted = model.fit(pairs, y, sample_weight=np.where(is_junk, 1e-6, 1)).predict(asked)
    without = model.fit(pairs[~is_junk], y[~is_junk]).predict(asked)
    assert rms(weighted - truth[*asked.T]) < 1.03 * rms(without - truth[*asked.T])


def test_threads_change_nothing_and_dask_little(as_if_large, monkeypatch):
    as_if_large()
    cut_small(monkeypatch, 9000, tile_rows=200)
    X, truth, _ = ratings(0)
    sparse = csr_array((X[np.isfinite(X)].astype(np.float32), np.nonzero(np.isfinite(X))), X.shape)
    one, three = (RegularMatrixCompleter(n_threads=n, random_state=0).fit(sparse) for n in (1, 3))
    np.testing.assert_array_equal(*(m.predict(X, return_std=True) for m in (one, three)))
    lazy = RegularMatrixCompleter(random_state=0).fit(da.from_array(X, (700, -1)))
    assert rms(lazy.predict(X) - truth) == pytest.approx(rms(one.predict(X) - truth), rel=0.02)
