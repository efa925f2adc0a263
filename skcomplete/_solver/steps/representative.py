"""Test and Representative (Algorithms 5, 6): lean on the lines that others can stand in for."""

import numpy as np

from ..._lowrank.packing import matrix_root
from ..._lowrank.regression import regressors
from ..._lowrank.units import COARSE_ROUNDING
from ..fit import Lines

# A line that is twice over the most leverage weighs 2 to the minus this.
STEEPNESS = 8


def test(side: Lines, center: bool, mu: float) -> np.ndarray:
    """How much worse each line would fit if it had no say in the directions, as a logarithm.

    A line of leverage h hides a share h of its residual, so garbage could fit perfectly in a
    direction of its own. The factor on its squares is ``(1 - h)^-2``. That counts from e times the
    typical line's, and not among ``mu`` lines or fewer, where any of them may carry a direction.
    """
    if np.count_nonzero(side.counts) <= mu:
        return np.zeros(len(side.counts))
    design = regressors(side.means, center) * np.sqrt(side.weights * (side.counts > 0))[:, None]
    leverages = _leverages(design, matrix_root(design.T @ design))
    logs = -2 * np.log(np.maximum(1 - leverages, COARSE_ROUNDING))
    return np.maximum(logs - quantile_by_cell(logs, side.counts) - 1, 0)


def representative(side: Lines, mu: float) -> np.ndarray:
    """The most that each line may weigh, which falls steeply at ``mu`` times the mean leverage.

    Here no line is weighed, or those that count for little would seem to stand alone, and stay out.
    """
    design = side.means[:, 1:]
    leverages = _leverages(design, matrix_root(design.T * side.counts @ design / side.counts.sum()))
    return (mu / np.maximum(leverages / max(design.shape[1], 1), mu / 2)) ** STEEPNESS


def quantile_by_cell(values: np.ndarray, counts: np.ndarray, share: float = 1 / 2) -> float:
    """Of the lines' values, each taken as often as the line has cells."""
    order = np.argsort(values)
    ends = np.cumsum(counts[order])
    return float(values[order[np.searchsorted(ends, ends[-1] * share)]])


def _leverages(design: np.ndarray, root: np.ndarray) -> np.ndarray:
    whitened = design @ np.linalg.inv(root).T
    return np.einsum("ij,ij->i", whitened, whitened)
