"""A fitted model, as plain arrays in the solver's units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


class _PerLine:
    """Every field is an array with one entry for each line."""

    def take(self, positions: Any) -> Self:
        return type(self)(**{name: array[positions] for name, array in vars(self).items()})

    def to_state(self) -> dict[str, np.ndarray]:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: dict[str, np.ndarray]) -> Self:
        return cls(**{name: np.asarray(array) for name, array in state.items()})

    @classmethod
    def concatenate(cls, parts: list[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(**{k: np.concatenate([vars(part)[k] for part in parts]) for k in vars(parts[0])})


@dataclass
class Rows(_PerLine):
    means: np.ndarray  # (offset, factors)
    covariances: np.ndarray  # packed, float32; no columns unless they were asked for
    weights: np.ndarray
    trusted: np.ndarray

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


@dataclass
class Model:
    columns: Columns
    # One line each: what is known of a row or column with no cells.
    average_row: Rows
    average_column: Columns
    row_ridge: np.ndarray
    column_ridge: np.ndarray
    row_coefficients: np.ndarray  # of the constant and the log count
    count_terms: np.ndarray
    column_moments: np.ndarray  # the mean of w w' over the cells, for w = (1, factors)
    noise: float
    row_tail: float
    column_tail: float
    sharp: bool  # the columns' uncertainty is too small to matter to rows
    center: bool
    partial: bool
    beta: float
    misfit_limit: float  # rows that fit worse are not trusted
    value_range: tuple[float, float] | None
    noise_std: float
    spectrum: np.ndarray  # the root mean square that each direction adds to a cell
    noise_level: float  # the same for a direction fitted to pure noise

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
        return left, np.column_stack([np.ones(len(means)), means[:, 1:], means[:, 0]])

    def to_state(self) -> dict[str, Any]:
        return {k: v.to_state() if isinstance(v, _PerLine) else v for k, v in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        kinds: dict[str, Any] = {"columns": Columns, "average_row": Rows, "average_column": Columns}
        return cls(**state | {name: kind.from_state(state[name]) for name, kind in kinds.items()})
