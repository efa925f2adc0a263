"""Filter: set aside the rows and columns whose residual energy stands out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .residuals import Residuals, Tally

# A line disturbs the search for directions at this multiple of the typical energy...
DISTURBING = 8.0
# ...and no longer counts as fitting at this one.
MISFIT = 2.2
# Standard deviations by which its energy must also exceed what chance gives so few cells.
SIGNIFICANT = 4.0
PEELING_ROUNDS = 3


class Kept(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray


def filter_lines(residuals: Residuals, alpha: float, ratio: float = DISTURBING) -> Kept:
    def badness(lines: Tally, kept: np.ndarray) -> np.ndarray:
        typical = max(lines.energies @ kept / max(lines.counts @ kept, 1), 1.0)
        return excess(lines.energies / np.maximum(lines.counts, 1) / typical, lines.counts, ratio)

    return peel(residuals, alpha, badness)


def excess(ratios: np.ndarray, counts: np.ndarray, ratio: float) -> np.ndarray:
    """The energy ratios that are both large and beyond chance; 0 for the others."""
    variance = 2 / (9 * np.maximum(counts, 1))  # of the cube root of a chi-square's mean
    by_chance = (1 - variance + SIGNIFICANT * np.sqrt(variance)) ** 3
    return np.where(ratios > np.maximum(ratio, by_chance), ratios, 0.0)


def peel(
    residuals: Residuals, alpha: float, badness: Callable[[Tally, np.ndarray], np.ndarray]
) -> Kept:
    """Judge all lines against those kept so far, so that the innocent come back."""
    kept = Kept(*(np.ones(side, bool) for side in residuals.blocks.shape))
    for _ in range(PEELING_ROUNDS):
        tallies, before = residuals.tally(*kept), kept
        kept = Kept(*(all_but_worst(badness(*s), alpha) for s in zip(tallies, kept, strict=True)))
        if all(map(np.array_equal, kept, before)):
            break
    return kept


def all_but_worst(badness: np.ndarray, alpha: float) -> np.ndarray:
    """Keep every line but the worst of those with any badness, at most a share ``alpha``."""
    bad = np.flatnonzero(badness > 0)
    kept = np.ones(len(badness), bool)
    kept[bad[np.argsort(-badness[bad], kind="stable")[: int(alpha * len(badness))]]] = False
    return kept
