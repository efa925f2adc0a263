"""A fitted model's final estimates on plain arrays: clipped, and with a fallback where in doubt."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs.positions import Positions
from ..._lowrank import Columns, Model, Rows, draw, has_undetermined, uncertain
from ..._lowrank.estimates import baseline, baseline_std, estimate, estimate_std
from ..._lowrank.packing import unpack
from ..._models.refinement import Refinement
from .slices import Folded

Where = Positions | None
Fallback = Callable[[Model, Rows, Where], np.ndarray]


@dataclass(frozen=True)
class Predictor:
    """Estimates every cell of some rows, or those `at` given positions.

    Position -1 is an unknown row or column. `ignored` names the observed cells that the rows'
    regression left out as gross errors.
    """

    model: Model
    n_threads: int | None  # For the caller's `use_threads`.
    refinement: Refinement  # For `refined`, which needs the rows' cells.
    # A partial model gives the baseline or NaN to cells that are not trusted, or to garbage alone.
    untrusted: str = "estimate"

    def values(
        self, rows: Rows, at: Where = None, *, ignored: Where = None, clip: bool = True
    ) -> np.ndarray:
        """Return the estimates."""
        values = self.fallen_back(estimate(self.model, rows, at), baseline, rows, at, ignored)
        return self.clip(values) if clip else values

    def std(self, rows: Rows, at: Where = None, *, ignored: Where = None) -> np.ndarray:
        """Return the standard deviation of a new observation around `values`."""
        return self.fallen_back(estimate_std(self.model, rows, at), baseline_std, rows, at, ignored)

    def draw(self, part: Folded, seed: int, rng: np.random.Generator) -> np.ndarray:
        """Draw every cell of a slice. One `seed` gives all slices the same columns."""
        values = draw(self.model, part.cells, seed, int(rng.integers(2**31)))
        if self.model.partial:
            at = Positions(*np.nonzero(self._replaced(part.rows)))
            noise = self.std(part.rows, at) * rng.standard_normal(len(at.rows))
            values[at] = self.values(part.rows, at, clip=False) + noise
        return self.clip(values)

    def without_nan(self) -> "Predictor":
        """Return a predictor that answers for every cell, as a score needs."""
        return replace(self, untrusted="baseline") if self.untrusted == "nan" else self

    def for_workers(self) -> "Predictor":
        """Return a one-thread copy, which later updates cannot change."""
        return copy.deepcopy(replace(self, n_threads=1))

    def clip(self, values: np.ndarray) -> np.ndarray:
        """Bring values into the model's range, in place."""
        if self.model.value_range is not None:
            low, high = self.model.value_range
            values.clip(low, high, out=values)
        return values

    def fallen_back(
        self, found: np.ndarray, fallback: Fallback, rows: Rows, at: Where, ignored: Where = None
    ) -> np.ndarray:
        """Write the fallback over what was `found`, where a partial model calls for it."""
        if self.model.partial and (replaced := self._replaced(rows, at, ignored)).any():
            other = np.nan if self.untrusted == "nan" else fallback(self.model, rows, at)
            np.copyto(found, other, where=replaced)
        return found

    def _replaced(self, rows: Rows, at: Where = None, ignored: Where = None) -> np.ndarray:
        """Mark the cells that get the fallback."""
        if self.untrusted != "estimate":
            return self.doubted(rows, at, ignored)
        model = self.model
        row_moments = unpack(model.average_row.covariances[0], model.rank + 1)
        bad_rows = _is_garbage(model, rows, model.column_moments)
        return _outside(~bad_rows, ~_is_garbage(model, model.columns, row_moments), at, None)

    def doubted(self, rows: Rows, at: Where = None, ignored: Where = None) -> np.ndarray:
        """Mark the cells that are not trusted."""
        doubted = _outside(rows.trusted, self.model.columns.trusted, at, ignored)
        if has_undetermined(self.model):
            doubted |= uncertain(self.model, rows, at)
        return doubted


def _is_garbage(model: Model, lines: Rows | Columns, moments: np.ndarray) -> np.ndarray:
    """Mark the untrusted lines whose noise exceeds their signal, and twice a typical line's.

    Their factors are fitted to that noise. `moments` are those of the lines that they cross.
    """
    garbage = ~lines.trusted
    factors, noises = lines.means[garbage, 1:], model.noise / lines.weights[garbage]
    signals = np.maximum(np.sum(factors @ moments[1:, 1:] * factors, axis=1), 2 * model.signal)
    garbage[~lines.trusted] = noises > signals + model.misfit_limit * model.noise
    return garbage


def _outside(rows: np.ndarray, columns: np.ndarray, at: Where, ignored: Where) -> np.ndarray:
    """Mark the cells that are ignored, or not in a marked row and column. Unknown lines pass."""
    if at is None:
        outside = ~(rows[:, None] & columns)
        if ignored is not None:
            outside[ignored] = True
        return outside
    outside = np.zeros(len(at.rows), dtype=bool)
    for positions, kept in zip(at, (rows, columns), strict=True):
        known = positions >= 0
        outside[known] |= ~kept[positions[known]]
    if ignored is not None:
        shape = (len(rows), len(columns))
        outside |= np.isin(np.ravel_multi_index(at, shape), np.ravel_multi_index(ignored, shape))
    return outside
