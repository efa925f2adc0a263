"""A mixture of Gaussians with full covariances, fitted by EM to standardised rows with gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import wishart

from ..._kernels.conditionals import condition
from ..._kernels.threads import run

# Every variance gains this, so that an exact relation can still be inverted.
MIN_VARIANCE = 1e-10
# A column is exact if the others leave it less variance than this.
EXACT_VARIANCE = 1e-7
# The fewest rows that a prior counts as. With fewer, any k rows would make k columns exact.
MIN_PRIOR_ROWS = 2.0
# The most, as a share of the rows. More would undo one tight relation among unrelated columns.
MAX_PRIOR_SHARE = 0.5
# One Gaussian has settled when no column's residual variance changes by this share.
SETTLED, MAX_STEPS = 0.01, 100
# A mixture is not run to convergence, where it would predict no better.
K_MEANS_STEPS, MIXTURE_STEPS = 3, 6
# Rows that one thread takes at a time.
CHUNK_ROWS = 1024


class Conditioned(NamedTuple):
    shares: np.ndarray  # rows by components
    filled: np.ndarray  # components by rows by columns
    variances: np.ndarray  # within components, rows by columns
    spreads: np.ndarray  # the lower triangle of each component's summed covariances of gaps


@dataclass(frozen=True)
class Gaussians:
    counts: np.ndarray  # the rows that each component accounts for
    means: np.ndarray
    covariances: np.ndarray

    @cached_property
    def _inverted(self) -> tuple[np.ndarray, np.ndarray]:
        # Through a root, the precision stays positive however ill-conditioned it is.
        roots = np.linalg.inv(np.linalg.cholesky(self.covariances))
        constants = np.log(self.counts) + np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return roots.swapaxes(1, 2) @ roots, constants

    @property
    def residual_variances(self) -> np.ndarray:
        """Of each column given all others, in the first component."""
        return 1 / np.diag(self._inverted[0][0])

    def given(self, rows: np.ndarray) -> Conditioned:
        """The E step."""
        size, rows = len(self.counts), np.ascontiguousarray(rows)
        results = np.empty((len(rows), size)), np.empty((size, *rows.shape)), np.zeros(rows.shape)
        parameters = np.array(self.means), *self._inverted

        def of_chunk(start: int) -> np.ndarray:
            spreads, stop = np.zeros(self.covariances.shape), min(start + CHUNK_ROWS, len(rows))
            condition(rows, start, stop, parameters, (*results, spreads))
            return spreads

        parts = run(of_chunk, range(0, max(len(rows), 1), CHUNK_ROWS))
        return Conditioned(*results, np.add.reduce(parts))

    def perturbed(self, rng: np.random.Generator) -> "Gaussians":
        """Draw each component from a normal-inverse-Wishart distribution whose mean it is."""
        width, roots = self.means.shape[1], np.linalg.cholesky(self.covariances)
        counts = self.counts + MIN_PRIOR_ROWS + width
        for root, count in zip(roots, counts, strict=True):
            precision = wishart.rvs(count + width + 1, np.eye(width) / count, random_state=rng)
            root[:] = root @ np.linalg.inv(np.linalg.cholesky(np.atleast_2d(precision))).T
        moves = np.einsum("kij,kj->ki", roots, rng.standard_normal(self.means.shape))
        means = self.means + moves / np.sqrt(np.maximum(self.counts, 1))[:, None]
        return Gaussians(self.counts, means, roots @ roots.swapaxes(1, 2))

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Matheron's rule: condition the row less a draw of the noise, then add that back."""
        below = self.given(rows).shares.cumsum(axis=1)[:, :-1] < rng.random((len(rows), 1))
        chosen, drawn = below.sum(axis=1), rng.standard_normal(rows.shape)
        for k in np.unique(chosen):
            own = Gaussians(self.counts[[k]], self.means[[k]], self.covariances[[k]])
            noise = drawn[chosen == k] @ np.linalg.cholesky(self.covariances[k]).T
            drawn[chosen == k] = own.given(rows[chosen == k] - noise).filled[0] + noise
        return drawn


def fit_one(rows: np.ndarray) -> Gaussians:
    """One Gaussian, shrunk towards independent columns with their residual variances.

    That target vanishes along an exact relation, but only a weak prior lets it get there. So the
    exact columns are found first. For the others the prior then counts a row for each column, and
    more where chance could explain the correlations.
    """
    width = rows.shape[1]
    start = Gaussians(np.ones(1), np.zeros((1, width)), np.eye(width)[None])
    weak = _settle(rows, start, MIN_PRIOR_ROWS, np.ones(width))
    prior_rows = MIN_PRIOR_ROWS + width + len(rows) * _chance_to_signal(rows)
    return _settle(rows, weak, prior_rows, weak.residual_variances > EXACT_VARIANCE)


def fit_several(rows: np.ndarray, one: Gaussians, size: int, rng: np.random.Generator) -> Gaussians:
    """So many Gaussians, started from k-means and each shrunk towards ``one``."""
    whole = one.given(rows)
    filled = whole.filled[0]
    centres = filled[rng.integers(len(rows), size=size)]
    for _ in range(K_MEANS_STEPS):
        shares = np.eye(size)[np.argmin(np.sum(centres**2, axis=1) - 2 * filled @ centres.T, 1)]
        centres = shares.T @ filled / np.maximum(shares.sum(axis=0), 1)[:, None]
    found = whole._replace(shares=shares, spreads=whole.spreads * shares.mean(0)[:, None, None])
    prior = one.means[0], one.covariances[0], MIN_PRIOR_ROWS + rows.shape[1] / 2
    for _ in range(MIXTURE_STEPS):
        found = _maximise(found, *prior).given(rows)
    return _maximise(found, *prior)


def _chance_to_signal(rows: np.ndarray) -> float:
    """s / (1 - s), for Schäfer and Strimmer's shrinkage s = sum Var(r_ij) / sum r_ij^2."""
    seen, values = np.isfinite(rows).astype(float), np.nan_to_num(rows)
    counts, pairs = np.maximum(seen.T @ seen, 2), np.triu_indices(rows.shape[1], 1)
    squares = (values.T @ values / counts) ** 2
    chance = (((values**2).T @ values**2 / counts - squares) / (counts - 1))[pairs].sum()
    signal = squares[pairs].sum() - chance
    return float(chance / signal) if chance < MAX_PRIOR_SHARE * signal else MAX_PRIOR_SHARE


def _settle(rows: np.ndarray, one: Gaussians, prior_rows: float, shrunk: np.ndarray) -> Gaussians:
    for _ in range(MAX_STEPS):
        before = one.residual_variances
        one = _maximise(one.given(rows), one.means[0], np.diag(before * shrunk), prior_rows)
        if np.abs(one.residual_variances / before - 1).max() < SETTLED:
            break
    return one


def _maximise(
    found: Conditioned, mean: np.ndarray, covariance: np.ndarray, prior_rows: float
) -> Gaussians:
    """The M step, in which the prior's mean counts as one row and its covariance as several."""
    counts, shares = found.shares.sum(axis=0), found.shares.T[:, None]
    means = ((shares @ found.filled)[:, 0] + mean) / (counts + 1)[:, None]
    apart = found.filled - means[:, None]
    apart *= np.sqrt(shares).swapaxes(1, 2)
    squares = apart.swapaxes(1, 2) @ apart + prior_rows * covariance
    squares += found.spreads + np.tril(found.spreads, -1).swapaxes(1, 2)
    covariances = squares / (counts + prior_rows)[:, None, None]
    return Gaussians(counts + 1, means, covariances + MIN_VARIANCE * np.eye(len(mean)))
