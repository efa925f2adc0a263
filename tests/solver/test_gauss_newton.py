"""Fix without normal equations: where it is used, and that it costs no accuracy."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete._kernels import cells
from skcomplete._solver.steps import fix, gauss_newton
from skcomplete.datasets import make_low_rank_observations

from .problems import rms
from .support import SEEDS


def long_lines(seed, **options):
    options = {"rank": 12, "oversampling": 6, "random_state": seed} | options
    return make_low_rank_observations(500, 400, **options)


def count_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(None) or function(*args))
    return calls


@pytest.fixture
def steps(monkeypatch):
    return count_calls(monkeypatch, fix, "gauss_newton")


@pytest.fixture
def sweeps(monkeypatch):
    return count_calls(monkeypatch, fix, "complete")


@SEEDS
@pytest.mark.parametrize("center", [True, False])
def test_an_exact_fit_of_long_lines_takes_one_sweep_at_most(seed, center, sweeps):
    made = long_lines(seed)
    model = RegularMatrixCompleter(12, center=center, alpha=0, random_state=seed).fit(made.X)
    assert rms(model.predict(made.X) - made.truth) < 1e-9
    assert len(sweeps) <= 1
    assert model.n_iter_ <= 14


@SEEDS
@pytest.mark.parametrize(
    "options",
    [{"condition_number": 1e10}, *({"corruption": c} for c in ("garbage", "spikes", "scaled"))],
    ids=str,
)
def test_hard_cases_stay_exact(seed, options, steps):
    made = long_lines(seed, **options)
    model = PartialMatrixCompleter(tol=1e-13, random_state=seed).fit(made.X)
    trusted = model.trusted(made.X)
    assert trusted.mean() > 0.9
    assert rms((model.predict(made.X) - made.truth)[trusted]) < 1e-9 * rms(made.truth)
    assert steps


@SEEDS
@pytest.mark.parametrize("axis", [0, 1])
def test_short_lines_among_long_ones_are_recovered(seed, axis):
    made = long_lines(seed)
    X, truth = (np.moveaxis(values, axis, 0) for values in (made.X.copy(), made.truth))
    X[:20][np.cumsum(~np.isnan(X[:20]), axis=1) > 22] = np.nan
    X, truth = (np.moveaxis(values, 0, axis) for values in (X, truth))
    assert rms(RegularMatrixCompleter(random_state=seed).fit(X).predict(X) - truth) < 1e-7


@SEEDS
@pytest.mark.parametrize("noise", [1e-3, 0.05, 0.3])
def test_noisy_fits_are_as_good_as_by_sweeps(seed, noise, steps, monkeypatch):
    made = long_lines(seed, noise=noise)

    def error_and_cover():
        model = RegularMatrixCompleter(random_state=seed).fit(made.X)
        estimate, std = model.predict(made.X, return_std=True)
        errors = (estimate - made.truth)[np.isnan(made.X)]
        fresh = noise * np.random.default_rng(seed).normal(size=len(errors))
        return rms(errors), np.mean(np.abs(errors + fresh) < 1.645 * std[np.isnan(made.X)])

    error, cover = error_and_cover()
    assert steps
    monkeypatch.setattr(fix, "suits", lambda *_, **__: False)
    assert error < 1.02 * error_and_cover()[0]
    assert cover == pytest.approx(0.9, abs=0.015)


def test_sweeps_take_over_where_conjugate_gradients_fail(monkeypatch, sweeps):
    monkeypatch.setattr(gauss_newton, "MAX_PRODUCTS", 1)
    made = long_lines(0)
    assert (
        rms(RegularMatrixCompleter(random_state=0).fit(made.X).predict(made.X) - made.truth) < 1e-9
    )
    assert sweeps


def test_the_number_of_threads_changes_nothing(monkeypatch, steps):
    monkeypatch.setattr(cells, "CHUNK_CELLS", 2000)
    monkeypatch.setattr(cells, "SCATTER_CELLS_PER_COLUMN", 8)
    X = long_lines(0).X
    one, three = (RegularMatrixCompleter(n_threads=n, random_state=0).fit(X) for n in (1, 3))
    np.testing.assert_array_equal(
        one.predict(X, return_std=True), three.predict(X, return_std=True)
    )
    assert steps


def test_descent_finds_a_high_rank_at_once():
    X = make_low_rank_observations(600, 600, rank=50, oversampling=5, random_state=0).X
    history = RegularMatrixCompleter(random_state=0).fit(X).history_
    assert [entry["rank"] for entry in history if entry["step"] == "descent"] == [50]


def test_the_regions_of_a_band_do_not_pass_for_a_high_rank():
    rng, n = np.random.default_rng(0), 2000
    rows = np.repeat(np.arange(n), 60)
    columns = np.clip(rows - 30, 0, n - 60) + np.tile(np.arange(60), n)
    left, right = rng.normal(size=(2, n, 3))
    X = csr_array((np.sum(left[rows] * right[columns], axis=1), (rows, columns)))
    model = RegularMatrixCompleter(random_state=0).fit(X)
    assert model.rank_ == 3
    assert max(entry["rank"] for entry in model.history_) <= 32
