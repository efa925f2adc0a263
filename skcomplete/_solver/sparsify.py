"""Sparsify: set aside lines by their count of large residuals; ignore the isolated ones."""

from dataclasses import replace

import numpy as np

from .blocks import Block
from .filter import Kept, peel
from .residuals import Residuals, Tally

# A line is crowded with large residuals from this many, and this share of its cells.
CROWD, CROWD_SHARE = 2, 0.2


def sparsify(residuals: Residuals, alpha: float, rank: int) -> Kept:
    def crowding(lines: Tally, kept: np.ndarray) -> np.ndarray:
        share = lines.large / np.maximum(lines.counts, 1)
        # A line with few cells may be the victim of one that it crosses.
        judged = lines.counts >= 2 * (rank + 1)
        return np.where(judged & (lines.large >= CROWD) & (share > CROWD_SHARE), share, 0.0)

    return peel(residuals, alpha, crowding)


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
