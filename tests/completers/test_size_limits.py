"""Work that cannot fit in memory is refused with the way out, and the way out works."""

import sys
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from skcomplete import PartialMatrixCompleter, RatingRegressor, RegularMatrixCompleter, TableImputer
from skcomplete._inputs import memory
from skcomplete._solver import working_bytes
from skcomplete.datasets import make_low_rank_observations

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")

ROOM = 10**9


@pytest.fixture(autouse=True)
def memory_cap():
    """Leave this process 1 GB more, so that an attempt to allocate fails with NumPy's message."""
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + ROOM, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, limits)


@pytest.fixture(scope="module")
def large():
    """3 GB even as a boolean mask, with 240,000 cells."""
    rng = np.random.default_rng(0)
    at = rng.integers(0, [[60_000], [50_000]], size=(2, 240_000))
    return sparse.coo_array((rng.normal(size=240_000), at), shape=(60_000, 50_000)).tocsr()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_dense_result_is_refused_but_factors_and_cells_are_not(large):
    model = PartialMatrixCompleter(2, use_pattern=False, max_iter=3, n_threads=1).fit(large)
    for method in model.transform, model.predict, model.trusted:
        with pytest.raises(ValueError, match=r'60,000 x 50,000.*"scores".*cells=.*recommend'):
            method(large)
    with pytest.raises(ValueError, match="fewer draws"):
        model.sample(large[:100], n_draws=1000)
    assert np.isfinite(model.predict(large, cells=([59_999], [49_999]))).all()
    assert np.isfinite(model.score(large))
    assert model.set_params(output="scores").transform(large).shape == (60_000, 3)


@pytest.mark.parametrize("largest_id", [10**8, 2 * 10**9, 10**15])
@pytest.mark.parametrize("axes", [(0, 1), (1, 0)], ids=["users", "items"])
def test_raw_ids_as_positions_are_refused(largest_id, axes):
    at = np.array([[7, largest_id, largest_id], [0, 0, 29]])
    X = sparse.coo_array(([5.0, 3.0, 4.0], at[list(axes)]))
    with pytest.raises(ValueError, match=r"raw ids.*RatingRegressor"):
        RegularMatrixCompleter().fit(X)


def test_raw_ids_are_refused_after_fit_too(fitted_completer):
    X = sparse.coo_array(([5.0], ([2 * 10**9], [29])))
    with pytest.raises(ValueError, match=r"raw ids.*RatingRegressor"):
        fitted_completer.predict(X, cells=([0], [0]))


def test_a_generous_rank_needs_no_memory_until_it_is_reached():
    X = make_low_rank_observations(2000, 1000, rank=2, sparse=True, random_state=0).X
    assert RegularMatrixCompleter(5000, n_threads=1, random_state=0).fit(X).rank_ == 2


@pytest.fixture(scope="module")
def rank_40():
    return make_low_rank_observations(300, 300, rank=40, oversampling=3, random_state=0).X


@pytest.fixture
def room_for_rank_35(monkeypatch):
    monkeypatch.setattr(memory, "ALWAYS_AVAILABLE", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: working_bytes(300, 300, 0, 35))


@pytest.mark.usefixtures("room_for_rank_35")
@pytest.mark.parametrize("rank", ["auto", 40])
def test_a_rank_that_outgrows_the_memory_is_refused(rank_40, rank):
    with pytest.raises(ValueError, match=r"at rank (3[6-9]|4.) needs about .* GB.*lower rank"):
        RegularMatrixCompleter(rank, n_threads=1, random_state=0).fit(rank_40)


@pytest.mark.usefixtures("room_for_rank_35")
def test_the_client_of_a_dask_fit_is_checked_too(rank_40):
    X = dask.array.from_array(rank_40, chunks=(150, -1))
    with dask.config.set(scheduler="sync"), pytest.raises(ValueError, match="the client holds"):
        RegularMatrixCompleter(n_threads=1, random_state=0).fit(X)


def test_a_sparse_frame_filled_with_zeros_is_not_made_dense(large):
    column = pd.arrays.SparseArray(large[:, [0]].toarray().ravel(), fill_value=0.0)
    frame = pd.DataFrame(dict.fromkeys(range(2000), column))
    with pytest.raises(ValueError, match=r"fill value counts as a rating.*to_coo"):
        RegularMatrixCompleter().fit(frame)


def test_too_many_factors_are_refused(noisy_table):
    model = RegularMatrixCompleter(10**10, output="factors")
    with pytest.raises(ValueError, match="lower rank"):
        model.fit_transform(pd.DataFrame(noisy_table))


def categories(n_rows, n_columns):
    codes = np.random.default_rng(0).integers(50, size=(n_rows, n_columns), dtype=np.int8)
    return pd.DataFrame(codes).astype("category").add_prefix("c")


def test_a_small_frame_of_many_levels_is_refused():
    with pytest.raises(ValueError, match=r"50,000 rows by 1,960 columns.*passthrough"):
        TableImputer().fit(categories(50_000, 40))


def test_too_many_imputations_are_refused():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(20_000, 3)))
    with pytest.raises(ValueError, match=r"1,000,000 tables.*fewer draws"):
        TableImputer().fit(X[:50]).sample(X, n_draws=10**6)


def test_too_many_side_features_are_refused():
    X = categories(50_000, 40)
    model = RatingRegressor(user_column="user", item_column="item", user_features=list(X))
    with pytest.raises(ValueError, match=r"2,040 terms of side features.*fewer features"):
        model.fit(X.assign(user=X.index, item=X.index % 9), X.index % 5)
