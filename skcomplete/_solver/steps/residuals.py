"""The residual of a fit, held beside the blocks for as long as a step needs it."""

import numpy as np

from ..._kernels.blocks import Blocks
from ..._lowrank.frozen import Frozen
from ..data.blocks import Block, Residual
from ..fit import Fit


def residuals(fit: Fit) -> Blocks[Residual]:
    """Those that the last pass has left, or else new ones."""
    ones = np.ones(len(fit.columns.means))
    return fit.residuals or fit.blocks.map(residual, residual_columns(fit, ones))


def residual_columns(fit: Fit, weights: np.ndarray) -> Frozen:
    """For `residual`, which is times the root of these weights, and of each cell's own share."""
    ridge, means = np.zeros((0, 0)), fit.columns.means
    return Frozen(means, None, weights, ridge, fit.noise, fit.center, fit.dtype)


def residual(block: Block, columns: Frozen) -> Residual:
    return Residual(block, columns.design.residuals(block.cells, block.means))
