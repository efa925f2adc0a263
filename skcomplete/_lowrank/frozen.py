"""Regress rows on frozen columns: half of every sweep, and all of ``transform``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.cells import NO_WEIGHTS, Cells
from .._kernels.moments import weighted_sums
from .packing import unpack
from .regression import Design, Solved, regress

# Under this noise variance, rounding swamps energies read off the normal equations.
FINE_NOISE = 1e-12


@dataclass(frozen=True)
class Frozen:
    """All that the regression of a row needs. A sweep sends this to every block.

    With the sides swapped, it regresses columns on frozen rows.
    """

    means: np.ndarray
    covariances: np.ndarray | None  # None when too small to matter
    weights: np.ndarray  # 0 for columns that do not anchor
    ridge: np.ndarray
    noise: float
    center: bool
    dtype: type = np.float64
    # Where each column is in `covariances`, if those are of more columns than the others.
    # They are then read in place, which is quicker for a few rows than laying them out.
    lookup: np.ndarray | None = None

    @cached_property
    def design(self) -> Design:
        covariances = self.covariances if self.lookup is None else None
        return Design.of(self.means, covariances, self.weights, self.center, self.dtype)

    @cached_property
    def unweighted(self) -> Design:
        return Design.of(self.means, None, np.ones(len(self.means)), self.center, self.dtype)

    def regress(
        self, cells: Cells, prior_means: np.ndarray, invert: bool, weights: np.ndarray = NO_WEIGHTS
    ) -> Solved:
        solved = regress(self._equations(cells, weights), self.ridge, prior_means, invert)
        if self.noise < FINE_NOISE:
            return solved._replace(energies=self.design.energies(cells, solved.means, weights))
        return solved

    def grams(self, cells: Cells, weights: np.ndarray) -> np.ndarray:
        """Each row's normal matrix, without the ridge."""
        return unpack(self._equations(cells, weights), len(self.ridge))

    def counts(self, cells: Cells) -> np.ndarray:
        """Each row's cells in columns that anchor."""
        if self.weights.all():
            return cells.counts
        return np.diff(np.append(0, np.cumsum(self.weights[cells.indices] > 0))[cells.indptr])

    def _equations(self, cells: Cells, weights: np.ndarray) -> np.ndarray:
        equations = self.design.equations(cells, weights)
        if self.lookup is not None and self.covariances is not None:
            table = np.ascontiguousarray(self.covariances)
            sums = np.zeros((cells.n_rows, table.shape[1]))
            weights = self.weights[cells.indices] * (weights if len(weights) else 1)
            weighted_sums(cells.indptr, self.lookup[cells.indices], weights, table, sums)
            self.design.add_uncertainty(equations, sums)
        return equations
