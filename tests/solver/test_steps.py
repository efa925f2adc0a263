"""Each step of the method on its own."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcomplete import RegularMatrixCompleter
from skcomplete._kernels.blocks import LocalBlocks
from skcomplete._solver import loop, selection
from skcomplete._solver.control.convergence import Stop
from skcomplete._solver.control.extrapolate import Extrapolation
from skcomplete._solver.control.rank import Rank
from skcomplete._solver.steps.aggregate import aggregate, low_rank_distance
from skcomplete._solver.steps.complete import complete
from skcomplete._solver.steps.descent import descent
from skcomplete._solver.steps.estimate_norm import estimate_norm
from skcomplete._solver.steps.filter import filter_lines
from skcomplete._solver.steps.power import Operator, Part, power
from skcomplete._solver.steps.representative import leverage, representative
from skcomplete._solver.steps.sparsify import sparsify
from skcomplete.datasets import make_low_rank_observations

from .support import cells_of, started


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def residuals_of(X):
    return started(X).residuals()


def test_estimate_norm_is_not_moved_by_spikes(rng):
    values = 3 * rng.normal(size=10_000)
    assert estimate_norm(values) == pytest.approx(3, rel=0.1)
    values[rng.random(10_000) < 0.01] = 1e12
    assert estimate_norm(values) == pytest.approx(3, rel=0.1)


def test_filter_peels_the_worst_and_spares_their_victims(rng):
    X = rng.normal(size=(200, 100))
    X[:6] *= np.array([4, 4, 50, 50, 50, 50])[:, None]
    X[:, 7] *= 50
    residuals = residuals_of(X)
    rows, columns = filter_lines(residuals, alpha=0.05)
    assert np.flatnonzero(~rows).tolist() == [0, 1, 2, 3, 4, 5]
    assert np.flatnonzero(~columns).tolist() == [7]
    assert np.flatnonzero(~filter_lines(residuals, alpha=0.02).rows).tolist() == [2, 3, 4, 5]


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
    problem = make_low_rank_observations(400, 300, rank=3, oversampling=12, random_state=0)
    found = descent(residuals_of(problem.X), 0.05, 16, lambda: 16, rng)
    assert found.n_short == 3
    assert 0.7 < found.shares[:3].sum() < 1.05
    overlap = problem.components @ np.linalg.qr(found.factors[:, :3])[0]
    assert np.linalg.svd(overlap)[1].min() > 0.9
    noise = problem.X * rng.choice([-1, 1], problem.X.shape)
    assert descent(residuals_of(noise), 0.05, 16, lambda: 16, rng).n_short == 0


def test_sparsify_sets_crowded_lines_aside_and_ignores_isolated_cells(rng):
    X = rng.normal(size=(100, 80))
    X[3, ::2] *= 1e3
    X[[10, 10, 50], [5, 6, 70]] = 1e4
    residuals = residuals_of(X)
    rows, columns = sparsify(residuals, 0.05, rank=0)
    assert np.flatnonzero(~rows).tolist() == [3] and columns.all()
    assert residuals.ignored()[0].tolist() == [805, 806, 4070]


def test_leverage_is_that_of_a_ridge_regression(rng):
    factors, counts = rng.normal(size=(30, 4)), rng.integers(1, 9, 10)
    gram = np.einsum("i,ia,ib->ab", counts / counts.sum(), factors[:10], factors[:10])
    expected = np.diag(factors @ np.linalg.inv(gram + 0.3 * np.eye(4)) @ factors.T) / 4
    assert_allclose(leverage(factors, factors[:10], counts, 0.3), expected, rtol=1e-4)


def test_representative_fails_a_collapsed_direction_and_a_loud_line(rng):
    factors, counts = rng.normal(size=(600, 4)), np.full(600, 30)
    assert not representative(factors, counts, 0.1, 30, rng).any()
    factors[:, 3] = np.where(np.isin(np.arange(600), [11, 12]), 1, 1e-3 * factors[:, 3])
    factors[99, :3] *= 100
    assert np.flatnonzero(representative(factors, counts, 0.1, 30, rng)).tolist() == [11, 12, 99]


def with_true_directions(problem, rng, n_spurious=0):
    trial, n_columns = started(problem.X), problem.X.shape[1]
    rough = problem.components.T * np.sqrt(n_columns) + 0.3 * rng.normal(
        size=problem.components.T.shape
    )
    factors = np.hstack([rough, rng.normal(size=(n_columns, n_spurious))])
    return trial.blocks, trial.state.with_directions(factors, np.full(factors.shape[1], 0.2))


def test_complete_recovers_a_column_that_anchors_nothing(rng):
    problem = make_low_rank_observations(200, 100, rank=2, oversampling=10, random_state=0)
    blocks, state = with_true_directions(problem, rng)
    state.means[0] = 1e3  # would wreck the rows if they were regressed on it
    state = replace(state, anchors=np.arange(100) > 0)
    for _ in range(25):
        sweep = complete(blocks, state.with_precision())
        state = sweep.state
    assert sweep.residual < 1e-5 and sweep.misfits[0] < 1e-9


def test_complete_learns_the_noise_and_truncation_cuts_what_it_leaves_unused(rng):
    problem = make_low_rank_observations(
        200, 100, rank=2, oversampling=15, noise=0.3, random_state=0
    )
    blocks, state = with_true_directions(problem, rng, n_spurious=3)
    for _ in range(30):
        state = complete(blocks, state).state
    cut = Rank(max_rank=5, beta=0.1).prune(state).state
    assert (state.rank, cut.rank) == (5, 2)
    unit = np.nanstd(problem.X) / blocks.blocks[0].cells.values.std()
    assert np.sqrt(cut.noise) * unit == pytest.approx(0.3, rel=0.05)
    assert complete(blocks, cut).residual == pytest.approx(
        complete(blocks, state).residual, rel=0.01
    )


def test_extrapolation_beats_plain_iteration():
    rates, point, extrapolation = np.array([0.95, 0.8, 0.3]), np.ones(3), Extrapolation()
    for _ in range(25):
        point = extrapolation.next_start(rates * point, (rates - 1) * point)
    assert np.abs(point).max() < 0.01 * 0.95**25


def test_low_rank_distance(rng):
    a, b = ((rng.normal(size=(40, k)), rng.normal(size=(30, k))) for k in (3, 5))
    assert low_rank_distance(a, b) == pytest.approx(np.linalg.norm(a[0] @ a[1].T - b[0] @ b[1].T))
    assert low_rank_distance(a, (2 * a[0][:, ::-1], a[1][:, ::-1] / 2)) < 1e-12


def test_aggregate_follows_the_majority_not_the_best_fit(rng):
    left, right = rng.normal(size=(40, 3)), rng.normal(size=(30, 3))
    candidates = [(left + size * rng.normal(size=left.shape), right) for size in (1, 0, 0, 1, 0)]
    assert aggregate(candidates, [0.0, 0.5, 0.4, 0.0, 0.6]) == 2


def test_trials_outvote_a_wrong_one_that_reports_the_best_fit(monkeypatch):
    problem, run, trials = make_low_rank_observations(random_state=0), loop.matrix_completion, []

    def first_gives_up(trial):
        trials.append(trial)
        if len(trials) > 1:
            return run(trial)
        trial.sweep = trial.sweep._replace(residual=0.0)
        trial.watch.check, trial.rounds.stop = None, Stop.EXACT
        return trial

    monkeypatch.setattr(selection, "matrix_completion", first_gives_up)
    model = RegularMatrixCompleter(n_trials=3, random_state=0).fit(problem.X)
    assert len(trials) == 3
    assert_allclose(model.predict(problem.X), problem.truth, atol=1e-7)


def test_the_rank_grows_by_descent_and_fix_in_turn():
    X = make_low_rank_observations(300, 300, condition_number=1e6, random_state=0).X
    history = RegularMatrixCompleter(random_state=0).fit(X).history_
    assert_array_equal([h["rank"] for h in history if h["step"] == "descent"], [1, 2, 3, 4, 5])
    assert history[-1]["step"] == "fix" and history[-1]["residual"] <= 1e-11
