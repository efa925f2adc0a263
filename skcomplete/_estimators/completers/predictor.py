"""A fitted model's final estimates on plain arrays: clipped, and with a fallback where in doubt."""

from dataclasses import dataclass, replace

import numpy as np

from ..._inputs.positions import Positions
from ..._lowrank import (
    Model,
    Rows,
    baseline,
    baseline_std,
    draw,
    estimate,
    estimate_std,
    has_undetermined,
    uncertain,
)
from ..._models.refinement import Refinement
from .slices import Folded


@dataclass(frozen=True)
class Predictor:
    """Estimates every cell of some rows, or those `at` given positions.

    Position -1 is an unknown row or column. `ignored` names the observed cells that the rows'
    regression left out as gross errors.
    """

    model: Model
    n_threads: int | None  # For the caller's `use_threads`.
    refinement: Refinement  # For `refined`, which needs the rows' cells.

    def values(
        self,
        rows: Rows,
        at: Positions | None = None,
        *,
        ignored: Positions | None = None,
        clip: bool = True,
    ) -> np.ndarray:
        """Return the estimates."""
        values = estimate(self.model, rows, at)
        return self.clip(values) if clip else values

    def std(
        self, rows: Rows, at: Positions | None = None, *, ignored: Positions | None = None
    ) -> np.ndarray:
        """Return the standard deviation of a new observation around `values`."""
        return estimate_std(self.model, rows, at)

    def draw(self, part: Folded, seed: int, rng: np.random.Generator) -> np.ndarray:
        """Draw every cell of a slice. One `seed` gives all slices the same columns."""
        return self.clip(draw(self.model, part.cells, seed, int(rng.integers(2**31))))

    def without_nan(self) -> "Predictor":
        """Return a predictor that answers for every cell, as a score needs."""
        return self

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Bring values into the model's range, in place."""
        if self.model.value_range is not None:
            low, high = self.model.value_range
            values.clip(low, high, out=values)
        return values


@dataclass(frozen=True)
class PartialPredictor(Predictor):
    """Gives the baseline, or NaN, for the cells that the model does not trust."""

    gives_nan: bool

    def doubted(
        self, rows: Rows, at: Positions | None = None, ignored: Positions | None = None
    ) -> np.ndarray:
        """Mark the cells that get the fallback."""
        doubted = self._in_doubted_lines(rows, at, ignored)
        return (
            doubted | uncertain(self.model, rows, at) if has_undetermined(self.model) else doubted
        )

    def _in_doubted_lines(
        self, rows: Rows, at: Positions | None, ignored: Positions | None
    ) -> np.ndarray:
        """Being unknown is no reason for doubt."""
        columns = self.model.columns.trusted
        if at is None:
            doubted = ~(rows.trusted[:, None] & columns)
            if ignored is not None:
                doubted[ignored] = True
            return doubted
        doubted = np.zeros(len(at.rows), dtype=bool)
        for positions, kept in zip(at, (rows.trusted, columns), strict=True):
            known = positions >= 0
            doubted[known] |= ~kept[positions[known]]
        if ignored is not None:
            shape = (len(rows.trusted), len(columns))
            keys = np.ravel_multi_index(at, shape)
            doubted |= np.isin(keys, np.ravel_multi_index(ignored, shape))
        return doubted

    def values(
        self,
        rows: Rows,
        at: Positions | None = None,
        *,
        ignored: Positions | None = None,
        clip: bool = True,
    ) -> np.ndarray:
        values = super().values(rows, at, clip=False)
        doubted = self.doubted(rows, at, ignored)
        if self.gives_nan:
            values[doubted] = np.nan
        elif doubted.any():
            np.copyto(values, baseline(self.model, rows, at), where=doubted)
        return self.clip(values) if clip else values

    def std(
        self, rows: Rows, at: Positions | None = None, *, ignored: Positions | None = None
    ) -> np.ndarray:
        std = super().std(rows, at)
        doubted = self.doubted(rows, at, ignored)
        if self.gives_nan:
            std[doubted] = np.nan
        elif doubted.any():
            np.copyto(std, baseline_std(self.model, rows, at), where=doubted)
        return std

    def draw(self, part: Folded, seed: int, rng: np.random.Generator) -> np.ndarray:
        values = super().draw(part, seed, rng)
        at = Positions(*np.nonzero(self.doubted(part.rows)))
        noise = self.std(part.rows, at) * rng.standard_normal(len(at.rows))
        values[at] = self.clip(self.values(part.rows, at, clip=False) + noise)
        return values

    def without_nan(self) -> Predictor:
        return replace(self, gives_nan=False)
