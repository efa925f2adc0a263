"""Test and Representative (Algorithms 5, 6): lean on the lines that others can stand in for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._lowrank.packing import matrix_root
from ..._lowrank.regression import regressors
from ..._lowrank.units import COARSE_ROUNDING
from ..data.blocks import Block
from ..fit import Fit, Lines

# A line that is twice over the most leverage weighs 2 to the minus this.
STEEPNESS = 8
# A random sample of so many lines has the quantiles of all.
QUANTILE_LINES = 20_000


def test(side: Lines, leverages: np.ndarray, mu: float) -> np.ndarray:
    """How much worse each line would fit if it had no say in the directions, as a logarithm.

    A line of leverage h hides a share h of its residual, so garbage could fit perfectly in a
    direction of its own. The factor on its squares is ``(1 - h)^-2``. That counts from e times the
    typical line's, and not among ``mu`` lines or fewer, where any of them may carry a direction.
    """
    if np.count_nonzero(side.counts) <= mu:
        return np.zeros(len(side.counts))
    logs = -2 * np.log(
        np.maximum(1 - leverages * side.weights * (side.counts > 0), COARSE_ROUNDING)
    )
    return np.maximum(logs - quantile_by_cell(logs, side.counts) - 1, 0)


def representative(leverages: np.ndarray, mu: float) -> np.ndarray:
    """The most that each line may weigh, which falls steeply at ``mu`` times the mean leverage.

    Here no line is weighed, or those that count for little would seem to stand alone, and stay out.
    """
    return (mu / np.maximum(leverages, mu / 2)) ** STEEPNESS


def leverages(fit: Fit, side: Lines) -> np.ndarray:
    """Each line's two: at weight 1 among the weighted lines, and over the mean one by cell."""

    def summed(function: Callable[..., Any], *args: Any) -> Any:
        if side is fit.columns:
            return function(regressors(fit.columns.means, fit.center), slice(None), *args)
        return fit.blocks.sum(_of_rows, function, fit.center, *args)

    grams = summed(_grams, side.weights * (side.counts > 0), side.counts / side.counts.sum())
    whitenings = np.zeros((2, fit.rank + 1, fit.rank + 1))
    whitenings[0] = np.linalg.inv(matrix_root(grams[0])).T
    whitenings[1, 1:, 1:] = np.linalg.inv(matrix_root(grams[1, 1:, 1:] * fit.rank)).T
    return np.hstack(summed(_squared_lengths, whitenings), dtype=float)


def quantile_by_cell(values: np.ndarray, counts: np.ndarray, share: float = 1 / 2) -> float:
    """Of the lines' values, each taken as often as the line has cells."""
    if len(values) > 2 * QUANTILE_LINES:
        cells = np.random.default_rng(0).random(QUANTILE_LINES) * counts.sum()
        sample = values[np.searchsorted(np.cumsum(counts), np.sort(cells))]
        return float(np.quantile(sample, share, method="lower"))
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    return float(values[order[np.searchsorted(ends, ends[-1] * share)]])


def _of_rows(block: Block, function: Callable[..., Any], center: bool, *args: Any) -> Any:
    return function(regressors(block.means, center), block.span, *args)


def _grams(design: np.ndarray, span: slice, *weights: np.ndarray) -> np.ndarray:
    scaled = (design * np.sqrt(own[span, None], dtype=design.dtype) for own in weights)
    return np.array([part.T @ part for part in scaled], float)


def _squared_lengths(design: np.ndarray, _: slice, whitenings: np.ndarray) -> list[np.ndarray]:
    largest = np.finfo(design.dtype).max  # for a regressor that is all 0
    whitened = design @ whitenings.clip(-largest, largest).astype(design.dtype)
    return [np.einsum("kij,kij->ki", whitened, whitened)]
