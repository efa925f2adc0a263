"""What fit, transform, predict and score promise."""

import copy
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skcomplete import RegularMatrixCompleter
from skcomplete._estimators.completers import fitting, slices
from skcomplete._estimators.completers.results import hidden_cells
from skcomplete._inputs.wide import read_table
from skcomplete.datasets import make_low_rank_observations
from tests.containers import as_sparse


def test_fitted_attributes(fitted_completer):
    model = fitted_completer
    assert model.rank_ == 3
    assert model.row_factors_.shape == (80, 3)
    assert model.components_.shape == (3, 30)
    assert model.noise_std_ == pytest.approx(0.1, rel=0.15)
    assert {entry["step"] for entry in model.history_} == {"descent", "fix"}
    assert 1 <= model.history_[-1]["sweep"] <= model.n_iter_ <= model.max_iter
    assert {"rank", "residual", "rows_set_aside", "columns_set_aside"} <= model.history_[0].keys()


def test_without_offsets_the_factors_multiply_to_the_estimate(completer_class):
    data = make_low_rank_observations(rank=3, oversampling=8, random_state=0)
    model = completer_class(center=False, output="factors", random_state=0).fit(data.X)
    assert_allclose(model.row_factors_ @ model.components_, data.truth, atol=1e-6)
    assert_allclose(model.transform(data.X) @ model.components_, data.truth, atol=1e-6)


def test_rows_not_seen_in_fit_are_completed(completer_class):
    data = make_low_rank_observations(300, 60, rank=3, oversampling=8, random_state=0)
    model = completer_class(random_state=0).fit(data.X[:200])
    assert_allclose(model.transform(data.X[200:]), data.truth[200:], atol=1e-6)


def test_transform_is_predict_with_the_observed_cells_put_back(fitted_completer, noisy_table):
    predicted, missing = fitted_completer.predict(noisy_table), np.isnan(noisy_table)
    assert (predicted != noisy_table).all()
    expected = np.where(missing, predicted, noisy_table)
    assert_array_equal(fitted_completer.transform(noisy_table), expected)


def test_chosen_cells_equal_those_of_the_whole_prediction(fitted_completer, noisy_table):
    at = np.random.default_rng(0).integers(0, 30, size=(2, 200))
    whole = np.array(fitted_completer.predict(noisy_table, return_std=True))
    chosen = fitted_completer.predict(noisy_table, cells=at, return_std=True)
    assert_allclose(chosen, whole[:, at[0], at[1]], atol=1e-12)
    assert fitted_completer.predict(noisy_table, cells=([], [])).shape == (0,)


def test_results_do_not_depend_on_the_slices(fitted_completer, noisy_table, monkeypatch):
    def results():
        at = np.nonzero(np.isnan(noisy_table))
        return [
            fitted_completer.transform(noisy_table),
            fitted_completer.predict(noisy_table, return_std=True),
            fitted_completer.predict(noisy_table, cells=(at[0][::-1], at[1]), return_std=True),
            fitted_completer.score(noisy_table),
        ]

    whole = results()
    monkeypatch.setattr(slices, "VALUES_PER_SLICE", 300)
    for sliced, expected in zip(results(), whole, strict=True):
        assert_allclose(sliced, expected, atol=1e-12)


def test_the_std_is_that_of_a_new_observation(completer_class):
    data = make_low_rank_observations(400, 100, rank=3, oversampling=6, noise=0.3, random_state=0)
    estimate, std = completer_class(random_state=0).fit(data.X).predict(data.X, return_std=True)
    new = data.truth + np.random.default_rng(0).normal(scale=0.3, size=data.truth.shape)
    covered = np.abs(new - estimate) < 1.645 * std
    assert 0.88 <= covered[np.isnan(data.X)].mean() <= 0.92


def test_the_score_is_minus_the_error_on_hidden_cells(fitted_completer, noisy_table):
    cells = read_table(noisy_table).cells
    hidden = hidden_cells(cells)
    at = cells.cell_rows()[hidden], cells.indices[hidden]
    assert_array_equal(np.bincount(at[0]), np.ceil(cells.counts / 5))
    rest = noisy_table.copy()
    rest[at] = np.nan
    rmse = np.sqrt(np.mean((fitted_completer.predict(rest)[at] - noisy_table[at]) ** 2))
    for X in noisy_table, as_sparse(noisy_table):
        assert fitted_completer.score(X) == pytest.approx(-rmse)


