"""Properties of the completers on arbitrary small tables."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from tests.containers import CONTAINERS
from tests.marks import slow

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning",
    "ignore:X has no NaN",
    "ignore::sklearn.exceptions.ConvergenceWarning",
)


@st.composite
def tables(draw):
    """Ratings, arbitrary numbers or a low-rank matrix, with at least one cell observed."""
    shape = draw(array_shapes(min_dims=2, max_dims=2, max_side=14))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    low_rank = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
    X = draw(
        st.just(low_rank)
        | arrays(float, shape, elements=st.integers(0, 5))
        | arrays(float, shape, elements=st.floats(-1e9, 1e9, width=32))
    )
    missing = rng.random(shape) < draw(st.sampled_from([0.3, 0.0, 0.8]))
    missing.flat[rng.integers(X.size)] = False
    return np.where(missing, np.nan, X)


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "rank": st.integers(1, 20),
        "alpha": st.sampled_from([0, 0.5]),
        "center": st.booleans(),
        "scale": st.booleans(),
        "use_pattern": st.booleans(),
        "n_trials": st.integers(1, 3),
    },
)


@pytest.mark.parametrize("completer_class", [RegularMatrixCompleter, *slow(PartialMatrixCompleter)])
@given(X=tables(), name=st.sampled_from(list(CONTAINERS)))
def test_every_container_gives_the_same_result(completer_class, X, name):
    model = completer_class(max_iter=20, random_state=0)
    assert_array_equal(model.fit_transform(CONTAINERS[name](X)), model.fit_transform(X))


@settings(max_examples=50)
@given(X=tables(), options=OPTIONS)
@pytest.mark.slow
def test_observed_cells_survive_and_results_are_finite(completer_class, X, options):
    before, observed = X.copy(), ~np.isnan(X)
    model = completer_class(max_iter=50, random_state=0, **options).fit(X)
    completed, (drawn,) = model.transform(X), model.sample(X, 1, random_state=0)
    estimate, std = model.predict(X, return_std=True)
    assert_array_equal(completed[observed], X[observed])
    assert_array_equal(drawn[observed], X[observed])
    fitted = model.row_factors_, model.components_, model.noise_std_
    for result in completed, drawn, estimate, std, model.score(X), *fitted:
        assert np.isfinite(result).all()
    assert (std >= 0).all()
    assert_array_equal(X, before)


@given(X=tables(), data=st.data())
def test_a_rows_result_does_not_depend_on_its_batch(completer_class, X, data):
    model = completer_class(max_iter=20, random_state=0).fit(X)
    batch = data.draw(st.lists(st.integers(0, len(X) - 1), min_size=1, max_size=20))
    together = np.array(model.predict(X, return_std=True))
    apart = model.predict(X[batch], return_std=True)
    rounding = 1e-9 * np.nanmax(np.abs(X))
    assert_allclose(apart, together[:, batch], atol=rounding)
    assert_allclose(model.predict(X[batch]), apart[0], atol=rounding)
