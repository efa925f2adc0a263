"""The prior of one side's parameters, learned from all its lines.

A line's ``(offset, factors)`` is Gaussian around a ridge regression on its features.
The first feature is a constant; the others may be anything known about the line.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._kernels.blocks import add_sums
from ..._kernels.threads import run
from ..._lowrank.noise import NOISE_FLOOR
from ..._lowrank.packing import ROUNDING_FLOOR, matrix_root, packed_size, unpack
from ..._lowrank.regression import line_chunks, regressors
from ..._lowrank.units import COARSE_ROUNDING, TINY

# A few roundings of float64, which a transformed covariance gains so as to stay positive.
ROUNDING = 1e-15
# A step is at most this many times that of expectation maximisation. With no bound it diverges.
MAX_RELAXATION = 3.0
# A feature's ridge stops at this many times the number of lines, so that it can come back.
MAX_RIDGE = 10.0


class LineSums(NamedTuple):
    """Sums over the lines of one side that have cells."""

    n_lines: int
    weight: float
    gram: np.ndarray  # of (features, means less prior means), by weight
    spread: np.ndarray  # covariances, packed
    cell_gram: np.ndarray  # of (1, means), by weight and number of cells
    cell_spread: np.ndarray

    @classmethod
    def of(
        cls,
        features: np.ndarray,
        means: np.ndarray,
        moved: np.ndarray,
        weights: np.ndarray,
        counts: np.ndarray,
        spreads: tuple[np.ndarray, np.ndarray] | None,
        has_variances: bool = False,
    ) -> "LineSums":
        """A line's weight times its packed covariance is the product of its two ``spreads``."""
        weights, totals = weights * (counts > 0), np.zeros((2, packed_size(means.shape[1])))
        both = np.concatenate([features, moved], axis=1)
        # Without its uncertainty, a line that has no cell to spare would only blur the prior.
        is_thin = (spreads is None and not has_variances) & (counts <= means.shape[1])
        informs = weights * ~(is_thin & (2 * is_thin @ weights < weights.sum()))
        both *= np.sqrt(informs, dtype=both.dtype)[:, None]
        by_cell = np.concatenate([features[:, :1], means], axis=1)
        by_cell *= np.sqrt(weights * counts, dtype=both.dtype)[:, None]
        if spreads is not None:
            scales, inverses = spreads
            totals += (scales * [counts > 0, counts]).astype(inverses.dtype) @ inverses
        sums = int(np.count_nonzero(counts)), float(informs.sum())
        gram, cell_gram = ((part.T @ part).astype(float) for part in (both, by_cell))
        return cls(*sums, gram, totals[0], cell_gram, totals[1])


def line_sums(
    features: np.ndarray,
    means: np.ndarray,
    coefficients: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
) -> LineSums:
    """Of lines without covariances, in the precision of their means."""

    def of(at: slice) -> LineSums:
        own = features[at].astype(means.dtype, copy=False)
        moved = means[at] - own @ coefficients.astype(means.dtype)
        return LineSums.of(own, means[at], moved, weights[at], counts[at], None, True)

    return reduce(add_sums, run(of, line_chunks(len(means), 0)))


