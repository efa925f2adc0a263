"""Draws of all columns together, from the posterior that `Curvature` describes.

A line's own covariance takes the lines it crosses as known. Across a weak link, most of the error
is instead in whole regions that turn together, and these draws carry that part.
"""

import numpy as np

from ..._lowrank.noise import FREE_VARIANCE, free_variance
from ..._lowrank.regression import regressors
from ..._lowrank.units import MIN_RESIDUAL, TINY
from ..fit import Fit
from ..settings import draw_seed
from .curvature import Curvature
from .mask import components

# The variance of a cell is then known to about a third, which costs intervals little.
N_DRAWS = 16
# A move that the cells leave free is given this many times the variance that counts as free.
FREE_MARGIN = 10.0


def pieces_and_draws(fit: Fit, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Each column's piece, and its part in the draws. Without weak links there are none."""
    pieces = components(fit.blocks, fit.scaling.counts)
    if fit.links:
        keys = pieces.astype(np.int64) * len(pieces) + fit.links.pieces
        pieces = np.unique(keys, return_inverse=True)[1].astype(np.int32)
        if not (fit.links.is_rigid and is_exact(fit)):
            return pieces, joint_draws(fit, pieces, rng)
    return pieces, np.empty((len(pieces), 0, fit.rank + 1))


def is_exact(fit: Fit) -> bool:
    """Whether draws could show nothing but rounding, unless a move is free."""
    return fit.noise < MIN_RESIDUAL**2


def is_rigid(fit: Fit, rng: np.random.Generator) -> bool:
    """Whether the cells leave no move free. The factors must be on principal axes."""
    draws = joint_draws(fit, np.zeros(len(fit.columns.means), np.int32), rng)
    variances = np.mean(draws**2, axis=1) @ np.append(1, fit.energies) * fit.columns.weights
    return bool(variances.max() < FREE_VARIANCE * fit.noise)


def joint_draws(fit: Fit, pieces: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Columns by draws by parameters: ``H^-1 b`` for random pulls b of covariance ``s2 H``."""
    curvature = Curvature.at(fit, of_cells=True)
    roots, weights = curvature.roots, curvature.columns.weights
    free = FREE_MARGIN * free_variance(fit.noise, float(fit.energies.sum()))
    damping = fit.noise / free / fit.columns.counts.sum()
    whitened = roots @ curvature.shocks(N_DRAWS, draw_seed(rng))
    sizes = np.sqrt(damping / np.maximum(weights, TINY))
    whitened += sizes[:, None, None] * rng.standard_normal(whitened.shape)
    moves = curvature.solve(whitened, damping, floor=damping)
    # The columns respond to the rows' response. That leaves what they do together, without what
    # their own covariances hold, and brings along those that have no say.
    moves = -roots.transpose(0, 2, 1) @ (roots @ curvature.pulls(moves))

    # A change of basis moves no cell, and may be huge.
    design = regressors(fit.columns.means, fit.center)
    shares = np.sqrt(weights * fit.columns.counts)[:, None]
    flat = moves.reshape(len(moves), -1)
    for piece in range(pieces.max() + 1):
        at = pieces == piece
        basis = np.linalg.lstsq(design[at] * shares[at], flat[at] * shares[at], rcond=None)[0]
        flat[at] -= design[at] @ basis
    draws = flat.reshape(moves.shape).transpose(0, 2, 1) * np.sqrt(fit.noise)
    return np.ascontiguousarray(draws)
