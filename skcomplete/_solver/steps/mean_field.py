"""What is unknown of each line, from its number of cells alone: the cavity method.

On axes where the ridge is the identity and the crossing lines' moments g are diagonal, a line of n
cells has about the variance ``s2 / (1 + n u_k + gain_k)`` along axis k, where

    gain_k = n g_k / (1 + h - h_k),    h_k = g_k / (1 + n u_k + gain_k (n - 1) / n)

Here u is what is unknown of the crossing lines. The sum h of the h_k is a cell's leverage, given
the line's other cells. So what a line does not know along one axis is noise to the others.
"""

from typing import NamedTuple

import numpy as np

from ..._lowrank.packing import matrix_root, pack
from ..fit import Fit, Lines

# Lines are of one kind if the logarithms of their counts agree to one part in so many.
KINDS_PER_LOG = 8
# The equations above settle in so many rounds.
ROUNDS = 12


class MeanField(NamedTuple):
    """Of one side. A line's parameters are ``axes @ coordinates``; variances are over s2."""

    axes: np.ndarray
    inverse: np.ndarray
    kinds: np.ndarray  # of the lines
    effective_dof: np.ndarray
    n_cells: np.ndarray  # of each kind. The others are kinds by axes.
    blurs: np.ndarray  # n u
    scales: np.ndarray  # the inverse diagonal of a line's normal equations
    variances: np.ndarray
    cavities: np.ndarray  # the variances without one of its cells

    @classmethod
    def of(cls, fit: Fit, side: Lines, other: Lines, ridge: np.ndarray) -> "MeanField":
        root, moments = matrix_root(ridge), other.prior.moments(fit.center) * other.mean_weight
        turn, sizes, _ = np.linalg.svd(np.linalg.solve(root, matrix_root(moments)))
        axes, sizes = np.linalg.solve(root.T, turn), sizes**2
        kinds = (KINDS_PER_LOG * np.log1p(side.n_sound, dtype=np.float32)).astype(np.int32)
        n_cells = np.bincount(kinds, side.n_sound)
        counts = (n_cells / np.maximum(np.bincount(kinds), 1))[:, None]
        blurs = counts * np.sum(axes[1:] * (other.unknown_moments() @ axes[1:]), axis=0)
        cavities = variances = np.ones_like(blurs)
        for _ in range(ROUNDS):
            leverages = cavities * sizes
            others = 1 + (leverages.sum(axis=1, keepdims=True) - leverages)
            variances = 1 / (1 + blurs + counts * sizes / others)
            cavities = 1 / (1 + blurs + np.maximum(counts - 1, 0) * sizes / others)
        scales = 1 / (1 + blurs + counts * sizes)
        dof = np.minimum(np.sum(1 - variances, axis=1)[kinds], side.counts)
        return cls(axes, turn.T @ root.T, kinds, dof, n_cells, blurs, scales, variances, cavities)

    def seen_by(self, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """For each crossing line x, the diagonal V with ``V x`` the mean of ``covariance @ x``.

        By Sherman and Morrison, a cell divides that product by 1 plus its own leverage.
        """
        cavities, shares = (a.astype(design.dtype) for a in (self.cavities, self.n_cells))
        leverages = design**2 * weights[:, None].astype(design.dtype) @ cavities.T
        return shares / shares.sum() / (1 + leverages) @ cavities

    def summed(self, weights: np.ndarray) -> np.ndarray:
        """The lines' packed covariances, added up by these weights."""
        return pack(self.axes * (np.bincount(self.kinds, weights) @ self.variances) @ self.axes.T)
