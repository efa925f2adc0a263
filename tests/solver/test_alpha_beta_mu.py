"""Each of the method's three parameters changes the outcome as documented."""

from contextlib import nullcontext

import numpy as np
import pytest

from skcomplete import PartialMatrixCompleter, RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations


def test_alpha_caps_what_is_set_aside():
    problem = make_low_rank_observations(
        400, 400, oversampling=8, corruption="quiet_garbage", corruption_share=0.08, random_state=0
    )
    sound = np.outer(~problem.corrupted_rows, ~problem.corrupted_columns)
    for alpha, n_aside in ((0, 0), (0.02, 8), (0.2, 32)):
        with pytest.warns(UserWarning, match=f"alpha={alpha} ") if alpha < 0.08 else nullcontext():
            model = PartialMatrixCompleter(alpha=alpha, random_state=0).fit(problem.X)
        assert np.sum(~model.row_support_) == np.sum(~model.column_support_) == n_aside
        assert problem.corrupted_rows[~model.row_support_].all()
        assert model.history_[-1]["rows_set_aside"] >= 32  # the fit itself leans on none of them
        assert np.abs(model.predict(problem.X) - problem.truth)[sound].max() < 1e-6


@pytest.mark.parametrize(("alpha", "ignored"), [(0.05, True), (0, False)])
def test_alpha_of_0_sets_no_cell_aside(completer_class, alpha, ignored):
    X = make_low_rank_observations(100, 40, rank=2, oversampling=99, noise=0.1, random_state=0).X
    model = completer_class(alpha=alpha, random_state=0).fit(X)
    spiked, hidden = X[:1].copy(), X[:1].copy()
    spiked[0, 3], hidden[0, 3] = 1e3, np.nan
    assert (
        np.allclose(model.predict(spiked)[:, 4:], model.predict(hidden)[:, 4:], atol=0.01)
        == ignored
    )

    X[5, 5] = 1e3
    fitted = completer_class(alpha=alpha, scale=False, random_state=0).fit(X)
    assert (abs(fitted.predict(X)[5, 5]) < 5) == ignored


@pytest.mark.parametrize(("beta", "trusted"), [(0.1, False), (1e-4, True)])
def test_beta_decides_whether_nearly_equal_columns_determine_a_row(beta, trusted):
    rng = np.random.default_rng(0)
    components = rng.normal(size=(2, 60))
    components[:, :8] = components[:, :1] + 0.01 * rng.normal(size=(2, 8))
    X = rng.normal(size=(100, 2)) @ components
    model = PartialMatrixCompleter(beta=beta, center=False, random_state=0).fit(X)
    narrow, spread = (np.where(np.arange(60) // 8 == at, X[:1], np.nan) for at in (0, 1))
    assert model.trusted(spread).all()
    assert model.trusted(narrow).all() == trusted


def test_beta_decides_whether_a_faint_direction_is_kept():
    X = make_low_rank_observations(
        300, 300, rank=2, oversampling=25, condition_number=10, noise=0.5, random_state=0
    ).X
    ranks = [RegularMatrixCompleter(beta=b, random_state=0).fit(X).rank_ for b in (0.1, 0.95)]
    assert ranks[0] > ranks[1] == 1


@pytest.mark.parametrize(("mu", "rank"), [(6, 2), (30, 3)])
def test_mu_decides_whether_a_few_columns_may_carry_a_direction(mu, rank):
    rng = np.random.default_rng(0)
    components = rng.normal(size=(3, 300))
    components[2] = np.where(np.arange(300) < 10, 0.6, 0)  # a leverage of about 10
    X = rng.normal(size=(200, 3)) @ components + 0.3 * rng.normal(size=(200, 300))
    model = RegularMatrixCompleter(mu=mu, scale=False, random_state=0).fit(X)
    assert model.rank_ == rank
    n_aside = [entry["columns_set_aside"] for entry in model.history_]
    assert max(n_aside) >= 5 if mu < 10 else n_aside[-1] == 0
