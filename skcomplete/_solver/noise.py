"""How much each line's noise differs from the common level.

A line's weight, the common variance over its own, has a gamma prior of mean 1. The
prior's ``tail`` counts as that many cells of ordinary noise, and is learned.
"""

import numpy as np
from scipy.special import gammaln

TAILS = np.geomspace(4.0, 128.0, 6)
# Lines enough to choose among them.
MOST_LINES = 1000
# In a sharp fit, a line with up to this multiple of the common variance keeps its full weight.
TOLERATED = 3.0


def line_weights(counts: np.ndarray, energies: np.ndarray, tail: float, sharp: bool) -> np.ndarray:
    """The expected weights, given squared residuals in units of the common variance.

    A ``sharp`` fit leaves out the uncertainty that stops a few heavy lines from being fitted
    exactly and so growing ever heavier. There, only the worst lines differ from 1.
    """
    weights = (tail + counts) / (tail + energies)
    return np.minimum(TOLERATED * weights, 1) if sharp else weights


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


def usual_variance(variances: np.ndarray) -> float:
    """Their mean, with the loudest cut down: neither broken nor constant lines can take it over."""
    quartile = 3 * len(variances) // 4
    return float(
        np.minimum(variances, TOLERATED * np.partition(variances, quartile)[quartile]).mean()
    )
