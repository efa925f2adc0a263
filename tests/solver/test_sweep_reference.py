"""One sweep of Complete against the formulas of docs/method.md, in dense NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcomplete._lowrank.packing import unpack
from skcomplete._solver.bayes import noise as noise_module
from skcomplete._solver.bayes import state as state_module
from skcomplete._solver.control.set_aside import SetAside
from skcomplete._solver.data import blocks as blocks_module
from skcomplete._solver.data.blocks import Kept
from skcomplete._solver.steps import complete as complete_module
from skcomplete.datasets import make_low_rank_observations

from .support import started


def half_step(X, means, covariances, weights, ridges, prior_means, center):
    """Regress the rows of X on crossing lines. Returns means, inverses and E[squared residuals]."""
    size, results = means.shape[1], []
    for values, ridge, prior_mean in zip(X, ridges, prior_means, strict=True):
        moments = np.zeros((size + 1, size + 1))  # of (1, factors, value - offset)
        for j in np.flatnonzero(~np.isnan(values)):
            lift = np.eye(size + 1, size)
            lift[0, 0], lift[size, 0] = 0, -float(center)
            mean = lift @ means[j]
            mean[0], mean[size] = center, mean[size] + values[j]
            moments += weights[j] * (np.outer(mean, mean) + lift @ covariances[j] @ lift.T)
        inverse = np.linalg.inv(moments[:size, :size] + ridge)
        own = inverse @ (moments[:size, size] + ridge @ prior_mean)
        results.append((own, inverse, np.append(own, -1) @ moments @ np.append(own, -1)))
    return map(np.array, zip(*results, strict=True))


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("n_blocks", [1, 4])
def test_a_sweep_follows_the_formulas(center, n_blocks, monkeypatch):
    rng = np.random.default_rng(0)
    X = make_low_rank_observations(40, 25, rank=2, oversampling=4, noise=0.3, random_state=0).X
    X *= np.where(np.arange(25) < 3, 3, 1)
    monkeypatch.setattr(state_module, "COARSE_NOISE", np.inf)  # float64 throughout
    monkeypatch.setattr(blocks_module, "BLOCK_CELLS", np.isfinite(X).sum() // n_blocks)
    monkeypatch.setattr(blocks_module, "BLOCK_CELLS_PER_COLUMN", 1)
    monkeypatch.setattr(blocks_module, "TILE_ROWS", 5)
    monkeypatch.setattr(blocks_module, "TILE_CELLS_PER_COLUMN", 2)
    trial = started(X, center=center)
    assert len(trial.blocks.blocks[0].tiles) > 1
    assert len(trial.blocks.blocks) == n_blocks
    X[np.isfinite(X)] = np.concatenate([block.cells.values for block in trial.blocks.blocks])
    state = trial.state.with_directions(rng.normal(size=(25, 2)), np.full(2, 0.3))
    for _ in range(3):
        state = complete_module.complete(trial.blocks, state).state
    state = replace(state, anchors=np.arange(25) != 7)
    seen, noise, anchors = np.isfinite(X), state.noise, state.anchors

    ridge = state.row_prior.ridge(noise, state.column_prior, False)
    prior_means = np.repeat(state.row_prior.coefficients, 40, axis=0)
    columns = state.means, unpack(state.covariances, 3), state.weights * anchors
    rows, inverses, squares = half_step(X, *columns, [ridge] * 40, prior_means, center)
    moved = rows - prior_means
    distances = (squares + np.sum(moved @ ridge * moved, axis=1)) / noise
    weights = (state.row_t_dof + seen @ anchors.astype(int)) / (state.row_t_dof + distances)
    weights = np.minimum(weights, noise_module.MAX_ROW_WEIGHT)
    row_dof = np.sum(3 - np.einsum("iab,ab->i", inverses, ridge))
    covariances = noise * inverses / weights[:, None, None]

    strengths = np.minimum(1 / state.weights, noise_module.MAX_RIDGE_STRENGTH)
    ridges = strengths[:, None, None] * state.column_prior.ridge(noise, state.row_prior, False)
    prior_means = np.repeat(state.column_prior.coefficients, 25, axis=0)
    means, inverses, squares = half_step(
        X.T, rows, covariances, weights, ridges, prior_means, center
    )
    dof = 3 - np.einsum("jab,jab->j", inverses, ridges)
    expected, n_cells = squares + noise * strengths * dof, seen[:, anchors].sum()
    em_noise = (state.weights * expected)[anchors].sum() / n_cells
    relaxation = n_cells / (n_cells - row_dof - dof[anchors].sum())
    assert 1.1 < relaxation < noise_module.MAX_RELAXATION
    level = noise * (em_noise / noise) ** relaxation

    blocks = SetAside(Kept(np.ones(40, bool), anchors), {}).apply(trial.blocks)
    sweep = complete_module.complete(blocks, state)
    assert np.abs(means - state.means).max() > 0.01
    assert_allclose(sweep.state.means, means, atol=1e-10)
    spreads = noise * strengths[:, None, None] * inverses
    assert_allclose(unpack(sweep.state.covariances, 3), spreads, atol=1e-10)
    assert_allclose(sweep.misfits, expected / seen.sum(axis=0))
    assert_allclose(sweep.residual_dof, seen.sum(axis=0) - dof)

    # A column's variance is (nu s2 + E[SSE]) / (nu + n), at the rows' mean weight.
    evidence = noise_module.t_dof_evidence(seen.sum(axis=0)[anchors], expected[anchors] / level, 24)
    t_dof = noise_module.likeliest_t_dof(evidence)
    variances = (t_dof * level + expected) / (t_dof + seen.sum(axis=0)) / weights.mean()
    assert_allclose(sweep.state.noise / sweep.state.weights, variances)

    apart = rows - np.average(rows, axis=0, weights=weights)
    learned = (apart.T * weights @ apart + np.tensordot(weights, covariances, 1)) / weights.sum()
    free = slice(0 if center else 1, None)
    assert_allclose(sweep.state.row_prior.covariance[free, free], learned[free, free])
