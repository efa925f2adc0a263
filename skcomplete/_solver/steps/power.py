"""Power, Descent's subroutine: leading singular vectors of a sparse matrix, by block iteration."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.cells import Cells
from ..._kernels.residuals import there_and_back
from ..._kernels.simd import aligned, padded
from ..._kernels.threads import run
from ..._lowrank.units import COARSE_ROUNDING

# The vectors are only a start, which Complete refines.
POWER_STEPS = 4
# Counts are raised by this share of their mean, or lines with few cells would dominate.
COUNT_RIDGE = 0.5


class Part(NamedTuple):
    """A block of the matrix."""

    cells: Cells
    values: np.ndarray  # float32, in place of the cells' own
    row_scales: np.ndarray

    @classmethod
    def of_mask(cls, cells: Cells, row_scales: np.ndarray) -> "Part":
        """With values that are to be clipped to 1. Untouched zeros take no memory."""
        return cls(cells, np.zeros(cells.size, np.float32), row_scales)


class Leading(NamedTuple):
    values: np.ndarray  # squared singular values, falling
    vectors: np.ndarray  # right singular vectors


@dataclass(frozen=True)
class Operator:
    """Which matrix: values clipped to a range, with scaled rows and columns.

    A range of one point gives the mask. A ``salt`` other than 0 gives every cell a random sign.
    """

    blocks: Blocks[Part]
    column_scales: np.ndarray
    low: float
    high: float
    salt: int = 0

    def gram_times(self, basis: np.ndarray) -> np.ndarray:
        """``A' A basis``."""
        scales = self.column_scales.astype(np.float32)[:, None]
        product = self.blocks.sum(_gram_times, basis * scales, self.low, self.high, self.salt)
        return product[:, : basis.shape[1]] * scales


def power(operator: Operator, width: int, rng: np.random.Generator) -> Leading:
    basis = rng.random((len(operator.column_scales), width), np.float32) - np.float32(0.5)
    basis *= (operator.column_scales > 0)[:, None]
    leading = _orthonormal(basis)
    for _ in range(POWER_STEPS):
        if len(leading.values):
            leading = _orthonormal(operator.gram_times(leading.vectors))
    return leading


def times(part: Part, table: np.ndarray, low: float, high: float) -> np.ndarray:
    """``A table``, without column scales."""
    return _passes(part, table, low, high, 0, False)[0][:, : table.shape[1]]


def count_scales(counts: np.ndarray) -> np.ndarray:
    """One over the root of each line's raised count; 0 for lines without cells."""
    mean = counts.sum() / max(np.count_nonzero(counts), 1)
    return ((counts > 0) / np.sqrt(np.maximum(counts + COUNT_RIDGE * mean, 1))).astype(np.float32)


def _orthonormal(vectors: np.ndarray) -> Leading:
    """Their singular values above rounding, and their left singular vectors."""
    squares, axes = np.linalg.eigh((vectors.T @ vectors).astype(np.float64))
    kept = np.flatnonzero(squares > COARSE_ROUNDING * squares[-1])[::-1]
    values = np.sqrt(squares[kept])
    return Leading(values, vectors @ (axes[:, kept] / values).astype(np.float32))


def _gram_times(part: Part, table: np.ndarray, low: float, high: float, salt: int) -> np.ndarray:
    return _passes(part, table, low, high, salt, True)[1]


def _passes(
    part: Part, table: np.ndarray, low: float, high: float, salt: int, back: bool
) -> tuple[np.ndarray, np.ndarray]:
    """``A table``, and if ``back``, ``A'`` times that."""
    cells, values, scales = part
    table, limits = padded(table, np.float32), np.array([low, high], np.float32)
    by_row = aligned(cells.n_rows, table.shape[1], np.float32, zero=False)

    def multiply(at: slice) -> np.ndarray:
        by_column = aligned(cells.n_columns if back else 0, table.shape[1], np.float32)
        indptr = cells.indptr[at.start : at.stop + 1]
        scratch = np.empty(cells.counts[at].max(initial=0), np.float32)
        matrix = indptr, cells.indices, values, scales[at], limits
        there_and_back(matrix, salt, table, (scratch, by_row[at], by_column))
        return by_column

    first, *others = run(multiply, cells.scatter_chunks if back else cells.chunks)
    for other in others:
        first += other
    return by_row, first
