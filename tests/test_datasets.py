import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcomplete.datasets import make_low_rank_observations as make


def test_the_instance_is_as_asked():
    problem = make(90, 70, rank=4, oversampling=4, condition_number=1e3, random_state=0)
    observed, singular = ~np.isnan(problem.X), np.linalg.svd(problem.truth)[1]
    assert observed.sum() == 4 * 4 * (90 + 70 - 4)
    assert_allclose(singular[:5] / singular[0], [1, 0.1, 0.01, 0.001, 0], atol=1e-12)
    assert_allclose(problem.X[observed], problem.truth[observed])


def test_a_seed_gives_the_same_cells_dense_or_sparse():
    dense, sparse = (make(noise=0.1, sparse=kind, random_state=3).X for kind in (False, True))
    assert_array_equal(np.nan_to_num(dense), sparse.toarray())


@pytest.mark.parametrize("kind", ["spread", "rows", "rank_one"])
def test_the_noise_has_the_stated_norm(kind):
    problem = make(300, 300, oversampling=999, noise=0.2, noise_kind=kind, random_state=0)
    assert np.linalg.norm(problem.X - problem.truth) == pytest.approx(problem.noise_norm, rel=0.1)


@pytest.mark.parametrize("corruption", ["garbage", "quiet_garbage", "block"])
def test_corruption_is_where_it_is_reported(corruption):
    problem = make(oversampling=999, corruption=corruption, random_state=0)
    join = np.logical_and if corruption == "block" else np.logical_or
    expected = join.outer(problem.corrupted_rows, problem.corrupted_columns)
    assert_array_equal(~np.isclose(problem.X, problem.truth), expected)


@pytest.mark.parametrize("bad", [{"rank": 0}, {"noise": -1}, {"corruption": "fire"}])
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make(**bad)
