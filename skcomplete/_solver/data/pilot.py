"""A sample of the rows of a large matrix, on which its columns are nearly found."""

from operator import attrgetter

import numpy as np

from ..._kernels.blocks import BLOCK_CELLS_PER_COLUMN, Blocks, block_cells
from .blocks import Block
from .scaling import Scaling

# A sample that leaves every column this many cells is ample: it shows what the whole would.
CELLS_PER_COLUMN = 4000
# A sample pays only if it takes at most this share of the cells. It also has to fit in a block.
MAX_SHARE = 0.25
# The thinnest sample determines no more directions. Near that limit a fit is slow.
MAX_PILOT_RANK = BLOCK_CELLS_PER_COLUMN // 2


def pilot_sample(
    blocks: Blocks[Block], scaling: Scaling, rng: np.random.Generator
) -> tuple[np.ndarray, bool] | None:
    """Rising rows, and whether they are ample. If not, they are the longest, which say the most."""
    (n_rows, n_columns), fewest = blocks.shape, scaling.counts[scaling.counts > 0].min()
    share, room = CELLS_PER_COLUMN / fewest, block_cells(n_columns)
    if share <= min(MAX_SHARE, room / blocks.size):
        return np.sort(rng.choice(n_rows, round(share * n_rows), replace=False)), True
    if room > MAX_SHARE * blocks.size:
        return None
    counts = np.concatenate(blocks.collect(attrgetter("cells.counts")))
    order = np.argsort(rng.random(n_rows) - counts)  # ties fall at random
    return np.sort(order[np.cumsum(counts[order]) <= room]), False
