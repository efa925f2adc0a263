"""Each step of the method on its own."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcomplete import RegularMatrixCompleter
from skcomplete._kernels.blocks import LocalBlocks
from skcomplete._solver import solution
from skcomplete._solver.loop import offsets
from skcomplete._solver.steps import representative
from skcomplete._solver.steps.aggregate import aggregate, low_rank_distance
from skcomplete._solver.steps.descent import descent
from skcomplete._solver.steps.estimate_norm import estimate_norm
from skcomplete._solver.steps.power import Operator, Part, power
from skcomplete.datasets import make_low_rank_observations

from .support import cells_of, started


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_estimate_norm_is_not_moved_by_spikes(rng):
    values = 3 * rng.normal(size=10_000)
    assert estimate_norm(values) == pytest.approx(3, rel=0.15)
    values[rng.random(10_000) < 0.02] = 1e12
    assert estimate_norm(values) == pytest.approx(3, rel=0.15)


def test_filter_weighs_noisy_lines_down_and_spares_those_they_cross(rng):
    X = rng.normal(size=(200, 100))
    X[:6] *= np.array([4, 4, 50, 50, 50, 50])[:, None]
    X[:, 7] *= 50
    rows, columns = (side.weights for side in started(X)[2].sides)
    assert np.flatnonzero(rows < 0.3).tolist() == [0, 1, 2, 3, 4, 5]
    assert np.flatnonzero(columns < 0.3).tolist() == [7]
    assert rows[2:6].max() < rows[:2].min() / 30


def test_power_finds_the_leading_singular_vectors(rng):
    X = make_low_rank_observations(
        80, 60, rank=3, condition_number=3, oversampling=99, noise=0.1, random_state=0
    ).X
    part = Part(cells_of(X), X.astype(np.float32).ravel(), np.ones(80, np.float32))
    operator = Operator(LocalBlocks([part], X.shape, X.size), np.ones(60), -99, 99)
    values, vectors = power(operator, 8, rng)
    _, singular, directions = np.linalg.svd(X)
    assert_allclose(values[:3], singular[:3] ** 2, rtol=1e-3)
    assert_allclose(np.abs(directions[:3] @ vectors[:, :3]), np.eye(3), atol=1e-2)


def test_descent_takes_what_stands_out_and_nothing_from_noise(rng):
    def grown(X):
        problem, settings, fit = started(X)
        no_trials = fit.search._replace(filled_at=0, probed_at=0)
        return descent(problem, settings, replace(fit, search=no_trials))

    made = make_low_rank_observations(400, 300, rank=3, oversampling=12, random_state=0)
    factors = grown(made.X).columns.means[:, 1:]
    assert factors.shape[1] == 3
    assert np.linalg.svd(made.components @ np.linalg.qr(factors)[0])[1].min() > 0.9
    assert grown(made.X * rng.choice([-1, 1], made.X.shape)).rank == 0


def test_sparsify_judges_a_cell_against_its_own_row(rng):
    X = rng.normal(size=(100, 80))
    X[3] *= 100
    X[[10, 10, 50], [5, 6, 70]] = 100
    outliers = started(X)[2].outliers
    ignored = outliers.keep(outliers.values < 0.1)
    assert (ignored.cell_rows().tolist(), ignored.indices.tolist()) == ([10, 10, 50], [5, 6, 70])


def test_only_a_line_that_owns_a_direction_fails_the_test(rng):
    factors = rng.normal(size=(600, 4))
    factors[:, 3] = np.where(np.arange(600) == 11, 25, 0.01 * factors[:, 3])
    fit = started(rng.normal(size=(50, 600)), factors)[2]
    weighted, plain = representative.leverages(fit, fit.columns)
    assert np.flatnonzero(representative.test(fit.columns, weighted, 30)).tolist() == [11]
    assert np.flatnonzero(representative.representative(plain, 30) < 1).tolist() == [11]


def test_low_rank_distance(rng):
    a, b = ((rng.normal(size=(40, k)), rng.normal(size=(30, k))) for k in (3, 5))
    assert low_rank_distance(a, b) == pytest.approx(np.linalg.norm(a[0] @ a[1].T - b[0] @ b[1].T))
    assert low_rank_distance(a, (2 * a[0][:, ::-1], a[1][:, ::-1] / 2)) < 1e-12


def test_aggregate_follows_the_majority_not_the_best_fit(rng):
    left, right = rng.normal(size=(40, 3)), rng.normal(size=(30, 3))
    candidates = [(left + size * rng.normal(size=left.shape), right) for size in (1, 0, 0, 1, 0)]
    assert aggregate(candidates, [0.0, 0.5, 0.4, 0.0, 0.6]) == 2


def test_trials_outvote_a_wrong_one_that_reports_the_best_fit(monkeypatch):
    problem, run, trials = make_low_rank_observations(random_state=0), solution._fit, []

    def first_gives_up(whole, settings):
        trials.append(whole)
        if len(trials) > 1:
            return run(whole, settings)
        return settings, replace(offsets(whole, settings), residual=0.0), None, 0.0

    monkeypatch.setattr(solution, "_fit", first_gives_up)
    model = RegularMatrixCompleter(n_trials=3, random_state=0).fit(problem.X)
    assert len(trials) == 3
    assert_allclose(model.predict(problem.X), problem.truth, atol=1e-7)


def test_the_rank_grows_by_descent_and_fix_in_turn():
    X = make_low_rank_observations(300, 300, condition_number=1e6, random_state=0).X
    history = RegularMatrixCompleter(random_state=0).fit(X).history_
    assert_array_equal([h["rank"] for h in history if h["step"] == "descent"], [1, 2, 3, 4, 5])
    assert history[-1]["step"] == "fix" and history[-1]["residual"] <= 1e-11
