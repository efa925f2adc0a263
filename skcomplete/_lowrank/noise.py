"""How much a line's noise differs from the common level, as a fitted model judges it.

A line's weight, the common variance over its own, has a Gamma(nu / 2, nu / 2) prior, so its
residuals are Student-t. The degrees of freedom nu count as that many cells of ordinary noise.
"""

import numpy as np
from scipy.special import gammaln

# A line with up to this multiple of the common variance is ordinary.
TOLERATED = 3.0
# A column that fits badly may be large, not noisy. Its ridge grows no more than this,
# or it would be shrunk to nothing and never come to fit.
MAX_RIDGE_STRENGTH = 4.0
# A variance of this many times the noise is that of a move which the cells leave free.
FREE_VARIANCE = 1e4
# No direction's prior variance is let fall under this share of the noise, so that one
# that has vanished can come back.
NOISE_FLOOR = 1e-3
# A line no longer counts as fitting at this multiple of the typical energy...
MISFIT = 2.2
# ...if that is also this many standard deviations beyond what chance gives so few cells.
SIGNIFICANT = 4.0
# The Student-t degrees of freedom of the lines' variances are the likeliest of these.
T_DOFS = 2.0 ** np.arange(2, 7.5, 0.5)
# A sample of about this many lines stands for all.
MAX_LINES = 1000


def free_variance(noise: float, signal: float) -> float:
    """Beyond this variance a cell is undetermined: the baseline is better, or no cell holds it."""
    return min(max(signal, noise), FREE_VARIANCE * noise)


def line_weights(
    counts: np.ndarray, energies: np.ndarray, t_dof: float, point_estimates: bool
) -> np.ndarray:
    """E[weight] = (nu + n) / (nu + SSE), for squared residuals in units of the common variance.

    With point estimates, only the worst lines differ from 1.
    """
    weights = (t_dof + counts) / (t_dof + energies)
    return np.minimum(TOLERATED * weights, 1) if point_estimates else weights


def likeliest_t_dof(counts: np.ndarray, energies: np.ndarray) -> float:
    """For squared residuals in units of the common variance."""
    step = len(counts) // MAX_LINES + 1
    counts, energies = counts[::step, None], energies[::step, None]
    terms = gammaln((T_DOFS + counts) / 2) - gammaln(T_DOFS / 2) + T_DOFS / 2 * np.log(T_DOFS)
    evidence = terms - (T_DOFS + counts) / 2 * np.log(T_DOFS + energies)
    return float(T_DOFS[evidence.sum(axis=0).argmax()])


def column_strengths(weights: np.ndarray) -> np.ndarray:
    """What each column's ridge is multiplied by."""
    return np.minimum(1 / weights, MAX_RIDGE_STRENGTH)


def excess(ratios: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The energy ratios that are both large and beyond chance; 0 for the others.

    By Wilson and Hilferty, the cube root of a chi-square over its n degrees of freedom is
    nearly normal, of variance v = 2 / (9 n) and mean 1 - v.
    """
    variance = 2 / (9 * np.maximum(counts, 1))
    by_chance = (1 - variance + SIGNIFICANT * np.sqrt(variance)) ** 3
    return np.where(ratios > np.maximum(MISFIT, by_chance), ratios, 0.0)
