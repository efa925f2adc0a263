"""What is set aside, trusted and warned of, on clean data and beside spikes and garbage."""

import warnings

import numpy as np
import pandas as pd
import pytest

from benchmarks import shapes
from benchmarks.data import Split
from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter

from .problems import problem, rms
from .support import SEEDS
from .test_outcomes import LOW_NOISE, garbage, spiked


@SEEDS
@pytest.mark.parametrize(
    "options",
    [
        {"n_rows": 300, "n_columns": 60, "rank": 4, "oversampling": 4.5, "noise": 0.25},
        {"n_rows": 1000, "n_columns": 20, "rank": 2, "oversampling": 4, "noise": 0.1},
        {"n_rows": 100, "n_columns": 300, "rank": 1, "oversampling": 15, "noise": 0.01},
        {"n_rows": 300, "n_columns": 300, "oversampling": 5, "condition_number": 100},
    ],
    ids=["noisy", "short rows", "rank one", "exact"],
)
@pytest.mark.filterwarnings("error")
def test_clean_data_has_next_to_no_line_set_aside(options, seed):
    model = PartialMatrixCompleter(random_state=seed).fit(problem(seed, **options)[0])
    assert np.mean(np.append(model.row_support_, model.column_support_)) > 0.995


@SEEDS
@pytest.mark.filterwarnings("ignore:.*more than alpha")
@pytest.mark.parametrize("share", [0.001, 0.04, 0.15])
def test_raising_alpha_does_not_hurt_the_sound_lines(share, seed):
    X, truth, *_ = garbage("quiet_garbage", share, noise=0.2)(seed)
    models = (PartialMatrixCompleter(alpha=a, random_state=seed) for a in (0, 0.01, 0.05, 0.2, 0.5))
    errors = np.array([rms(model.fit(X).predict(X) - truth) for model in models])
    assert np.all(errors < 1.05 * np.minimum.accumulate(errors))


@SEEDS
@pytest.mark.filterwarnings("ignore:.*more than alpha")
def test_noisy_rows_beyond_alpha_are_not_trusted(seed):
    X = problem(seed, 200, 100, rank=2, oversampling=16, noise=0.01)[0]
    X[:16] += 0.2 * np.random.default_rng(seed).normal(size=(16, 100))
    trusted = PartialMatrixCompleter(random_state=seed).fit(X).trusted(X)
    assert not trusted[:16].any() and trusted[16:].mean() > 0.99


@SEEDS
@pytest.mark.filterwarnings("error")
def test_an_unrelated_column_is_no_cause_for_a_warning(seed):
    X, truth = problem(seed, 300, 12, rank=2, noise=0.1)
    X = np.column_stack([X, np.random.default_rng(seed).normal(size=300)])
    model = RegularMatrixCompleter(scale=False, random_state=seed).fit(X)
    assert rms(model.predict(X)[:, :12] - truth) < 0.1


@SEEDS
@pytest.mark.parametrize("size", [10, 1000])
@pytest.mark.parametrize("share", [0.15, 0.2, 0.3])
def test_too_many_spikes_are_fitted_well_or_warned_of(share, size, seed):
    X, truth, *_ = spiked(LOW_NOISE, share, size)(seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = PartialMatrixCompleter(random_state=seed).fit(X)
    errors = (model.transform(X) - truth)[np.isnan(X)]
    assert rms(errors) < 0.15 or any("do not fit" in str(warning.message) for warning in caught)


@SEEDS
def test_nearly_constant_ratings_have_an_honest_std(seed):
    rng = np.random.default_rng(seed)
    pairs = np.unique(rng.integers(150, size=(9000, 2)), axis=0)
    y = np.where(rng.random(len(pairs)) < 0.007, rng.choice([2.0, 3.0], len(pairs)), 5.0)
    model = RatingRegressor(RegularMatrixCompleter(random_state=seed)).fit(pairs[::2], y[::2])
    assert 0.5 < rms(model.predict(pairs[1::2], return_std=True)[1]) / y.std() < 2


@SEEDS
@pytest.mark.parametrize(("spread", "zeros"), [(1, 0.55), (1.5, 0.85), (2, 0.7), (1, 0.95)])
@pytest.mark.filterwarnings("error")
def test_hours_played_are_no_worse_than_means(spread, zeros, seed):
    rng = np.random.default_rng(seed)
    chances = (rng.lognormal(size=n) for n in (800, 300))
    pairs = np.unique([rng.choice(len(p), 20_000, p=p / p.sum()) for p in chances], axis=1)
    levels = sum(rng.normal(0, 0.5, 800)[ids] for ids in pairs)
    plays = rng.normal(levels)
    hours = rng.lognormal(0.7 * spread * levels, 0.8 * spread) * (plays > np.quantile(plays, zeros))
    table = pd.DataFrame({"user": pairs[0], "item": pairs[1], "hours": hours})
    split = Split.of(table, rng.random(len(table)) < 0.2)
    _, estimates, std = shapes.fitted(split, RegularMatrixCompleter, seed)
    assert split.rmse(estimates) < 1.05 * shapes.error_of_means(split)
    assert rms(std) < 3 * hours.std()


@pytest.mark.parametrize("gaps", [([1, 0], [2, 1]), ([1, 0, 3], [2, 1, 0])])
def test_a_tiny_table_of_rank_one_is_filled(gaps):
    truth = np.outer([1, 3, 4, 6][: len(gaps[0]) + 1], [2.0, 3.0, 7.0])
    X = truth.copy()
    X[gaps] = np.nan
    filled = RegularMatrixCompleter(1, center=False, random_state=0).fit_transform(X)
    np.testing.assert_allclose(filled, truth, rtol=0.05)


@SEEDS
def test_rows_that_are_merely_large_are_not_called_garbage(seed, recwarn):
    rng = np.random.default_rng(seed)
    X = rng.lognormal(0, 3, (400, 1)) * rng.normal(1, 0.02, (400, 18))
    X[rng.random(X.shape) < 0.2] = np.nan
    RegularMatrixCompleter(gap_model="low_rank", random_state=0).fit(X)
    assert not [each for each in recwarn if "more than alpha" in str(each.message)]
