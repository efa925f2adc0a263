"""Each compiled pass against a few lines of NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import orth
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from skcomplete._kernels import cells as cells_module
from skcomplete._kernels.blocks import LocalBlocks
from skcomplete._kernels.cells import NO_WEIGHTS, Cells
from skcomplete._kernels.coupling import fit_levels, link_columns
from skcomplete._kernels.jacobian import advance, pull_back
from skcomplete._kernels.light import column_bends, step_rows
from skcomplete._kernels.residuals import log_sums, weigh_cells
from skcomplete._kernels.simd import aligned, padded, row_type
from skcomplete._kernels.threads import use_threads
from skcomplete._lowrank.packing import pack, unpack
from skcomplete._lowrank.regression import Design, regress
from skcomplete._solver.steps.power import Operator, Part, times

# Sizes on both sides of a vector's width.
SIZES = pytest.mark.parametrize("size", [1, 6, 15, 21])
DTYPES = pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 2e-4), (np.float64, 1e-11)])


@pytest.fixture
def observed():
    """Rows from empty to longer than a batch: the cells, their mask and their values."""
    rng = np.random.default_rng(0)
    mask = rng.random((37, 300)) < np.linspace(0, 1, 37)[:, None]
    values = rng.normal(size=mask.shape) * mask
    X = csr_array(values)
    return Cells(X.indptr, X.indices, X.data, 300), mask, values


def weights_of(mask, weighted):
    """For the kernels, and as a matrix. In float32 their roots are exact."""
    weights = mask * (np.random.default_rng(2).integers(9, size=mask.shape) / 8) ** (2 * weighted)
    return weights[mask].astype(np.float32) if weighted else NO_WEIGHTS, weights


def random_lines(n_lines, size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(n_lines, size, size)) / size
    return rng.normal(size=(n_lines, size)), roots @ roots.transpose(0, 2, 1), rng.random(n_lines)


def twin_equations(mask, values, means, covariances, weights):
    """The weighted second moment of (1, factors, value - offset) over each row's cells."""
    size = means.shape[1]
    linear = np.zeros((size + 1, size))
    linear[1:size, 1:], linear[size, 0] = np.eye(size - 1), -1
    vectors = np.tile(means @ linear.T, (len(mask), 1, 1))
    vectors[..., 0], vectors[..., size] = 1, vectors[..., size] + values
    moments = np.einsum("ij,ija,ijb->iab", mask * weights, vectors, vectors)
    return moments + np.einsum("ij,jab->iab", mask * weights, linear @ covariances @ linear.T)


@SIZES
@DTYPES
@pytest.mark.parametrize("uncertain", [True, False])
@pytest.mark.parametrize("weighted", [True, False])
def test_normal_equations(observed, size, dtype, tolerance, uncertain, weighted):
    cells, mask, values = observed
    own, mask = weights_of(mask, weighted)
    means, covariances, weights = random_lines(300, size)
    crossing = Design.of(means, pack(covariances) if uncertain else None, weights, True, dtype)
    found = unpack(crossing.equations(cells, own), size + 1)
    expected = twin_equations(mask, values, means, covariances * uncertain, weights)
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@SIZES
@DTYPES
def test_ridge_regressions(observed, size, dtype, tolerance):
    cells, _, _ = observed
    means, covariances, weights = random_lines(300, size)
    equations = Design.of(means, None, weights, True, dtype).equations(cells)
    ridge, priors, strengths = covariances[0] + np.eye(size), means[:37], 1 + weights[:37]
    solved = regress(equations, ridge, priors, True, strengths)

    whole = unpack(equations, size + 1).astype(float)
    inverses = np.linalg.inv(whole[:, :size, :size] + strengths[:, None, None] * ridge)
    right = whole[:, size, :size] + strengths[:, None] * (priors @ ridge)
    expected = np.einsum("iab,ib->ia", inverses, right)
    points = np.column_stack([expected, -np.ones(37)])
    assert_allclose(solved.means, expected, atol=tolerance)
    assert_allclose(unpack(solved.inverses, size), inverses, atol=tolerance)
    energies = np.einsum("ia,iab,ib->i", points, whole, points)
    assert_allclose(solved.energies, energies, atol=10 * tolerance)


def test_a_vanishing_ridge_still_settles_what_the_cells_leave_open(observed):
    cells, mask, values = observed
    means, _, _ = random_lines(300, 21)
    equations = Design.of(means, None, np.ones(300), True).equations(cells.span(slice(1, 2)))
    solved = regress(equations, 1e-30 * np.eye(21), np.zeros((1, 21)), False)
    design = np.column_stack([np.ones(300), means[:, 1:]])[mask[1]]
    assert len(design) < 21
    assert_allclose(
        solved.means[0], np.linalg.pinv(design) @ (values[1] - means[:, 0])[mask[1]], atol=0.02
    )


