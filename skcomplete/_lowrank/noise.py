"""The noise variance, and how much each line's differs from the common level.

A line's weight, the common variance over its own, has a Gamma(nu / 2, nu / 2) prior, so its
residuals are Student-t. The degrees of freedom nu count as that many cells of ordinary noise.
"""

import numpy as np
from scipy.special import gammaln

# The degrees of freedom are learned, on this grid.
T_DOFS = np.geomspace(4.0, 128.0, 6)
# A sample of this many lines stands for all.
MAX_LINES = 1000
# A line with up to this multiple of the common variance is ordinary.
TOLERATED = 3.0
# A step is at most this many times that of expectation maximisation. With no bound it diverges.
MAX_RELAXATION = 3.0
# The noise variance is at least this share of the anchors' mean squared residual: weights alone
# may not explain a misfit away, only setting it aside may. That floor stops at the second
# number, or loud lines beyond `alpha` would drown the data.
MIN_NOISE_SHARE, MAX_NOISE_FLOOR = 0.1, 0.01
# A column that fits badly may be loud, not noisy. Its ridge grows no more than this,
# or it would be shrunk to nothing and never come to fit.
MAX_RIDGE_STRENGTH = 4.0
# No row weighs more. Where most values are 0, the rows that hold nothing else would take over.
MAX_ROW_WEIGHT = 1.5
# A variance of this many times the noise is that of a move which the cells leave free.
FREE_VARIANCE = 1e4
# No direction's prior variance is let fall under this share of the noise, so that one
# that has vanished can come back.
NOISE_FLOOR = 1e-3
# A line no longer counts as fitting at this multiple of the typical energy...
MISFIT = 2.2
# ...if that is also this many standard deviations beyond what chance gives so few cells.
SIGNIFICANT = 4.0
# The square of float64's rounding.
MIN_NOISE = 1e-32


def next_noise(noise: float, em_noise: float, residual_dof_share: float) -> float:
    """Over-relaxed EM: s2 <- s2 (s2_EM / s2)^w, with w = N / (N - dof).

    EM gives s2_EM = (SSE + s2 dof) / N, whose fixed point is the REML estimate SSE / (N - dof).
    It covers a share 1 / w of the way there.
    """
    relaxation = min(1 / residual_dof_share, MAX_RELAXATION)
    return max(noise * (em_noise / noise) ** relaxation, MIN_NOISE)


def noise_floor(residual: float) -> float:
    return float(np.clip(MIN_NOISE_SHARE * residual**2, MIN_NOISE, MAX_NOISE_FLOOR))


def free_variance(noise: float, signal: float) -> float:
    """Beyond this variance a cell is undetermined: the baseline is better, or no cell holds it."""
    return min(max(signal, noise), FREE_VARIANCE * noise)


def line_weights(
    counts: np.ndarray, energies: np.ndarray, t_dof: float, point_estimates: bool
) -> np.ndarray:
    """E[weight] = (nu + n) / (nu + SSE), for squared residuals in units of the common variance.

    Point estimates leave out the uncertainty that stops a few heavy lines from being fitted
    exactly and so growing ever heavier. There, only the worst lines differ from 1.
    """
    weights = (t_dof + counts) / (t_dof + energies)
    return np.minimum(TOLERATED * weights, 1) if point_estimates else weights


def row_weights(
    counts: np.ndarray, energies: np.ndarray, t_dof: float, point_estimates: bool
) -> np.ndarray:
    """What each row counts for in the columns' regressions; 0 if it has no cells."""
    weights = line_weights(counts, energies, t_dof, point_estimates)
    return np.minimum(weights, MAX_ROW_WEIGHT) * (counts > 0)


def column_strengths(weights: np.ndarray) -> np.ndarray:
    """What each column's ridge is multiplied by."""
    return np.minimum(1 / weights, MAX_RIDGE_STRENGTH)


def t_dof_evidence(counts: np.ndarray, energies: np.ndarray, n_in_all: int) -> np.ndarray:
    """The Student-t log likelihood at each of T_DOFS, from an even sample of ``n_in_all`` lines."""
    step = max(1, n_in_all // MAX_LINES)
    counts, energies = counts[::step, None], energies[::step, None]
    terms = gammaln((T_DOFS + counts) / 2) - gammaln(T_DOFS / 2) + T_DOFS / 2 * np.log(T_DOFS)
    return (terms - (T_DOFS + counts) / 2 * np.log(T_DOFS + energies)).sum(axis=0)


def likeliest_t_dof(evidence: np.ndarray) -> float:
    """The peak of a parabola through the best three, so that the choice never jumps."""
    best = int(np.clip(evidence.argmax(), 1, len(T_DOFS) - 2))
    left, middle, right = evidence[best - 1 : best + 2]
    bend = 2 * middle - left - right
    step = np.clip((right - left) / (2 * bend), -1, 1) if bend > 0 else np.sign(right - left)
    return float(T_DOFS[best] * (T_DOFS[1] / T_DOFS[0]) ** step)


def usual_variance(variances: np.ndarray) -> float:
    """Their mean, with the loudest cut down: neither broken nor constant lines can take it over."""
    quartile = 3 * len(variances) // 4
    return float(
        np.minimum(variances, TOLERATED * np.partition(variances, quartile)[quartile]).mean()
    )


def excess(ratios: np.ndarray, counts: np.ndarray, ratio: float = MISFIT) -> np.ndarray:
    """The energy ratios that are both large and beyond chance; 0 for the others.

    By Wilson and Hilferty, the cube root of a chi-square over its n degrees of freedom is
    nearly normal, of variance v = 2 / (9 n) and mean 1 - v.
    """
    variance = 2 / (9 * np.maximum(counts, 1))
    by_chance = (1 - variance + SIGNIFICANT * np.sqrt(variance)) ** 3
    return np.where(ratios > np.maximum(ratio, by_chance), ratios, 0.0)
