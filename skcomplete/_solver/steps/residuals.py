"""The residual of a fit, held beside the blocks for as long as a step needs it."""

from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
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


def residuals(fit: Fit, column_weights: np.ndarray) -> Blocks[Residual]:
    """Each is times the root of its column's weight, and of its own share."""
    ridge, means = np.zeros((0, 0)), fit.columns.means
    columns = Frozen(means, None, column_weights, ridge, fit.noise, fit.center, fit.dtype)
    return fit.blocks.map(_residual, fit.rows.means, columns)


def _residual(block: Block, rows: np.ndarray, columns: Frozen) -> Residual:
    return Residual(block, columns.design.residuals(block.cells, rows[block.span]))
