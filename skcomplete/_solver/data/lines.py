"""Fetch the cells of a few rows or columns from the blocks."""

from dataclasses import replace

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.cells import Cells, stack
from .blocks import Block

ROWS, COLUMNS = 0, 1


def fetch(blocks: Blocks[Block], side: int, lines: np.ndarray) -> Cells:
    """These lines, in rising order, each with its cells in all the lines that it crosses."""
    parts = blocks.sum(_take, side, lines)
    if len(parts) == 1:
        return parts[0][1]
    owners = np.concatenate([part.cell_rows() + (side == ROWS) * first for first, part in parts])
    indices = np.concatenate([part.indices + (side == COLUMNS) * first for first, part in parts])
    joined, order = stack([part for _, part in parts]), np.argsort(owners, kind="stable")
    indptr = np.searchsorted(owners[order], np.arange(len(lines) + 1))
    return replace(joined, indices=indices, n_columns=blocks.shape[1 - side]).at(indptr, order)


def _take(block: Block, side: int, lines: np.ndarray) -> list[tuple[int, Cells]]:
    """The block's parts of the lines, and where each starts along the rows of the whole."""
    if side == COLUMNS:
        return [(block.first_row + t.rows.start, t.by_column().take(lines)) for t in block.tiles]
    first, last = np.searchsorted(lines, [block.span.start, block.span.stop])
    return [(int(first), block.cells.take(lines[first:last] - block.first_row))]


def line_counts(blocks: Blocks[Block]) -> list[np.ndarray]:
    """The effective number of cells in each row, and in each column."""
    by_row, by_column = blocks.sum(_counts)
    return [np.concatenate(by_row), by_column]


def _counts(block: Block) -> tuple[list[np.ndarray], np.ndarray]:
    return [block.cells.effective_counts], block.cells.effective_column_counts()
