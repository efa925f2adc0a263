"""What the completers make of gaps that have a structure."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from benchmarks import masks
from benchmarks.masks import DETERMINED, UNDETERMINED, band, problem, rms, studies
from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations

from ..support import SEEDS, cut_small

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*trusts only")

GIVEN = {"rank": 5, "center": False}
# Each seed has its turn of the shapes and settings.
VARIANTS = [((300, 300), {}), ((300, 300), GIVEN), ((450, 240), {}), ((240, 450), GIVEN)]


def fitted(mask, seed, noise, kind=PartialMatrixCompleter, **options):
    shape, settings = VARIANTS[seed % len(VARIANTS)]
    case = problem(mask, seed, noise, shape, **options)
    return case, kind(random_state=seed, **settings).fit(case.X)


def coverage(case, model):
    estimate, std = model.predict(case.X, return_std=True)
    return np.mean((np.abs(estimate - case.noisy) < 1.645 * std)[case.gaps])


@SEEDS
@pytest.mark.parametrize("name", DETERMINED)
def test_exact_data_is_recovered(name, seed):
    case, model = fitted(DETERMINED[name], seed, 0.0, RegularMatrixCompleter)
    assert rms((model.predict(case.X) - case.truth)[case.gaps]) < 1e-7
    assert model.rank_ == 5


@SEEDS
@pytest.mark.parametrize("name", DETERMINED)
@pytest.mark.slow
def test_noisy_data_is_recovered_with_honest_intervals(name, seed):
    noise = (0.001, 0.03, 0.3)[(seed + list(DETERMINED).index(name)) % 3]
    case, model = fitted(DETERMINED[name], seed, noise, RegularMatrixCompleter)
    assert rms((model.predict(case.X) - case.truth)[case.gaps]) < 1.2 * noise
    assert 0.85 < coverage(case, model) < 0.95


@SEEDS
@pytest.mark.slow
def test_columns_too_noisy_to_anchor_are_fitted_all_the_same(seed):
    case = problem(DETERMINED[("merged", "band", "L", "chain")[seed % 4]], seed, 0.001)
    case.X[:, :8] += 0.1 * np.random.default_rng([seed, 1]).normal(size=(len(case.X), 8))
    errors = RegularMatrixCompleter(random_state=seed).fit(case.X).predict(case.X) - case.truth
    assert rms(errors[:, :8][~np.isnan(case.X[:, :8])]) < 0.1
    assert rms(errors[:, 8:][case.gaps[:, 8:]]) < 0.002


@SEEDS
@pytest.mark.parametrize(("name", "noise"), [("band", 0.03), ("chain", 0.0), ("L", 0.001)])
@pytest.mark.slow
def test_trusted_gaps_are_right_beside_garbage(name, noise, seed):
    case, model = fitted(DETERMINED[name], seed, noise, garbage=0.01)
    trusted, errors = model.trusted(case.X), np.abs(model.predict(case.X) - case.truth)
    assert trusted[case.gaps].mean() > 0.9
    assert np.mean(errors[trusted] > max(6 * noise, 1e-7)) < 0.01


@SEEDS
@pytest.mark.parametrize("name", UNDETERMINED)
def test_undetermined_gaps_get_the_baseline_and_a_warning(name, seed):
    noise = (0.0, 0.03, 0.3)[(seed + list(UNDETERMINED).index(name)) % 3]
    with pytest.warns(UserWarning, match="do not determine about .* groups that are not connected"):
        case, model = fitted(UNDETERMINED[name], seed, noise)
    seen = (~np.isnan(case.X)).astype(float)
    n_paths = seen @ seen.T @ seen  # from a row to a column, by way of one more of each
    case = case._replace(gaps=case.gaps & (n_paths < 0.2 * n_paths[seen > 0].mean()))
    assert case.gaps.mean() > 0.4
    assert not model.trusted(case.X)[case.gaps].any()
    baseline = rms((np.nanmean(case.X, axis=0) - case.truth)[case.gaps])
    assert rms((model.predict(case.X) - case.truth)[case.gaps]) < 1.1 * baseline
    assert coverage(case, model) > 0.85


@SEEDS
def test_sparse_groups_apart_are_each_recovered(seed):
    case = problem(masks.blocks(0.1), seed, shape=(600, 600))
    with pytest.warns(UserWarning, match="2 groups"):
        model = PartialMatrixCompleter(random_state=seed).fit(case.X)
    trusted = model.trusted(case.X)
    assert 0.47 < trusted.mean() <= 0.5
    assert rms((model.predict(case.X) - case.truth)[trusted]) < 1e-7


@SEEDS
def test_spikes_in_a_band_are_ignored(seed):
    case = problem(DETERMINED["band"], seed)
    seen = np.flatnonzero(~np.isnan(case.X))
    case.X.flat[np.random.default_rng(seed).choice(seen, 40)] += 1e3
    model = RegularMatrixCompleter(random_state=seed).fit(case.X)
    assert rms(model.predict(case.X) - case.truth) < 1e-7


def test_each_group_keeps_its_own_level_across_a_weak_link():
    case = problem(UNDETERMINED["two groups apart"], 0, 0.03)
    levels = np.random.default_rng(0).normal(50, 3, 300)
    with pytest.warns(UserWarning, match="do not determine"):
        model = RegularMatrixCompleter(random_state=0).fit(case.X + levels)
    assert rms(model.predict(case.X + levels) - levels - case.truth) < 0.8


def test_far_gaps_have_wider_intervals_and_draws_to_match():
    i, j = np.indices((240, 240))
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(240, 3)) @ rng.normal(size=(3, 240)) / 3**0.5
    X = np.where(np.abs(i - j) < 12, truth + 0.03 * rng.normal(size=truth.shape), np.nan)
    model = RegularMatrixCompleter(random_state=0).fit(X)
    estimate, std = model.predict(X, return_std=True)
    near, far = np.isnan(X) & (np.abs(i - j) < 20), np.abs(i - j) > 150
    assert rms(std[far]) > 1.5 * rms(std[near])
    spread = model.sample(X, 60, random_state=0) - estimate
    for part in (near, far):
        assert rms(spread[:, part]) == pytest.approx(rms(std[part]), rel=0.1)

    chosen = model.predict(X, cells=far.nonzero(), return_std=True)
    assert_allclose(chosen, [estimate[far], std[far]])
    assert_allclose(model.predict(X[200:203], return_std=True)[1], std[200:203])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X, return_std=True)[1], std)


def test_a_new_row_is_filled_within_its_own_group():
    case = problem(studies(2, 0), 0, shape=(120, 80), rank=2)
    with pytest.warns(UserWarning, match="2 groups"):
        model = PartialMatrixCompleter(random_state=0).fit(case.X[1:])
    own = ~np.isnan(case.X[0])
    row = np.where(own & (np.cumsum(own) <= 10), case.truth[:1], np.nan)
    row[0, np.flatnonzero(~own)[0]] = case.truth[0, ~own][0]  # must not bend the others
    assert_array_equal(model.trusted(row)[0], own)
    assert_allclose(model.predict(row)[0, own], case.truth[0, own], atol=1e-7)


def test_stray_pairs_get_no_warning_and_keep_their_estimates():
    X = make_low_rank_observations(noise=0.3, random_state=0).X
    X = np.pad(X, (0, 20), constant_values=np.nan)
    X[np.arange(-20, 0), np.arange(-20, 0)] = 1.0
    model = PartialMatrixCompleter(random_state=0).fit(X)
    assert model.trusted(X)[:-20, :-20].mean() > 0.9
    assert not model.trusted(X)[-20:].any()


def test_new_users_and_items_take_part_in_the_joint_variance():
    case = problem(band(0.06), 0, 0.03, (240, 240), rank=3)
    users, items = np.nonzero(~np.isnan(case.X))
    pairs, late = pd.DataFrame({"user": users, "item": items}), (users == 0) | (items == 0)
    asked = pd.DataFrame(np.argwhere(case.gaps), columns=pairs.columns).query("user * item == 0")
    stds = []
    for first in (~late, np.ones(len(late), bool)):
        model = RatingRegressor(RegularMatrixCompleter(random_state=0))
        model.fit(pairs[first], case.X[users, items][first])
        model.partial_fit(pairs[late], case.X[users, items][late])
        stds.append(rms(model.predict(asked, return_std=True)[1]))
    assert stds[0] == pytest.approx(stds[1], rel=0.15) and stds[0] > 0.04


@pytest.mark.parametrize(("name", "noise"), [("chain", 0.0), ("scattered links", 0.03)])
@pytest.mark.slow
def test_many_blocks_of_rows(name, noise, monkeypatch):
    cut_small(monkeypatch, 5000)
    case, model = fitted(DETERMINED[name], 0, noise, RegularMatrixCompleter)
    assert rms((model.predict(case.X) - case.truth)[case.gaps]) < max(noise, 1e-7)


def test_the_number_of_threads_changes_nothing():
    X = problem(band(0.15), 0, 0.03, (120, 120), rank=2).X
    models = [RegularMatrixCompleter(n_threads=n, random_state=0).fit(X) for n in (1, 2)]
    assert_array_equal(*(model.predict(X, return_std=True) for model in models))


@pytest.mark.slow
def test_a_long_band():
    rng, n = np.random.default_rng(0), 20_000
    left, right = rng.normal(size=(2, n, 5)) / 5**0.25
    rows = np.repeat(np.arange(n), 100)
    columns = np.minimum(rows, n - 100) + np.tile(np.arange(100), n)
    rows, columns = rows[columns < n], columns[columns < n]
    X = csr_array((np.sum(left[rows] * right[columns], axis=1), (rows, columns)))
    at = rng.integers(20, n - 20, size=(2, 5000))
    estimates = RegularMatrixCompleter(random_state=0).fit(X).predict(X, cells=tuple(at))
    assert rms(estimates - np.sum(left[at[0]] * right[at[1]], axis=1)) < 1e-7


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("center", [True, False])
def test_a_uniform_mask_with_few_more_cells_than_unknowns(center):
    errors = []
    for seed in range(30):
        data = make_low_rank_observations(600, 600, rank=10, oversampling=1.2, random_state=seed)
        model = RegularMatrixCompleter(10, center=center, random_state=seed).fit(data.X)
        errors.append(rms(model.predict(data.X) - data.truth))
    assert np.sum(np.array(errors) < 1e-7) >= 24


@SEEDS
@pytest.mark.parametrize("corruption", ["garbage", "quiet_garbage"])
@pytest.mark.parametrize(("share", "noise"), [(0.1, 0.3), (0.2, 0.0), (0.2, 0.1)])
def test_garbage_beyond_alpha_is_warned_of_and_not_trusted(share, noise, corruption, seed):
    options = {"corruption": corruption, "corruption_share": share, "noise": noise}
    data = make_low_rank_observations(400, 400, oversampling=6, random_state=seed, **options)
    with pytest.warns(UserWarning, match="more than alpha=0.05"):
        model = PartialMatrixCompleter(random_state=seed).fit(data.X)
    trusted, errors = model.trusted(data.X), np.abs(model.predict(data.X) - data.truth)
    assert trusted.mean() > 0.9 * (1 - share) ** 2
    assert np.mean(errors[trusted] > max(6 * noise, 1e-6)) < 0.01
    assert model.row_support_.mean() >= 0.95
