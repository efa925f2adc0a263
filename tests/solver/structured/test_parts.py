"""The parts of structured recovery, each against dense NumPy or SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components

from benchmarks.masks import DETERMINED, band, problem, studies
from skcomplete._lowrank.regression import regressors
from skcomplete._lowrank.weak_links import majority
from skcomplete._solver.axes import on_principal_axes
from skcomplete._solver.data.lines import COLUMNS, ROWS, fetch
from skcomplete._solver.loop import matrix_completion
from skcomplete._solver.structured.curvature import Curvature
from skcomplete._solver.structured.joint import is_rigid
from skcomplete._solver.structured.mask import POOR_MIXING, components, mixes_poorly

from ..support import cells_of, cut_small, started


@pytest.fixture(params=[10**6, 150], ids=["one block", "several"])
def any_blocks(request, monkeypatch):
    cut_small(monkeypatch, request.param, tile_rows=5)


def dense(cells):
    X = np.full((cells.n_rows, cells.n_columns), np.nan)
    X[cells.cell_rows(), cells.indices] = cells.values
    return X


def test_fetch_gives_the_lines_of_either_side(any_blocks):
    blocks = started(problem(band(0.3), 0, shape=(50, 30)).X)[0].blocks
    X, lines = np.vstack([dense(block.cells) for block in blocks.blocks]), np.array([0, 7, 8, 29])
    assert_array_equal(dense(fetch(blocks, ROWS, lines)), X[lines])
    assert_array_equal(dense(fetch(blocks, COLUMNS, lines)), X.T[lines])


def test_majority_leaves_out_the_unlabelled():
    seen = np.array([[1, 1, 1, 0, 1], [1, 0, 0, 1, 1], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]], bool)
    cells = cells_of(np.where(seen, 1.0, np.nan))
    assert majority(cells, np.array([1, 2, 2, -1, -1])).tolist() == [2, 1, 0, 0]


@pytest.mark.parametrize("seed", range(3))
def test_components_are_scipys(any_blocks, seed):
    X = problem(studies(5, 0), seed, shape=(80, 60)).X
    X[np.random.default_rng(seed).random(X.shape) < 0.4] = np.nan
    whole, mask = started(X)[0], csr_array(~np.isnan(X))
    labels = components(whole.blocks, whole.scaling.counts)
    expected = connected_components(block_array([[None, mask], [mask.T, None]]))[1][80:]
    assert_array_equal(labels[:, None] == labels, expected[:, None] == expected)
    assert labels.max() == 4


@pytest.mark.parametrize(
    ("mask", "expected"),
    [
        (lambda i, _, rng: rng.random(i.shape) < 0.05, [False, False]),
        (DETERMINED["staircase"], [False, True]),
        (DETERMINED["merged"], [True, True]),
    ],
)
def test_the_lower_the_noise_the_less_structure_is_noticed(mask, expected):
    whole = started(problem(mask, 0).X)[0]
    found = [mixes_poorly(whole.raw, whole.scaling, whole.rng, m) for m in POOR_MIXING]
    assert found == expected


@pytest.mark.parametrize(("rank", "center"), [(2, True), (2, False), (9, True)])
def test_curvature_is_the_schur_complement_of_gauss_newton(any_blocks, rank, center):
    rng = np.random.default_rng(0)
    X = problem(band(0.4), 0, 0.1, (30, 24), rank).X
    spike = 3, np.flatnonzero(~np.isnan(X[3]))[0]
    X[spike] += 100
    fit, size = started(X, rng.normal(size=(24, rank)), center=center)[2], rank + 1
    fit = replace(fit, point_estimates=True, noise=0.05)
    curvature, columns, cells = (
        Curvature.at(fit),
        fit.columns,
        np.nan_to_num(dense(fit.outliers), nan=1),
    )
    assert cells[spike] < 0.1
    rows = np.vstack([part.side.regressors[:, :size] for part in curvature.rows.blocks])
    row_weights = np.concatenate([part.side.weights for part in curvature.rows.blocks])

    at = np.argwhere(~np.isnan(X))
    by_row, by_column = np.zeros((len(at), 30, size)), np.zeros((len(at), 24, size))
    for cell, (i, j) in enumerate(at):
        root = np.sqrt(row_weights[i] * columns.weights[j] * cells[i, j])
        by_row[cell, i] = root * regressors(columns.means, center)[j]
        by_column[cell, j] = root * rows[i]
    by_row, by_column = by_row.reshape(len(at), -1), by_column.reshape(len(at), -1)
    of_rows = by_row.T @ by_row + np.kron(np.diag(row_weights), fit.frozen().ridge)
    own = by_column.T @ by_column
    own += linalg.block_diag(*(columns.weights[:, None, None] * curvature.ridges))
    link = by_row.T @ by_column
    hessian = own - link.T @ np.linalg.solve(of_rows, link)

    step = curvature.solve(curvature.roots @ curvature.descent, damping=0.01, share=1e-24)
    gradient = (columns.weights[:, None, None] * curvature.descent).ravel()
    assert_allclose(step.ravel(), np.linalg.solve(hessian + 0.01 * own, gradient), atol=1e-7)
    nudge = 1e-6 * rng.normal(size=columns.means.shape)
    nudge[:, 0] *= center
    up, down = (
        replace(fit, columns=replace(columns, means=columns.means + by)) for by in (nudge, -nudge)
    )
    change = curvature.energy(up) - curvature.energy(down)
    assert change == pytest.approx(-4 * gradient @ nudge.ravel(), rel=1e-4)


@pytest.mark.parametrize(("n_shared", "rigid"), [(2, False), (6, True)])
def test_a_core_across_a_free_link_is_not_rigid(n_shared, rigid):
    case = problem(studies(2, n_shared), 0, shape=(40, 40), rank=3)
    factors = np.linalg.svd(case.truth)[2][:3].T * 40**0.5
    whole, settings, fit = started(case.X, factors, center=False, rank=3, plain_variance=1)
    assert is_rigid(on_principal_axes(matrix_completion(whole, settings, fit)), whole.rng) == rigid
