"""What the mask alone says: whether its lines mix well, and whether they are linked at all."""

from functools import cache, partial

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.coupling import link_columns
from ..data.baseline import row_levels
from ..data.blocks import Block
from ..data.scaling import Scaling

# The mask is examined when the noise variance falls under each of these shares of noise and
# signal. Above the first, as in ratings, the priors hold the regions together.
NOISE_SHARES = (0.4, 1e-3)
# It then mixes poorly if its second eigenvalue is this far from a random mask's towards 1.
POOR_MIXING = (0.3, 0.1)
# Every line also leads anywhere by this many cells, or stray ones would pass for regions.
EXTRA_CELLS = 2.0
# Steps of the random walk that looks for such an eigenvalue. A random start holds this share of
# the usual amount of its vector, or more, 9,999 times in 10,000.
MAX_STEPS, LUCK = 60, 1e-4
# With fewer cells for each line, a component's factors are mostly their prior, which all share.
MIN_CELLS_PER_LINE = 2


class StructureTest:
    """Whether the gaps have a structure. The mask is walked only once the answer matters."""

    def __init__(self, raw: Blocks[RawBlock], scaling: Scaling, rng: np.random.Generator) -> None:
        self._mixes_poorly = cache(partial(mixes_poorly, raw, scaling, rng))

    def has_regions(self) -> bool:
        """Whatever the noise."""
        return self._mixes_poorly(POOR_MIXING[0])

    def matters(self, noise: float, signal: float) -> bool:
        n_under = sum(noise < share * (noise + signal) for share in NOISE_SHARES)
        return n_under > 0 and self._mixes_poorly(POOR_MIXING[n_under - 1])


def mixes_poorly(
    blocks: Blocks[RawBlock], scaling: Scaling, rng: np.random.Generator, margin: float
) -> bool:
    """Whether a walk from column to row to column is slow to forget where it began."""
    counts = scaling.counts
    n_cells, seen = counts.sum(), counts > 0
    per_line = n_cells / np.array([scaling.n_rows, seen.sum()])
    random = min(np.sum(per_line**-0.5) ** 2, 1.0)  # the edge of Marchenko and Pastur
    limit = (random + margin * (1 - random)) * np.prod(per_line / (per_line + EXTRA_CELLS))
    levels = rng.standard_normal(len(counts)) * seen / np.sqrt(np.maximum(counts, 1))
    for _ in range(MAX_STEPS):
        levels -= counts @ levels / n_cells
        _, sums = blocks.sum(row_levels, levels, EXTRA_CELLS, True)
        levels = sums / (counts + EXTRA_CELLS) / limit
        if counts @ levels**2 < LUCK**2:
            return False
    return True


def components(blocks: Blocks[Block], counts: np.ndarray) -> np.ndarray:
    """Number the columns by connected component, from the one with the most cells.

    Stray lines count as the first.
    """
    listed, n_rows = blocks.sum(_forest)
    linked = np.column_stack([np.arange(len(counts)), *listed])
    parents = _parents(np.arange(0, linked.size + 1, linked.shape[1]), linked.ravel(), len(counts))
    n_cells, n_lines = (np.bincount(parents, n) for n in (counts, n_rows + 1))
    own = np.flatnonzero(n_cells >= np.maximum(MIN_CELLS_PER_LINE * n_lines, 1))
    labels = np.zeros(len(n_cells), np.int32)
    labels[own[np.argsort(-n_cells[own], kind="stable")]] = np.arange(len(own))
    return labels[parents]


def _forest(block: Block) -> tuple[list[np.ndarray], np.ndarray]:
    """Each column's parent within the block, and the number of rows that start in it."""
    cells = block.cells
    parents = _parents(cells.indptr, cells.indices, cells.n_columns)
    firsts = cells.indices[cells.indptr[:-1][cells.counts > 0]]
    return [parents], np.bincount(firsts, minlength=cells.n_columns)


def _parents(indptr: np.ndarray, indices: np.ndarray, n_columns: int) -> np.ndarray:
    parents = np.arange(n_columns)
    link_columns(indptr, indices.astype(np.int32, copy=False), parents)
    return parents
