"""Sparsify (Algorithm 4): set aside the lines that are crowded with large residuals.

The isolated ones are deleted cell by cell, in ``bayes/outliers.py``.
"""

import numpy as np

from ..._lowrank.outliers import CROWDED
from ..bayes.state import CELLS_PER_UNKNOWN
from ..control.residuals import Residuals, Tally
from ..control.set_aside import peel
from ..data.blocks import Kept


def sparsify(residuals: Residuals, alpha: float, rank: int) -> Kept:
    def crowding(lines: Tally, kept: np.ndarray) -> np.ndarray:
        share = lines.large / np.maximum(lines.counts, 1)
        # A short line may be the victim of one that it crosses.
        judged = lines.counts >= CELLS_PER_UNKNOWN * (rank + 1)
        return np.where(judged & (share > CROWDED), share, 0.0)

    return peel(residuals, alpha, crowding)
