"""What the solver's tests share."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from skcomplete._kernels.blocks import LocalBlocks
from skcomplete._kernels.cells import Cells
from skcomplete._solver import Settings
from skcomplete._solver.data.hidden import prepare
from skcomplete._solver.data.scaling import choose_scaling
from skcomplete._solver.loop import offsets
from skcomplete._solver.problem import Problem, Progress
from skcomplete._solver.steps.rank import Directions, grow

# What holds on any seed is tried on one by `make test`, and on ten more by `make test-slow`.
SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 11))]
)


def cells_of(X):
    matrix = csr_array((X[~np.isnan(X)], np.nonzero(~np.isnan(X))), X.shape)
    return Cells(matrix.indptr, matrix.indices, matrix.data, X.shape[1])


def started(X, factors=None, **settings):
    """A problem with no hidden cells, its settings, and a fit of offsets and any given factors."""
    raw, settings = LocalBlocks.from_cells(cells_of(X)), Settings(scale=False, **settings)
    scaling, rng = choose_scaling(raw, settings), np.random.default_rng(0)
    problem = Problem(raw, prepare(raw, scaling.units, 0, rng)[0], scaling, rng, Progress(500))
    fit = offsets(problem, settings)
    if factors is not None:
        rank = factors.shape[1]
        fit = grow(fit, Directions(factors, np.full(rank, 0.3), rank), rank, rank)
    return problem, settings, fit


def cut_small(monkeypatch, n_cells, tile_rows=20):
    """Make blocks of about so many cells, each of several tiles."""
    monkeypatch.setattr("skcomplete._kernels.blocks.BLOCK_CELLS", n_cells)
    monkeypatch.setattr("skcomplete._kernels.blocks.BLOCK_CELLS_PER_COLUMN", 1)
    monkeypatch.setattr("skcomplete._solver.data.blocks.TILE_ROWS", tile_rows)
    monkeypatch.setattr("skcomplete._solver.data.blocks.TILE_CELLS_PER_COLUMN", 1)
