"""Sparsify: set aside lines by their count of large residuals; ignore the isolated ones."""

from dataclasses import replace

import numpy as np

from .blocks import Block, Blocks
from .filter import Kept, peel
from .residuals import Residuals, Tally

# A line is crowded with large residuals from this many, and this share of its cells.
CROWD, CROWD_SHARE = 2, 0.2
# In units of the data's typical size.
HUGE = 30.0


def sparsify(residuals: Residuals, alpha: float, rank: int) -> Kept:
    def crowding(lines: Tally, kept: np.ndarray) -> np.ndarray:
        share = lines.large / np.maximum(lines.counts, 1)
        # A line with few cells may be the victim of one that it crosses.
        judged = lines.counts >= 2 * (rank + 1)
        return np.where(judged & (lines.large >= CROWD) & (share > CROWD_SHARE), share, 0.0)

    return peel(residuals, alpha, crowding)


def without_spikes(blocks: Blocks, counts: np.ndarray) -> Blocks:
    """Leave out the isolated huge values, for the sweeps that come before any residual."""
    (n_huge,) = blocks.sum(_count_huge)
    return blocks.map(_drop_huge, n_huge <= CROWD_SHARE * counts) if n_huge.any() else blocks


def _count_huge(block: Block) -> tuple:
    cells = block.cells
    return (np.bincount(cells.indices[np.abs(cells.values) > HUGE], minlength=cells.n_columns),)


def _drop_huge(block: Block, columns: np.ndarray) -> Block:
    cells = block.cells
    huge = np.flatnonzero(np.abs(cells.values) > HUGE)
    huge = huge[columns[cells.indices[huge]]]
    rows = cells.rows_of(huge)
    isolated = np.bincount(rows)[rows] <= np.maximum(CROWD_SHARE * cells.counts[rows], 1)
    everything = Kept(np.ones(block.span.stop, bool), np.ones(cells.n_columns, bool))
    return anchored_block(block, {block.first_row: huge[isolated]}, everything)


def anchored_block(block: Block, ignored: dict[int, np.ndarray], anchors: Kept) -> Block:
    """The block as Complete sees it: without its ignored cells, and with anchors marked."""
    cells, by_column = block.cells, block.by_column
    keep = np.repeat(anchors.rows[block.span], cells.counts)
    keep[ignored[block.first_row] if cells.size else []] = False
    if not keep.all():
        cells = cells.keep(keep)
        by_column = cells.transpose()
    aside = by_column.positions(np.flatnonzero(~anchors.columns))
    counts = cells.counts - np.bincount(by_column.indices[aside], minlength=cells.n_rows)
    return replace(block, cells=cells, by_column=by_column, anchors=counts > 0, counts=counts)
