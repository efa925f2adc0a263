"""How much each line's noise differs from the common level.

A line's weight, the common variance over its own, has a gamma prior of mean 1. The
prior's ``tail`` counts as that many cells of ordinary noise, and is learned.
"""

import numpy as np
from scipy.special import gammaln

TAILS = np.geomspace(4.0, 128.0, 6)
# Lines enough to choose among them.
MOST_LINES = 1000


def line_weights(counts: np.ndarray, energies: np.ndarray, tail: float) -> np.ndarray:
    """The expected weights, given squared residuals in units of the common variance."""
    return (tail + counts) / (tail + energies)


def tail_evidence(counts: np.ndarray, energies: np.ndarray, n_in_all: int) -> np.ndarray:
    """The log likelihood of each of TAILS, from an even sample of ``n_in_all`` lines."""
    step = max(1, n_in_all // MOST_LINES)
    counts, energies = counts[::step, None], energies[::step, None]
    terms = gammaln((TAILS + counts) / 2) - gammaln(TAILS / 2) + TAILS / 2 * np.log(TAILS)
    return (terms - (TAILS + counts) / 2 * np.log(TAILS + energies)).sum(axis=0)


def likeliest_tail(evidence: np.ndarray) -> float:
    """The peak of a parabola through the best three, so that the choice never jumps."""
    best = int(np.clip(evidence.argmax(), 1, len(TAILS) - 2))
    left, middle, right = evidence[best - 1 : best + 2]
    bend = 2 * middle - left - right
    step = np.clip((right - left) / (2 * bend), -1, 1) if bend > 0 else np.sign(right - left)
    return float(TAILS[best] * (TAILS[1] / TAILS[0]) ** step)
