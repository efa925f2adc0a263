"""A fitted model, as plain arrays in the solver's units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._kernels.cells import Cells
from .regression import regressors
from .units import MIN_RESIDUAL, Units


class _PerLine:
    """Every field is an array with one entry for each line."""

    def take(self, positions: Any) -> Self:
        return type(self)(**{name: array[positions] for name, array in vars(self).items()})


@dataclass
class Rows(_PerLine):
    means: np.ndarray  # (offset, factors)
    covariances: np.ndarray  # packed, float32; no columns unless they were asked for
    weights: np.ndarray
    trusted: np.ndarray
    pieces: np.ndarray
    draws: np.ndarray  # how the row responds to each of the columns' draws

    @property
    def factors(self) -> np.ndarray:
        return self.means[:, 1:]


@dataclass
class Columns(_PerLine):
    means: np.ndarray  # (offset, factors)
    covariances: np.ndarray  # packed; float32 if the data is noisy
    weights: np.ndarray
    centres: np.ndarray  # value = centre + scale * what the solver sees
    scales: np.ndarray
    pulls: np.ndarray  # what observing the column adds to a row's prior mean
    prior_means: np.ndarray
    patterned: np.ndarray  # whether that prior mean knows the column's pattern
    support: np.ndarray  # not set aside
    trusted: np.ndarray  # fitting, and determined by its cells
    pieces: np.ndarray  # lines of different pieces have factors in different bases
    draws: np.ndarray  # columns by draws by parameters: moves made together; if links are weak
    lifted: np.ndarray  # whether the baseline adds the row's offset

    @property
    def units(self) -> Units:
        return Units(self.centres, self.scales)


@dataclass
class ColumnModel:
    """What the sweeps learned: enough to regress a row, not yet to judge it."""

    columns: Columns
    average_column: Columns  # one line: what is known of a column with no cells
    row_ridge: np.ndarray
    column_ridge: np.ndarray
    row_coefficients: np.ndarray  # of the constant and the log count
    row_effects: np.ndarray  # the same of the caller's features, if the prior has any
    count_terms: np.ndarray
    column_moments: np.ndarray  # the mean of w w' over the cells, for w = (1, factors)
    noise: float
    row_t_dof: float
    point_estimates: bool  # the columns' uncertainty is too small to matter to rows
    center: bool
    partial: bool
    beta: float
    outlier_limit: float  # the squared residual from which a typical line's cell loses weight
    weighted: bool  # whether rows' weights count in a column's regression, or only in the std
    value_range: tuple[float, float] | None
    noise_std: float
    spectrum: np.ndarray  # the root mean square that each direction adds to a cell
    noise_level: float  # the same for a direction fitted to pure noise
    signal: float  # the variance that all directions explain, in the solver's units

    @property
    def is_exact(self) -> bool:
        return bool(self.noise < MIN_RESIDUAL**2)

    @property
    def rank(self) -> int:
        return self.columns.means.shape[1] - 1

    @property
    def n_columns(self) -> int:
        return len(self.columns.means)

    @property
    def components(self) -> np.ndarray:
        return self.columns.means[:, 1:].T * self.columns.scales

    def factorization(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Two thin matrices whose product is the estimate, in the solver's units."""
        means = self.columns.means
        left = np.column_stack([rows.means, np.ones(len(rows.means))])
        return left, np.column_stack([regressors(means, True), means[:, 0]])


@dataclass
class Model(ColumnModel):
    """With what the rows of the fit showed."""

    average_row: Rows  # one line: what is known of a row with no cells
    # The mean parameters of each piece's lines.
    piece_rows: np.ndarray
    piece_columns: np.ndarray
    misfit_limit: float  # rows that fit worse are not trusted


def count_feature(counts: np.ndarray, terms: np.ndarray) -> np.ndarray:
    low, high, mean, spread = terms
    return (np.log1p(counts).clip(low, high) - mean) / spread


def row_scales(cells: Cells) -> np.ndarray:
    """What the sum of a row's loadings is multiplied by."""
    return 1 / np.sqrt(np.maximum(cells.counts, 1))
