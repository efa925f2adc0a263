"""Regress rows on frozen columns: half of every sweep, and all of ``transform``.

A row's weight scales its noise and its prior together (a multivariate t), so it does
not change the row's own estimate, only how much the row counts for the columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.cells import Cells
from .regression import Crossing, Solved, regress

# Under this noise variance, rounding swamps energies read off the normal equations.
FINE_NOISE = 1e-12


@dataclass(frozen=True)
class FrozenColumns:
    """All that the regression of a row needs. A sweep sends this to every block."""

    means: np.ndarray
    covariances: np.ndarray | None  # None when too small to matter
    weights: np.ndarray  # 0 for columns that do not anchor
    ridge: np.ndarray
    noise: float
    center: bool
    dtype: type = np.float64

    @cached_property
    def crossing(self) -> Crossing:
        return Crossing.of(self.means, self.covariances, self.weights, self.center, self.dtype)

    @cached_property
    def unweighted(self) -> Crossing:
        return Crossing.of(self.means, None, np.ones(len(self.means)), self.center, self.dtype)

    def regress(self, cells: Cells, at: slice, prior_means: np.ndarray, invert: bool) -> Solved:
        solved = regress(self.crossing.equations(cells, at), self.ridge, prior_means, invert)
        if self.noise < FINE_NOISE:
            return solved._replace(energies=self.crossing.energies(cells, at, solved.means))
        return solved

    def counts(self, cells: Cells) -> np.ndarray:
        """Each row's cells in columns that anchor."""
        if self.weights.all():
            return cells.counts
        return cells.keep((self.weights > 0)[cells.indices]).counts
