"""What follows from a fit's residual: the weights of its lines and cells, and its noise."""

from dataclasses import replace

import numpy as np

from ..._lowrank.outliers import GROSS
from ..._lowrank.units import MIN_NOISE
from ..bayes.prior import MAX_RELAXATION
from ..fit import Fit
from ..problem import Problem
from ..settings import Settings
from .filter import filter_lines
from .sparsify import sparsify

# Even with more unknowns than cells, this share of the cells counts as left over.
MIN_RESIDUAL_DOF_SHARE = 1e-3
# Filter costs as much as a light sweep. Once the noise has settled, it runs after so many.
SWEEPS_PER_FILTER = 3
# Where some columns are exact sums of others, the noise would vanish and the rest be overfitted.
# So there it is at least this share of the error on the hidden cells.
MIN_SHARE_OF_ERROR = 0.05


def weigh(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    parts, fit = fit.residuals(), replace(fit, left_residuals=None)
    is_settled = fit.is_large and fit.is_slow and not fit.point_estimates and fit.stop is None
    if is_settled and fit.search.age % SWEEPS_PER_FILTER:
        fit = sparsify(fit, parts, [side.weights for side in fit.sides], fit.limit)
    else:
        weights, typical = filter_lines(fit, parts, settings)
        fit = sparsify(fit, parts, weights, GROSS * typical if settings.alpha else np.inf)
    square = fit.mean_square
    fit = fit.checked_on(problem.check.hidden) if problem.check else fit
    error = problem.check.error(fit) if problem.check else fit.error
    fitted = max(_noise(fit, square), MIN_NOISE)
    share = 1 if settings.has_floor else MIN_SHARE_OF_ERROR * fit.scaling.may_hold_sums
    noise = max(fitted, share * error) if error < np.inf else fitted
    return replace(fit, noise=noise, fitted_noise=fitted, residual=square**0.5, error=error)


def _noise(fit: Fit, square: float) -> float:
    """The REML estimate SSE / (N - dof), or while the priors matter, over-relaxed EM towards it.

    EM gives s2_EM = (SSE + s2 dof) / N, and covers a share 1 / w of the way, w = N / (N - dof).
    So s2 <- s2 (s2_EM / s2)^w, but only downwards: too high a noise prunes directions for good.
    """
    left = max(fit.residual_dof_share, MIN_RESIDUAL_DOF_SHARE)
    if fit.point_estimates:
        return square / left
    # What is unknown of both of a cell's lines is in the degrees of freedom of each.
    rows, columns = (side.unknown_moments() for side in fit.sides)
    taken = max((1 - fit.residual_dof_share) * fit.noise - float(np.vdot(rows, columns)), 0)
    step = (square + taken) / fit.noise
    return fit.noise * step ** (min(1 / left, MAX_RELAXATION) if step < 1 else 1)
