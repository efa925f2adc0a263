"""Anderson extrapolation: start each sweep where the last few suggest they are heading."""

from dataclasses import replace

import numpy as np

from ..._lowrank.packing import ROUNDING_FLOOR
from ..._lowrank.regression import regressors
from ..fit import Fit

# Earlier sweeps that are mixed in.
MEMORY = 4


class Extrapolation:
    def __init__(self) -> None:
        self.results: list[np.ndarray] = []
        self.steps: list[np.ndarray] = []
        self.products = np.zeros((0, 0))

    def next_start(self, fit: Fit, step: np.ndarray) -> Fit:
        """``step`` is the sweep's `change_in_cells`. The priors' means move with the columns."""
        parts = [fit.columns.means, fit.rows.prior.coefficients, fit.columns.prior.coefficients]
        ends = np.cumsum([len(part) for part in parts[:-1]])
        means, *coefficients = np.split(self._mixed(np.vstack(parts), step), ends)
        priors = (
            replace(s.prior, coefficients=own)
            for s, own in zip(fit.sides, coefficients, strict=True)
        )
        return replace(fit, columns=replace(fit.columns, means=means)).with_sides(prior=priors)

    def _mixed(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        step = step.ravel()
        size = float(step @ step)
        kept = 0 if self._is_diverging(size) else min(len(self.steps), MEMORY)
        first = len(self.steps) - kept
        self.results, self.steps = [*self.results[first:], result], [*self.steps[first:], step]
        products = np.pad(self.products[first:, first:], (0, 1))
        products[-1] = products[:, -1] = [earlier @ step for earlier in self.steps]
        self.products = products
        if kept == 0 or size == 0:
            return result
        raised = products / size * (1 + ROUNDING_FLOOR * np.eye(kept + 1))
        shares = np.linalg.lstsq(raised, np.ones(kept + 1), rcond=0)[0]
        start = result.copy()
        for share, earlier in zip(shares[:-1] / shares.sum(), self.results, strict=False):
            start += share * (earlier - result)
        return start

    def _is_diverging(self, size: float) -> bool:
        """A step longer than the last shows that the sweeps are not yet linear."""
        return bool(self.steps and size > self.products[-1, -1])


def change_in_cells(before: Fit, fit: Fit) -> np.ndarray:
    """The columns' change, scaled to that of their cells, less what the rows can undo."""
    columns = fit.columns
    roots = np.sqrt(columns.counts * columns.weights / columns.counts.sum())[:, None]
    step = (columns.means - before.columns.means) @ fit.regressor_root(fit.rows) * roots
    design = regressors(columns.means, fit.center) * roots
    undone = np.linalg.lstsq(design.T @ design, design.T @ step, rcond=ROUNDING_FLOOR)[0]
    return step - design @ undone
