"""Regress rows on frozen columns: half of every sweep, and all of ``transform``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.cells import NO_WEIGHTS, Cells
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

    @cached_property
    def design(self) -> Design:
        return Design.of(self.means, self.covariances, self.weights, self.center, self.dtype)

    def regress(
        self, cells: Cells, prior_means: np.ndarray, invert: bool, weights: np.ndarray = NO_WEIGHTS
    ) -> Solved:
        solved = regress(self.design.equations(cells, weights), self.ridge, prior_means, invert)
        if self.noise < FINE_NOISE:
            return solved._replace(energies=self.design.energies(cells, solved.means, weights))
        return solved

    def grams(self, cells: Cells, weights: np.ndarray) -> np.ndarray:
        """Each row's normal matrix, without the ridge."""
        return unpack(self.design.equations(cells, weights), len(self.ridge))

    def counts(self, cells: Cells) -> np.ndarray:
        """Each row's cells in columns that anchor."""
        if self.weights.all():
            return cells.counts
        return np.diff(np.append(0, np.cumsum(self.weights[cells.indices] > 0))[cells.indptr])
