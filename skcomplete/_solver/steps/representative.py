"""Test and Representative (Algorithms 5, 6): anchor on the lines that others can stand in for.

A line is tested by its ridge leverage against a random set of lines. It fails when it
is far louder than they are, or when a direction has collapsed onto it.
"""

import numpy as np

from ..._lowrank.noise import MAX_LINES
from ..._lowrank.units import COARSE_ROUNDING


def representative(
    factors: np.ndarray, counts: np.ndarray, beta: float, mu: float, rng: np.random.Generator
) -> np.ndarray:
    """The leverage, as a multiple of the mean, of the lines where it is over ``mu``.

    The other lines get 0. ``counts`` weighs each line by its number of cells.
    """
    seen, rank = np.flatnonzero(counts), factors.shape[1]
    n_others = min(len(seen) // 2, MAX_LINES)
    if not 0 < rank < n_others:
        return np.zeros(len(factors))
    sizes = np.sqrt(counts @ factors**2 / counts.sum())
    factors = (factors / np.where(sizes > 0, sizes, 1)).astype(np.float32)
    chosen = rng.choice(seen, n_others, False)
    leverages = leverage(factors, factors[chosen], counts[chosen], beta**2)
    return np.where(leverages > mu, leverages, 0.0)


def leverage(
    factors: np.ndarray, others: np.ndarray, counts: np.ndarray, ridge: float
) -> np.ndarray:
    """Test: ``v' (mean of w w' over the others + ridge)^-1 v / rank`` for every line."""
    rank = factors.shape[1]
    moments = (others.T * counts) @ others / counts.sum() + (ridge + COARSE_ROUNDING) * np.eye(rank)
    whitened = factors @ np.linalg.inv(np.linalg.cholesky(moments)).T.astype(factors.dtype)
    return np.einsum("ij,ij->i", whitened, whitened) / rank
