"""The cells that a fit hid from itself, with its estimates of them, in the caller's units."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .data.scaling import Scaling
from .problem import Check


@dataclass(frozen=True)
class HeldOut:
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    estimates: np.ndarray  # NaN if the fit could not do without the cells
    baselines: np.ndarray  # from row and column means

    @classmethod
    def of(cls, check: Check, errors: np.ndarray | None, scaling: Scaling) -> "HeldOut":
        rows, columns, values, weights = check.hidden
        centres, scales = (array[columns] for array in scaling.units)
        missed = 0, np.nan if errors is None else errors, check.baseline_errors
        return cls(rows, columns, weights, *(centres + scales * (values - by) for by in missed))

    def where(self, chosen: np.ndarray) -> "HeldOut":
        return HeldOut(*(array[chosen] for array in vars(self).values()))

    def errors(
        self, value_range: tuple[float, float] | None, bounds: np.ndarray | None
    ) -> tuple[float, float]:
        """The root mean square of the estimates' and of the baselines', clipped like any other."""
        if np.isnan(self.estimates).any():
            return np.nan, np.nan
        low, high = (value_range or (None, np.inf)) if bounds is None else bounds[:, self.columns]
        roots = np.sqrt(self.weights / self.weights.sum())
        misses = (found.clip(low, high) - self.values for found in (self.estimates, self.baselines))
        ours, theirs = (float(linalg.norm(own * roots)) for own in misses)
        return ours, theirs