@SIZES
def test_residuals(observed, size):
    cells, mask, values = observed
    means, _, weights = random_lines(300, size)
    own, residuals = means[:37] / 2, np.empty(cells.size, np.float32)
    of_cells, matrix = weights_of(mask, True)
    energies = Design.of(means, None, weights, True).energies(cells, own, of_cells, residuals)
    expected = (values - own[:, :1] - means[:, 0] - own[:, 1:] @ means[:, 1:].T) * np.sqrt(weights)
    assert_allclose(residuals, expected[mask], atol=1e-5)
    assert_allclose(energies, np.sum(expected**2 * matrix, axis=1))


@pytest.mark.parametrize("weighted", [False, True])
def test_sums_of_logarithms(observed, weighted):
    cells, mask, values = observed
    own, matrix = weights_of(mask, weighted)
    own, mask = 2 * own, np.minimum(2 * matrix, 1)
    rng, by_row, by_column = np.random.default_rng(1), np.empty((37, 2)), np.zeros((300, 2))
    rows, columns = rng.random((37, 3)) ** [20, 1, 1], rng.random((300, 3)) ** [20, 1, 1]
    given = cells.indptr, cells.indices, cells.values.astype(np.float32)
    log_sums((*given, own), (rows, columns), -0.5, True, by_row)
    log_sums((*given, own), (rows, columns), -0.5, False, by_column)
    (u, s, a), (v, t, b) = rows.T[..., None], columns.T
    logs = np.minimum(np.log(values**2 + u + v), s + t - 0.5)
    assert_allclose(by_row.T, [mask @ b, mask * (logs - t) @ b], atol=0.7)
    assert_allclose(by_column.T, [a[:, 0] @ mask, a[:, 0] @ (mask * (logs - s))], atol=0.3)


@pytest.mark.parametrize("weighted", [False, True])
def test_weights_of_cells(observed, weighted):
    cells, mask, values = observed
    own, matrix = weights_of(mask, weighted)
    own, matrix = 2 * own, (1 + weighted) * matrix
    rng, by_row, by_column = np.random.default_rng(1), np.empty((37, 2)), np.zeros((300, 2))
    rows, columns, found = rng.random(37), rng.random(300), np.empty(cells.size, np.float32)
    given = cells.indptr, cells.indices, cells.values.astype(np.float32)
    weigh_cells((*given, own), (rows, columns), 0.5, (found, by_row, by_column))
    weights = mask * (0.5 / np.maximum(np.outer(rows, columns) * values**2, 0.5)) ** 2
    assert_allclose(found, weights[mask], rtol=1e-5)
    counts, energies = weights * np.minimum(matrix, 1), weights * matrix * values**2
    assert_allclose(by_row.T, [counts.sum(1), energies @ columns], rtol=1e-5)
    assert_allclose(by_column.T, [counts.sum(0), rows @ energies], rtol=1e-5)
    few = cells.with_values(found).pick(np.flatnonzero(found < 1))
    assert 0 < few.size < cells.size
    assert_array_equal(cells.weights_from(few), found)


@pytest.mark.parametrize("width", [3, 40])
def test_products_with_the_clipped_matrix(observed, width):
    cells, _, values = observed
    rng = np.random.default_rng(1)
    rows, columns, table = (rng.random(shape, np.float32) for shape in (37, 300, (300, width)))
    part = Part(cells, cells.values.astype(np.float32), rows)
    clipped = rows[:, None] * values.clip(-1, 1)
    assert_allclose(times(part, table, -1, 1), clipped @ table, atol=1e-3)
    operator = Operator(LocalBlocks([part], values.shape, cells.size), columns, -1, 1)
    scaled = clipped * columns
    assert_allclose(operator.gram_times(table), scaled.T @ scaled @ table, atol=1e-3)


def test_random_signs_keep_the_diagonal_and_cancel_the_rest():
    cells = Cells(np.arange(2001) * 8, np.tile(np.arange(8), 2000), np.ones(16_000), 8)
    part = Part(cells, np.ones(16_000, np.float32), np.ones(2000, np.float32))
    operator = Operator(LocalBlocks([part], (2000, 8), 16_000), np.ones(8), -5, 5, salt=12345)
    assert_allclose(operator.gram_times(np.eye(8)) / 2000, np.eye(8), atol=0.1)


def test_transpose_and_sums_over_many_chunks(observed, monkeypatch):
    monkeypatch.setattr(cells_module, "CHUNK_CELLS", 300)
    monkeypatch.setattr(cells_module, "SCATTER_CELLS_PER_COLUMN", 1)
    cells, mask, values = observed
    assert len(cells.chunks) > 2 and len(cells.scatter_chunks) > 2
    table = np.random.default_rng(1).normal(size=(300, 5))
    with use_threads(2):
        transposed, sums = cells.transpose(), cells.sum_by_row(table)
    assert_array_equal(transposed.values, values.T[mask.T])
    assert_array_equal(transposed.indices, np.nonzero(mask.T)[1])
    assert_array_equal(transposed.counts, cells.column_counts())
    assert_allclose(sums, mask @ table)


