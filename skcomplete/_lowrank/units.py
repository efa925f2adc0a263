"""The affine map of each column, between the caller's units and the solver's."""

from typing import NamedTuple

import numpy as np

from .._kernels.cells import Cells

# Squares of values beyond this many typical sizes overflow in the normal equations.
MAX_VALUE = 1e100
# Residuals under this share of the data's size are rounding, whatever the noise.
MIN_RESIDUAL = 1e-8
# The square of float64's rounding.
MIN_NOISE = 1e-32
# In a float32 sum, less than this share of the largest term is rounding.
COARSE_ROUNDING = 1e-6
# Stands in for 0 under a division. Its square can still be inverted.
TINY = 1e-100


class Units(NamedTuple):
    """``value = centre + scale * what the solver sees``, for each column."""

    centres: np.ndarray
    scales: np.ndarray

    def to_solver(self, values: np.ndarray, columns: np.ndarray | int) -> np.ndarray:
        """Convert values that stand in these columns."""
        result = np.subtract(values, self.centres[columns], dtype=np.float64)
        result /= self.scales[columns]
        return result

    def rescale(self, cells: Cells) -> Cells:
        """The cells in the solver's units."""
        alike = cells.size > len(self.scales) and not any(map(np.ptp, self))  # saves two gathers
        return cells.with_values(self.to_solver(cells.values, 0 if alike else cells.indices))

    def to_caller(self, values: np.ndarray, constant: int | slice = slice(None)) -> np.ndarray:
        """Convert whole rows, in place.

        Terms that are yet to be mixed into rows convert too, if the ``constant`` one has weight 1.
        """
        values *= self.scales
        values[constant] += self.centres
        return values
