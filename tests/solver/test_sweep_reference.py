"""One sweep of Complete against the formulas of docs/method.md, in dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcomplete._lowrank.noise import column_strengths
from skcomplete._lowrank.packing import unpack
from skcomplete._solver.steps.complete import complete
from skcomplete._solver.steps.weigh import weigh
from skcomplete.datasets import make_low_rank_observations

from .support import cut_small, started


def half_step(X, means, covariances, weights, ridges, prior_means, center):
    """Regress the rows of X on crossing lines. ``weights`` are the cells', times those lines'."""
    size, results = means.shape[1], []
    for values, own_weights, ridge, prior_mean in zip(X, weights, ridges, prior_means, strict=True):
        moments = np.zeros((size + 1, size + 1))  # of (1, factors, value - offset)
        for j in np.flatnonzero(~np.isnan(values)):
            lift = np.eye(size + 1, size)
            lift[0, 0], lift[size, 0] = 0, -float(center)
            mean = lift @ means[j]
            mean[0], mean[size] = center, mean[size] + values[j]
            moments += own_weights[j] * (np.outer(mean, mean) + lift @ covariances[j] @ lift.T)
        inverse = np.linalg.inv(moments[:size, :size] + ridge)
        own = inverse @ (moments[:size, size] + ridge @ prior_mean)
        results.append((own, inverse))
    return map(np.array, zip(*results, strict=True))


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("n_blocks", [1, 4])
def test_a_sweep_follows_the_formulas(center, n_blocks, monkeypatch):
    rng = np.random.default_rng(0)
    X = make_low_rank_observations(40, 25, rank=2, oversampling=4, noise=0.3, random_state=0).X
    X *= np.where(np.arange(25) < 3, 3, 1)
    X.flat[np.flatnonzero(np.isfinite(X))[[9, 300]]] = 5, 50
    monkeypatch.setattr("skcomplete._solver.fit.COARSE_NOISE", np.inf)  # float64 throughout
    cut_small(monkeypatch, np.isfinite(X).sum() // n_blocks, tile_rows=5)
    problem, settings, fit = started(X, rng.normal(size=(25, 2)), center=center)
    assert len(fit.blocks.blocks) == n_blocks and len(fit.blocks.blocks[0].tiles) > 1
    X[np.isfinite(X)] = np.concatenate([block.cells.values for block in fit.blocks.blocks])
    for _ in range(3):
        fit = weigh(problem, settings, complete(fit))
    noise, a, b, c = fit.noise, fit.rows.weights, fit.columns.weights, np.ones(X.shape)
    c[fit.outliers.cell_rows(), fit.outliers.indices] = fit.outliers.values
    assert min(a) < 1 and min(b) < 1 and c.min() < 0.01

    prior_means = np.repeat(fit.rows.prior.coefficients, 40, axis=0)
    columns = fit.columns.means, unpack(fit.covariances, 3), c * b
    rows, inverses = half_step(X, *columns, [fit.row_ridge()] * 40, prior_means, center)
    covariances, strengths = noise * inverses / a[:, None, None], column_strengths(b)[:, None, None]
    ridges = strengths * fit.column_ridge()
    prior_means = np.repeat(fit.columns.prior.coefficients, 25, axis=0)
    means, inverses = half_step(X.T, rows, covariances, c.T * a, ridges, prior_means, center)

    swept = complete(fit)
    assert np.abs(means - fit.columns.means).max() > 0.01
    assert_allclose(np.vstack([block.means for block in swept.blocks.blocks]), rows, atol=1e-10)
    assert_allclose(swept.columns.means, means, atol=1e-10)
    assert_allclose(unpack(swept.covariances, 3), noise * strengths * inverses, atol=1e-10)
    assert_allclose(swept.columns.effective_dof, 3 - np.einsum("jab,jab->j", inverses, ridges))

    apart = rows - np.average(rows, axis=0, weights=a)
    learned = (apart.T * a @ apart + np.tensordot(a, covariances, 1)) / a.sum()
    free = slice(0 if center else 1, None)
    assert_allclose(swept.rows.prior.covariance[free, free], learned[free, free])
