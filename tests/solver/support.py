"""What the solver's tests share."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from skcomplete._kernels.blocks import LocalBlocks
from skcomplete._kernels.cells import Cells
from skcomplete._solver import Settings
from skcomplete._solver.data.scaling import choose_scaling, prepare
from skcomplete._solver.history import History, Watchers
from skcomplete._solver.trial import Trial

# What holds on any seed is tried on one by `make test`, and on ten more by `make test-slow`.
SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 11))]
)


def cells_of(X):
    matrix = csr_array((X[~np.isnan(X)], np.nonzero(~np.isnan(X))), X.shape)
    return Cells(matrix.indptr, matrix.indices, matrix.data, X.shape[1])


def started(X, **settings):
    """A trial with offsets fitted and no direction yet."""
    raw, settings = LocalBlocks.from_cells(cells_of(X)), Settings(scale=False, **settings)
    scaling = choose_scaling(raw, settings)
    blocks, rng = raw.map(prepare, scaling.units), np.random.default_rng(0)
    trial = Trial(blocks, scaling, settings, rng, History(Watchers()))
    trial.fit_offsets()
    return trial