@dataclass(frozen=True)
class Prior:
    coefficients: np.ndarray  # features by parameters
    covariance: np.ndarray
    feature_ridges: np.ndarray
    # The parameters' mean and covariance over the observed cells, and that part of the
    # covariance which comes from the lines' means.
    cell_mean: np.ndarray
    cell_covariance: np.ndarray
    cell_signal: np.ndarray

    @classmethod
    def of_offsets(cls, variance: float) -> "Prior":
        square = np.full((1, 1), variance)
        return cls(np.zeros((1, 1)), square, np.zeros(1), np.zeros(1), square, square)

    def moments(self, center: bool) -> np.ndarray:
        """The mean of w w' over the cells, for the lines' regressors w = (1, factors)."""
        mean, signal = regressors(self.cell_mean[None], center), self.cell_signal.copy()
        signal[0] = signal[:, 0] = 0
        return signal + mean.T @ mean

    def ridge(self, noise: float, other: "Prior", point_estimates: bool) -> np.ndarray:
        """The noise variance times the inverse covariance, given the other side's prior."""
        sizes = np.diag(other.cell_covariance) + other.cell_mean**2
        sizes[0] = 1
        floor = NOISE_FLOOR * noise / np.maximum(sizes, NOISE_FLOOR * noise)
        if point_estimates:  # under a tighter prior the offsets' mean creeps, and slows the fit
            floor[0] = noise
        own = np.diag(self.covariance)
        covariance = self.covariance + np.diag(floor + np.maximum(ROUNDING_FLOOR * own, -2 * own))
        roots = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(roots, roots))
        half = vectors / np.sqrt(np.maximum(values, ROUNDING_FLOOR)) / roots[:, None]
        return noise * half @ half.T

    def learn(self, sums: LineSums, precision: np.ndarray, center: bool) -> "Prior":
        """One step of expectation maximisation; ``precision`` inverts the old covariance.

        For features F, line means Z of covariances C_i and weights A, and feature ridges L:

            B = (F'A F + L)^-1 F'A Z
            P = ((Z - F B)'A (Z - F B) + B'L B + sum of a_i C_i) / trace(A)
        """
        if sums.weight == 0 or sums.cell_gram[0, 0] == 0:
            return self
        n_features, size = self.coefficients.shape
        gram, cross = sums.gram[:n_features, :n_features], sums.gram[:n_features, n_features:]
        pull = self.feature_ridges[:, None] * self.coefficients
        step = np.linalg.solve(gram + np.diag(self.feature_ridges), cross - pull)
        coefficients = self.coefficients + step
        covariance = sums.gram[n_features:, n_features:] + unpack(sums.spread, size)
        covariance += self.coefficients.T @ pull - step.T @ (cross - pull)
        ridges = self.feature_ridges
        if sums.spread.any():
            coefficients, ridges = self._by_evidence(sums, precision, gram, cross - pull)

        moments = sums.cell_gram / sums.cell_gram[0, 0]
        mean = moments[0, 1:]
        signal = moments[1:, 1:] - np.outer(mean, mean)
        np.fill_diagonal(signal, np.maximum(np.diag(signal), 0))
        spread = unpack(sums.cell_spread, size) / sums.cell_gram[0, 0]
        covariance /= sums.weight
        if not center:
            covariance[0], covariance[:, 0], covariance[0, 0] = 0, 0, 1
        return Prior(coefficients, covariance, ridges, mean, signal + spread, signal)

    def _by_evidence(
        self, sums: LineSums, precision: np.ndarray, gram: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """New coefficients and feature ridges, allowing for how little the cells may say.

        Along a direction where they say little, a line only echoes its prior mean. The
        coefficients then need a longer step, and the lines count as fewer. On axes where the
        prior is white and the lines' mean covariance is diag(1 - s), the cells supply a share
        s_k of the information along axis k. Fisher scoring, which is EM where s_k = 1, steps by

            (s_k F'A F + L)^-1 gradient_k

        and MacKay's evidence update (Bayesian Interpolation, 1992) sets the ridge of feature f to

            L_f = sum_k gamma_fk / sum_k B_fk^2,    gamma_fk = s_k g_f / (s_k g_f + L_f)

        where g is the diagonal of F'A F, and gamma how well that coefficient is determined.
        """
        root, size = matrix_root(precision), len(precision)
        echoed, axes = np.linalg.eigh(root.T @ unpack(sums.spread, size) @ root / sums.weight)
        informed_share, whitening = np.clip(1 - echoed, COARSE_ROUNDING, 1), root @ axes
        shares = informed_share + (1 - informed_share) / MAX_RELAXATION
        values, vectors = linalg.eigh(gram, gram + np.diag(self.feature_ridges), check_finite=False)
        step = vectors @ (vectors.T @ gradient @ whitening / (1 - np.outer(values, 1 - shares)))
        coefficients = self.coefficients + np.linalg.solve(whitening.T, step.T).T

        informed = np.outer(np.diag(gram), informed_share)[1:]
        determined = np.sum(informed / (informed + self.feature_ridges[1:, None]), axis=1)
        sizes = np.sum((coefficients[1:] @ whitening) ** 2, axis=1)
        ridges = determined / np.maximum(sizes, TINY)
        return coefficients, np.append(0, ridges.clip(1, MAX_RIDGE * sums.n_lines))

    def with_features(self, n_features: int, ridge: float = 1.0) -> "Prior":
        """Append features, which start with no effect."""
        coefficients = np.pad(self.coefficients, ((0, n_features), (0, 0)))
        ridges = np.append(self.feature_ridges, np.full(n_features, ridge))
        return replace(self, coefficients=coefficients, feature_ridges=ridges)

    def with_free_offsets(self) -> "Prior":
        """Let the offsets vary as much as the data does."""
        covariance = self.covariance.copy()
        covariance[0, 0] += 1
        return replace(self, covariance=covariance)

    def with_directions(self, variances: np.ndarray) -> "Prior":
        """Append independent factors of mean 0."""

        def grown(matrix: np.ndarray) -> np.ndarray:
            result = np.diag(np.append(np.zeros(len(matrix)), variances))
            result[: len(matrix), : len(matrix)] = matrix
            return result

        return Prior(
            np.pad(self.coefficients, ((0, 0), (0, len(variances)))),
            grown(self.covariance),
            self.feature_ridges,
            np.pad(self.cell_mean, (0, len(variances))),
            grown(self.cell_covariance),
            grown(self.cell_signal),
        )

    def transformed(self, matrix: np.ndarray, shift: np.ndarray) -> "Prior":
        """The prior of ``matrix @ parameters + shift``."""
        coefficients = self.coefficients @ matrix.T
        coefficients[0] += shift

        def moved(square: np.ndarray) -> np.ndarray:
            rounding = ROUNDING * (np.abs(matrix) @ np.sqrt(np.abs(np.diag(square)))) ** 2
            return matrix @ square @ matrix.T + np.diag(rounding)

        return Prior(
            coefficients,
            moved(self.covariance),
            self.feature_ridges,
            matrix @ self.cell_mean + shift,
            moved(self.cell_covariance),
            moved(self.cell_signal),
        )