@SIZES
@pytest.mark.parametrize("panel", [1, 7, 300])
@pytest.mark.parametrize("is_given", [True, False])
def test_the_product_with_the_jacobian(observed, size, panel, is_given):
    cells, mask, values = observed
    rng = np.random.default_rng(size)
    tables = [padded(rng.normal(size=(n, size)), np.float32) for n in (37, 37, 300, 300)]
    rows, row_moves, columns, column_moves = tables
    residuals = cells.values.astype(np.float32)[: cells.size * is_given]
    out = aligned(37, size, np.float32), aligned(300, size, np.float32)
    cursors = cells.indptr[:-1].copy()
    own, weights = weights_of(mask, panel != 1)
    roots = rng.random(37, np.float32), rng.random(300, np.float32)
    sides = (rows, roots[0], row_moves), (columns, roots[1], column_moves)
    given = cells.indptr, cells.indices, residuals, own
    pull_back(given, sides, row_type(rows), panel, (cursors, *out))

    moved = mask * (row_moves @ columns.T + rows @ column_moves.T)
    E = weights * (values * np.outer(*roots) if is_given else moved)
    assert_allclose(out[0], E @ columns, atol=2e-3)
    assert_allclose(out[1], E.T @ rows, atol=2e-3)


@pytest.mark.parametrize("size", [1, 14, 33])
def test_the_passes_of_a_light_sweep(observed, size):
    cells, mask, values = observed
    rng, (own, weights) = np.random.default_rng(size), weights_of(mask, True)
    design, moves = (padded(rng.normal(size=(300, size + 1)), np.float32, size + 2) for _ in "ab")
    rows, centres = (padded(rng.normal(size=(37, size)), np.float32, size + 2) for _ in "ab")
    tables = padded(0.5 + rng.random((6, size)), np.float32, size + 2)
    design[:, size + 1], rows[:, size] = rng.random(300), 1
    kinds, row_weights = np.arange(37, dtype=np.int32) % 3, rng.random(37)
    moved, pulls, bends = rows.copy(), np.zeros_like(design), np.zeros(300)
    given, lines = cells.for_kernels(own), (kinds, tables, centres, row_weights)
    scratch, left = np.empty((2, cells.size), np.float32)
    energy = step_rows(given, design, size, row_type(rows), lines, (scratch, left, moved, pulls))
    column_bends(given, (moved, row_weights, moves), row_type(rows), bends)

    regressors, both = design[:, :size], weights * design[:, size + 1]
    for at, (ridge, scales) in enumerate(tables.reshape(3, 2, -1)[kinds, :, :size]):
        matrix = regressors.T * both[at] @ regressors + np.diag(ridge)
        right = regressors.T * both[at] @ (values[at] - design[:, size]) + centres[at, :size]
        slope = right - matrix @ rows[at, :size]
        krylov = orth(np.column_stack([scales * slope, scales * (matrix @ (scales * slope))]))
        best = krylov @ np.linalg.solve(krylov.T @ matrix @ krylov, krylov.T @ slope)
        assert_allclose(moved[at, :size], rows[at, :size] + best, atol=2e-4)
    errors, weights = values - moved @ design.T, weights * row_weights[:, None]
    assert_allclose(left, errors[mask], atol=2e-4)
    assert_allclose(pulls, (weights * errors).T @ moved, atol=2e-3)
    assert energy == pytest.approx(row_weights @ np.sum(both * errors**2, axis=1), rel=1e-4)
    assert_allclose(bends, np.sum(weights * (moved @ moves.T) ** 2, axis=0), rtol=1e-4)


@pytest.mark.parametrize("is_weighted", [True, False])
def test_the_levels_of_rows(observed, is_weighted):
    cells, mask, values = observed
    own, weights = weights_of(mask, is_weighted)
    columns, rows, sums = np.random.default_rng(0).normal(size=300), np.empty(37), np.zeros(300)
    fit_levels(cells.for_kernels(own), columns, 2.0, (rows, sums))
    expected = np.sum(weights * (values - columns), axis=1) / (weights.sum(axis=1) + 2)
    assert_allclose(rows, expected, atol=1e-6)
    assert_allclose(sums, np.sum(weights * (values - rows[:, None]), axis=0), atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_linked_columns_get_the_first_as_their_parent(seed):
    mask = csr_array(np.random.default_rng(seed).random((150, 200)) < 0.008)
    parents = np.arange(200)
    link_columns(mask.indptr.astype(np.int64), mask.indices.astype(np.int32), parents)
    n_parts, labels = connected_components(mask.T @ mask)
    assert 1 < n_parts < 150
    assert_array_equal(parents, np.unique(labels, return_index=True)[1][labels])


def test_a_step_of_conjugate_gradients():
    rng = np.random.default_rng(0)
    (old, new), (scales, moves) = (rng.random(s, np.float32) for s in ((2, 4, 50), (2, 50)))
    advance(old, np.float32(0.3), np.float32(0.7), (scales, new, moves))
    solution, gradient, direction, product = old
    gradient = gradient - 0.3 * product
    expected = solution + 0.3 * direction, gradient, gradient + 0.7 * direction
    assert_allclose([*new[:3], moves], [*expected, expected[2] * scales], atol=1e-6)
