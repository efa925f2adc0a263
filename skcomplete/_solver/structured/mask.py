"""What the mask alone says: whether its lines mix well, and whether they are linked at all."""

from dataclasses import dataclass

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.coupling import unite, walk
from ..data.blocks import Block
from ..data.scaling import Scaling

# The mask is examined when the noise variance falls under each of these shares of the columns'
# own. Above the first, as in ratings, the priors hold the regions together.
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


class Lookout:
    """Notices a structure in the gaps, once the noise is low enough for it to matter."""

    def __init__(self, blocks: Blocks[Block], scaling: Scaling, rng: np.random.Generator) -> None:
        self.scaling, self.rng = scaling, rng
        self.stages = list(zip(NOISE_SHARES, POOR_MIXING, strict=True))
        counts, sums, squares = blocks.sum(_moments)
        # About the columns' means. It is 1, unless the data was left uncentred or has spikes.
        self.variance = min((squares - np.sum(sums**2 / np.maximum(counts, 1))) / counts.sum(), 1)

    def has_regions(self, blocks: Blocks[Block]) -> bool:
        """Whatever the noise."""
        return mixes_poorly(blocks, self.scaling, POOR_MIXING[0], self.rng)

    def notices(self, blocks: Blocks[Block], noise: float) -> bool:
        """True once at most."""
        margin = None
        while self.stages and noise < self.stages[0][0] * self.variance:
            _, margin = self.stages.pop(0)
        if margin is None or not mixes_poorly(blocks, self.scaling, margin, self.rng):
            return False
        self.stages = []
        return True


def _moments(block: Block) -> tuple[np.ndarray, np.ndarray, float]:
    cells = block.cells
    sums = np.bincount(cells.indices, cells.values, cells.n_columns)
    return cells.column_counts(), sums, float(cells.values @ cells.values)


def mixes_poorly(
    blocks: Blocks[Block], scaling: Scaling, margin: float, rng: np.random.Generator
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
        levels = blocks.sum(_walk, levels) / (counts + EXTRA_CELLS) / limit
        if counts @ levels**2 < LUCK**2:
            return False
    return True


def _walk(block: Block, levels: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(levels))
    walk(block.observed.indptr, block.observed.indices, levels, EXTRA_CELLS, sums)
    return sums


@dataclass(frozen=True)
class _Forest:
    parents: np.ndarray
    n_rows: np.ndarray  # that start in each column

    def __add__(self, other: "_Forest") -> "_Forest":
        parents, n_columns = self.parents.copy(), len(self.parents)
        pairs = np.column_stack([np.arange(n_columns), other.parents]).astype(np.int32)
        unite(2 * np.arange(n_columns + 1), pairs.ravel(), parents)
        return _Forest(parents, self.n_rows + other.n_rows)


def components(blocks: Blocks[Block], counts: np.ndarray) -> np.ndarray:
    """Number the columns by connected component, from the one with the most cells.

    Stray lines count as the first.
    """
    forest = blocks.sum(_forest)
    n_cells, n_lines = (np.bincount(forest.parents, n) for n in (counts, forest.n_rows + 1))
    own = np.flatnonzero(n_cells >= np.maximum(MIN_CELLS_PER_LINE * n_lines, 1))
    labels = np.zeros(len(n_cells), np.int32)
    labels[own[np.argsort(-n_cells[own], kind="stable")]] = np.arange(len(own))
    return labels[forest.parents]


def _forest(block: Block) -> _Forest:
    cells = block.cells
    parents = np.arange(cells.n_columns)
    unite(cells.indptr, cells.indices, parents)
    firsts = cells.indices[cells.indptr[:-1][cells.counts > 0]]
    return _Forest(parents, np.bincount(firsts, minlength=cells.n_columns))
