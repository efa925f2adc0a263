"""Power: leading singular vectors of a sparse matrix on the observed cells."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._kernels.cells import Cells
from .._kernels.residuals import there_and_back
from .._kernels.simd import aligned, padded
from .._kernels.threads import run
from .blocks import Blocks

# Taking this share of the weakest value off all of them makes the unwanted fade sooner.
SHIFT = 0.4

# A block of the matrix: its cells, their float32 values, and the scales of its rows.
Part = tuple[Cells, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Operator:
    """Which matrix: values clipped to a range, with scaled rows and columns.

    A range of one point gives the mask. A ``salt`` other than 0 gives every cell a random sign.
    """

    blocks: Blocks
    column_scales: np.ndarray
    low: float
    high: float
    salt: int = 0

    def gram_times(self, basis: np.ndarray) -> np.ndarray:
        """``A' A basis``."""
        scales = self.column_scales.astype(np.float32)[:, None]
        table = basis * scales
        (product,) = self.blocks.sum(_gram_times, table, self.low, self.high, self.salt)
        return product[:, : basis.shape[1]] * scales


def power(
    operator: Operator, width: int, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield ever better squared singular values, falling, and right singular vectors."""
    basis = rng.random((len(operator.column_scales), width), np.float32) - np.float32(0.5)
    basis *= (operator.column_scales > 0)[:, None]
    basis = basis @ _whitening(basis)[1]
    shift = 0.0
    while basis.shape[1]:
        product = operator.gram_times(basis) - shift * basis
        squares, whitening = _whitening(product)
        values, basis = np.sqrt(squares) + shift, product @ whitening
        yield values, basis
        shift = SHIFT * float(values[-1]) if len(values) else 0.0
    while True:
        yield np.zeros(0), basis


def times(part: Part, table: np.ndarray, low: float, high: float) -> np.ndarray:
    """``A table``, without column scales."""
    return _passes(part, table, low, high, 0, False)[0][:, : table.shape[1]]


def _whitening(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Gram matrix's eigenvalues above rounding, and what makes the vectors orthonormal."""
    values, axes = np.linalg.eigh((vectors.T @ vectors).astype(np.float64))
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1]
    return values[kept], (axes[:, kept] / np.sqrt(values[kept])).astype(np.float32)


def _gram_times(part: Part, table: np.ndarray, low: float, high: float, salt: int) -> tuple:
    return (_passes(part, table, low, high, salt, True)[1],)


def _passes(part: Part, table: np.ndarray, low: float, high: float, salt: int, back: bool) -> tuple:
    cells, values, scales = part
    table, limits = padded(table, np.float32), (np.float32(low), np.float32(high))
    by_row = aligned(cells.n_rows, table.shape[1], np.float32, zero=False)

    def multiply(at: slice) -> np.ndarray:
        by_column = aligned(cells.n_columns if back else 0, table.shape[1], np.float32)
        indptr = cells.indptr[at.start : at.stop + 1]
        scratch = np.empty(cells.counts[at].max(initial=0), np.float32)
        matrix = indptr, cells.indices, values, *limits, salt, scales[at]
        there_and_back(*matrix, table, scratch, by_row[at], by_column)
        return by_column

    first, *others = run(multiply, cells.scatter_chunks if back else cells.chunks)
    for other in others:
        first += other
    return by_row, first