@pytest.mark.parametrize("rank", [2, 8, 500])
def test_an_integer_rank_gives_that_many_factors(noisy_table, rank):
    model = RegularMatrixCompleter(rank, output="factors", random_state=0)
    factors = model.fit_transform(noisy_table)
    assert model.rank_ == min(rank, 3)
    assert factors.shape == (80, rank)
    assert factors[:, : model.rank_].any(axis=0).all()
    assert not factors[:, model.rank_ :].any()


def test_float32_in_gives_float32_out(completer_class, noisy_table):
    X = noisy_table.astype(np.float32)
    model = completer_class(random_state=0).fit(X)
    results = [
        model.transform(X),
        *model.predict(X, return_std=True),
        model.predict(as_sparse(X), cells=([0], [0])),
        model.sample(X, 1),
        copy.copy(model).set_params(output="factors").transform(X),
    ]
    assert {result.dtype for result in results} == {np.dtype(np.float32)}
    assert_allclose(results[0], clone(model).fit_transform(noisy_table), atol=0.02)


def test_only_a_rating_scale_is_clipped_unless_a_range_is_given(noisy_table):
    def extremes(X, **parameters):
        estimates = RegularMatrixCompleter(random_state=0, **parameters).fit(X).predict(X)
        return estimates.min(), estimates.max()

    stars = np.clip(np.round(3 + 1.5 * noisy_table), 1, 5)
    assert extremes(stars) == (1, 5)
    assert extremes(stars, value_range=None)[1] > 5
    assert extremes(noisy_table, value_range=(-1, 0.5)) == (-1, 0.5)
    assert extremes(noisy_table) == extremes(noisy_table, value_range=None)


def test_running_out_of_sweeps_warns_with_the_residual(noisy_table):
    with pytest.warns(ConvergenceWarning, match=r"2 sweeps.*residual reached is \d"):
        model = RegularMatrixCompleter(max_iter=2).fit(noisy_table)
    assert model.n_iter_ == 2


def test_only_verbose_shows_progress(noisy_table, capsys):
    RegularMatrixCompleter().fit(noisy_table)
    assert capsys.readouterr() == ("", "")
    sweeps = RegularMatrixCompleter(verbose=1).fit(noisy_table).n_iter_
    shown = re.findall(r"(\d+)/\1 ", capsys.readouterr().err)
    assert sweeps <= int(shown[-1]) < 3 * sweeps  # with those of the fits that were not kept


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rank", 0),
        ("rank", 2.5),
        ("rank", True),
        ("rank", None),
        ("alpha", 0.6),
        ("alpha", np.nan),
        ("beta", 0),
        ("mu", 0.5),
        ("center", "no"),
        ("scale", "standard"),
        ("use_pattern", None),
        ("value_range", (5, 1)),
        ("value_range", 5),
        ("output", "dense"),
        ("n_trials", 0),
        ("tol", -1),
        ("max_iter", 0),
        ("n_threads", 0),
        ("random_state", "seed"),
        ("verbose", -1),
    ],
)
def test_a_bad_parameter_is_named_before_the_data_is_read(name, value, monkeypatch):
    monkeypatch.delattr(fitting, "read_table")
    with pytest.raises(ValueError, match=f"^{name} must be"):
        RegularMatrixCompleter(**{name: value}).fit([[1.0]])


def test_numpy_scalars_are_parameters_too(noisy_table):
    model = RegularMatrixCompleter(
        np.int64(2),
        alpha=np.float32(0.1),
        center=np.True_,
        value_range=np.array([-9, 9]),
        random_state=np.random.default_rng(0),
    )
    assert model.fit(noisy_table).rank_ == 2


def test_nothing_observed_is_an_error(fitted_completer):
    empty = np.full((4, 30), np.nan)
    for X in empty, as_sparse(empty):
        for method in clone(fitted_completer).fit, fitted_completer.score:
            with pytest.raises(ValueError, match="no observed cells"):
                method(X)
