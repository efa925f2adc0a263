"""One half-step, the same for rows and columns: a ridge regression for every line.

A line's parameters are ``(offset, factors)``. It is regressed on ``(1, factors)`` of
the lines that it crosses, after their offsets are taken off the values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.cells import NO_WEIGHTS, Cells
from .._kernels.moments import direct_equations, pack_moments, table_equations
from .._kernels.residuals import cell_residuals
from .._kernels.simd import VECTOR_BYTES, aligned
from .._kernels.solve import solve_lines
from .._kernels.threads import run
from .packing import pack, pack_for_trace, packed_size

# Pivots under this share of their diagonal entry are mostly rounding error.
MIN_PIVOT = {4: 1e-5, 8: 1e-13}
# Cells gathered at a time by the direct kernel; the next ones are fetched meanwhile.
BATCH = 32
# Packed entries in a chunk of lines that one thread solves, and what a line costs beside them.
CHUNK_ENTRIES, LINE_ENTRIES = 300_000, 20


@dataclass(frozen=True)
class Design:
    """The lines that others are regressed on, laid out for the kernels.

    With a ``table`` of second moments their uncertainty counts, as variational Bayes
    has it. Without one, their means are taken as exact.
    """

    matrix: np.ndarray  # (1, factors, offset, 1), times the root of the line's weight
    table: np.ndarray | None
    size: int
    center: bool

    @classmethod
    def empty(cls, n_lines: int, size: int, center: bool, dtype: type, uncertain: bool) -> "Design":
        table = aligned(n_lines, packed_size(size + 1), dtype, zero=False) if uncertain else None
        return cls(aligned(n_lines, size + 2, dtype), table, size, center)

    @classmethod
    def of(
        cls,
        means: np.ndarray,
        covariances: np.ndarray | None,
        weights: np.ndarray,
        center: bool,
        dtype: type = np.float64,
    ) -> "Design":
        design = cls.empty(len(means), means.shape[1], center, dtype, covariances is not None)

        def fill(at: slice) -> None:
            spread = None if covariances is None else covariances[at]
            design.span(at).fill(means[at], weights[at], spread, weights[at])

        run(fill, line_chunks(len(means), 1 if covariances is None else means.shape[1]))
        return design

    def span(self, at: slice) -> "Design":
        """A view of consecutive lines."""
        table = None if self.table is None else self.table[at]
        return Design(self.matrix[at], table, self.size, self.center)

    def fill(
        self, means: np.ndarray, weights: np.ndarray, spreads: np.ndarray | None, scales: np.ndarray
    ) -> None:
        """Lay out the lines, whose weight times covariance is ``scales * spreads``."""
        design, size, roots = self.matrix, self.size, np.sqrt(weights)
        np.multiply(means, roots[:, None], out=design[:, :size], casting="same_kind")
        design[:, size] = design[:, 0]
        design[:, 0] = roots * self.center
        design[:, size + 1] = roots
        if self.table is not None and spreads is not None:
            spreads = np.ascontiguousarray(spreads, design.dtype)
            scales = scales.astype(design.dtype)
            pack_moments((design, spreads, scales), float(self.center), size, self.table)

    def equations(
        self, cells: Cells, weights: np.ndarray = NO_WEIGHTS, out: np.ndarray | None = None
    ) -> np.ndarray:
        """The packed normal equations of the rows of ``cells``, added to ``out`` if given."""
        design, size = self.matrix, self.size
        if out is None:
            out = aligned(cells.n_rows, packed_size(size + 1), design.dtype)
        width, lines = design.shape[1], cells.for_kernels(weights)
        if self.table is None:
            scratch = aligned(width + BATCH, width, design.dtype, zero=False)
            direct_equations(lines, design, size, (scratch, out))
        else:
            table_equations(lines, (design, self.table), size, (np.empty(width, design.dtype), out))
        return out

    def energies(
        self, cells: Cells, means: np.ndarray, weights: np.ndarray, out: np.ndarray = NO_WEIGHTS
    ) -> np.ndarray:
        """Each row's weighted squared residuals; ``out`` gets the residuals, unless it is empty."""
        own = np.zeros((len(means), self.matrix.shape[1]), self.matrix.dtype)
        own[:, : self.size], own[:, self.size] = means, 1
        energies, lines = np.empty(len(means)), cells.for_kernels(weights)
        cell_residuals(lines, (self.matrix, own), self.size, (out, energies))
        return energies

    def residuals(self, cells: Cells, means: np.ndarray) -> np.ndarray:
        """In float32, each times the root of its column's weight and of its own share."""
        out = np.empty(cells.size, np.float32)

        def fill(at: slice) -> None:
            own = out[cells.indptr[at.start] : cells.indptr[at.stop]]
            self.energies(cells.span(at), means[at], NO_WEIGHTS, own)

        run(fill, cells.chunks)
        return out * np.sqrt(cells.shares) if len(cells.weights) else out


class Solved(NamedTuple):
    """The regressions of some lines."""

    means: np.ndarray
    moved: np.ndarray  # from the prior means
    inverses: np.ndarray | None  # of gram + strength * ridge, packed
    strengths: np.ndarray
    energies: np.ndarray  # weighted squared residuals, the crossing lines' uncertainty included
    penalties: np.ndarray  # what the ridge adds to them

    def effective_dof(self, ridge: np.ndarray, counts: np.ndarray, center: bool) -> np.ndarray:
        """The degrees of freedom that each line took from its cells."""
        if self.inverses is None:
            return np.minimum(counts, len(ridge) - (not center))
        held = self.inverses @ pack_for_trace(ridge).astype(self.inverses.dtype)
        return np.clip(len(ridge) - self.strengths * held, 0, counts)


def regress(
    equations: np.ndarray,
    ridge: np.ndarray,
    prior_means: np.ndarray,
    invert: bool,
    strengths: np.ndarray | None = None,
) -> Solved:
    """Solve every line's equations under the penalty ``strength * (z - m)' ridge (z - m)``."""
    (n_lines, size), dtype = prior_means.shape, equations.dtype
    means, minima = np.array(prior_means, np.float64, order="C"), np.empty(n_lines)
    strengths = np.ones(n_lines) if strengths is None else strengths.astype(np.float64)
    inverses = np.empty((n_lines, packed_size(size) if invert else 0), dtype)
    scratch = aligned(3 * (size + 2) ** 2, VECTOR_BYTES // dtype.itemsize, dtype, zero=False)
    pivot, packed = MIN_PIVOT[dtype.itemsize], pack(ridge).astype(dtype)
    solve_lines(equations, packed, pivot, (scratch, strengths, means, inverses, minima))
    moved = means - prior_means
    penalties = np.einsum("ij,ij->i", moved @ ridge, moved)
    energies = np.maximum(minima - strengths * penalties, 0)
    return Solved(means, moved, inverses if invert else None, strengths, energies, penalties)


def regressors(means: np.ndarray, center: bool) -> np.ndarray:
    """``(1, factors)`` of some lines; without offsets, ``(0, factors)``."""
    result = means.copy()
    result[:, 0] = center
    return result


def line_chunks(n_lines: int, size: int) -> list[slice]:
    """Runs of lines for work that depends on their number alone."""
    n_chunks = n_lines * (packed_size(size + 1) + LINE_ENTRIES) // CHUNK_ENTRIES
    n_chunks = max(1, min(n_chunks + n_chunks % 2, n_lines))
    return [slice(n_lines * k // n_chunks, n_lines * (k + 1) // n_chunks) for k in range(n_chunks)]
