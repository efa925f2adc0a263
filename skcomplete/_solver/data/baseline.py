"""The baseline that a fit has to beat: row and column means, each shrunk as far as suits them."""

from functools import reduce

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock, add_sums
from ..._kernels.cells import NO_WEIGHTS
from ..._kernels.compiling import Arrays
from ..._kernels.coupling import fit_levels
from ..._kernels.threads import run
from .blocks import Block
from .hidden import Hidden

# Rows and columns are fitted in turn so many times.
N_ROUNDS = 3


def baseline_errors(blocks: Blocks[Block], hidden: Hidden) -> np.ndarray:
    """Each side's ridge is learned by expectation maximisation, for noise of the data's size."""
    listed, counts = blocks.sum(_weights)
    row_counts, columns, row_ridge, ridge, mean = np.concatenate(listed), 0 * counts, 1.0, 1.0, 0.0
    for _ in range(N_ROUNDS):
        listed, sums = blocks.sum(row_levels, columns, row_ridge)
        rows, columns = np.concatenate(listed), (sums + ridge * mean) / (counts + ridge)
        shift, row_ridge = _prior(rows, row_counts, row_ridge)
        rows, columns = rows - shift * (row_counts > 0), columns + shift
        mean, ridge = _prior(columns, counts, ridge)
    return hidden.values - rows[hidden.rows] - columns[hidden.columns]


def _prior(levels: np.ndarray, counts: np.ndarray, ridge: float) -> tuple[float, float]:
    levels, counts = levels[counts > 0], counts[counts > 0]
    return levels.mean(), 1 / (levels.var() + np.mean(1 / (counts + ridge)))


def _weights(block: Block) -> tuple[list[np.ndarray], np.ndarray]:
    cells = block.cells
    if len(cells.weights) == 0:
        return [cells.counts], cells.column_counts().astype(float)
    matrix = cells.matrix(cells.weights.astype(float))
    return [matrix.sum(axis=1)], matrix.sum(axis=0)


def row_levels(
    block: RawBlock, columns: np.ndarray, ridge: float, of_mask: bool = False
) -> tuple[list[np.ndarray], np.ndarray]:
    """`fit_levels` for a block, or for its mask filled with zeros."""
    cells = block.cells
    given = (np.empty(0), NO_WEIGHTS) if of_mask else cells.for_kernels(cells.weights)[2:]

    def of(span: tuple[slice, Arrays]) -> tuple[list[np.ndarray], np.ndarray]:
        rows, sums = np.empty(span[0].stop - span[0].start), np.zeros(len(columns))
        fit_levels(span[1], columns.copy(), ridge, (rows, sums))
        return [] if of_mask else [rows], sums

    return reduce(add_sums, run(of, cells.runs(*given)))
