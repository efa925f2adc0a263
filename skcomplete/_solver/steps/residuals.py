"""The residual of a fit, held beside the blocks for as long as a step needs it."""

from typing import NamedTuple

import numpy as np

from ..._lowrank.frozen import Frozen
from ..data.blocks import Block
from ..fit import Fit


class Residual(NamedTuple):
    block: Block
    values: np.ndarray  # float32

    def spans(self) -> list[tuple[slice, tuple[np.ndarray, ...]]]:
        """Runs of rows that each have sums for the columns, with their cells and residuals."""
        cells = self.block.cells
        arrays = cells.indices, self.values, cells.weights
        return [
            (at, (cells.indptr[at.start : at.stop + 1], *arrays)) for at in cells.scatter_chunks
        ]


def residual_columns(fit: Fit, weights: np.ndarray) -> Frozen:
    """For `residual`, which is times the root of these weights, and of each cell's own share."""
    ridge, means = np.zeros((0, 0)), fit.columns.means
    return Frozen(means, None, weights, ridge, fit.noise, fit.center, fit.dtype)


def residual(block: Block, columns: Frozen) -> Residual:
    return Residual(block, columns.design.residuals(block.cells, block.means))
