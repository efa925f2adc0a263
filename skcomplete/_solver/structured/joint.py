"""Draws of all columns together, from the posterior that `Curvature` describes.

A line's own covariance takes the lines it crosses as known. Across a seam, most of the error is
instead in whole regions that turn together, and these draws carry that part.
"""

import numpy as np

from ..._kernels.blocks import Blocks
from ..._lowrank.noise import FREE_VARIANCE, free_variance
from ..._lowrank.regression import regressors
from ..._lowrank.units import MIN_RESIDUAL, TINY
from ..bayes.state import State
from ..data.blocks import Block
from ..settings import draw_seed
from .curvature import Curvature

# The variance of a cell is then known to about a third, which costs intervals little.
N_DRAWS = 16
# A move that the cells leave free is given this many times the variance that counts as free.
FREE_MARGIN = 10.0


def is_exact(state: State) -> bool:
    """Whether draws could show nothing but rounding, unless a move is free."""
    return state.noise < MIN_RESIDUAL**2


def is_rigid(blocks: Blocks[Block], state: State, rng: np.random.Generator) -> bool:
    """Whether the cells leave no move free. The factors must be on principal axes."""
    draws = joint_draws(blocks, state, np.zeros(len(state.means), np.int32), rng)
    variances = np.mean(draws[state.anchors] ** 2, axis=1) @ np.append(1, state.energies)
    return bool(variances.max(initial=0) < FREE_VARIANCE * state.noise)


def joint_draws(
    blocks: Blocks[Block], state: State, pieces: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Columns by draws by parameters: ``H^-1 b`` for random pulls b of covariance ``s2 H``."""
    curvature = Curvature.at(blocks, state, of_cells=True)
    roots, weights = curvature.roots, curvature.columns.weights
    free = FREE_MARGIN * free_variance(state.noise, float(state.energies.sum()))
    damping = state.noise / free / state.counts.sum()
    whitened = roots @ curvature.shocks(N_DRAWS, draw_seed(rng))
    sizes = np.sqrt(damping / np.maximum(weights, TINY))
    whitened += sizes[:, None, None] * rng.standard_normal(whitened.shape)
    moves = curvature.solve(whitened, damping, floor=damping)
    # The columns respond to the rows' response. That leaves what they do together, without what
    # their own covariances hold, and brings along those that anchor nothing.
    moves = -roots.transpose(0, 2, 1) @ (roots @ curvature.pulls(moves))

    # A change of basis moves no cell, and may be huge.
    design, shares = regressors(state.means, state.center), np.sqrt(weights * state.counts)[:, None]
    flat = moves.reshape(len(moves), -1)
    for piece in range(pieces.max() + 1):
        at = pieces == piece
        basis = np.linalg.lstsq(design[at] * shares[at], flat[at] * shares[at], rcond=None)[0]
        flat[at] -= design[at] @ basis
    draws = flat.reshape(moves.shape).transpose(0, 2, 1) * np.sqrt(state.noise)
    return np.ascontiguousarray(draws)
