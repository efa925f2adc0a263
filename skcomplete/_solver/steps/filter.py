"""Filter (Algorithm 1): set aside the rows and columns whose residual energy stands out."""

import numpy as np

from ..._lowrank.noise import excess
from ..control.residuals import Residuals, Tally
from ..control.set_aside import peel
from ..data.blocks import Kept

# A line disturbs the search for directions at this multiple of the typical energy.
DISTURBING = 8.0


def filter_lines(residuals: Residuals, alpha: float, ratio: float = DISTURBING) -> Kept:
    def badness(lines: Tally, kept: np.ndarray) -> np.ndarray:
        typical = max(lines.energies @ kept / max(lines.counts @ kept, 1), 1.0)
        ratios = lines.energies / np.maximum(lines.counts, 1) / typical
        return excess(ratios, lines.counts, ratio)

    return peel(residuals, alpha, badness)
