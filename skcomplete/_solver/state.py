"""What the solver knows between two sweeps: the columns, and priors for both sides."""

from dataclasses import dataclass, replace

import numpy as np

from .frozen import FINE_NOISE, Frozen
from .packing import packed_size
from .prior import Prior
from .scaling import Scaling

# float32 serves while the noise variance is far above its rounding, and nothing overflows.
COARSE_NOISE, COARSE_LARGEST = 1e-4, 1e8
# A line's uncertainty is dropped once the noise is this small beside the weakest direction.
# It is taken up again only at the second level, or a fit between them would never settle.
SHARP_NOISE, STAYS_SHARP = 1e-2, 5e-2
# The sparsity of about 80 cells in every row and column.
LONG_LINES = 0.025


@dataclass(frozen=True)
class State:
    means: np.ndarray  # each column's (offset, factors)
    covariances: np.ndarray | None  # packed
    weights: np.ndarray
    anchors: np.ndarray  # the columns that rows are regressed on
    counts: np.ndarray
    features: np.ndarray
    row_prior: Prior
    column_prior: Prior
    center: bool
    largest: float  # a bound on the values
    sparsity: float
    noise: float = 1.0  # variance, at weight 1
    sharp: bool = False
    row_tail: float = 8.0
    column_tail: float = 8.0

    @classmethod
    def start(cls, scaling: Scaling, center: bool) -> "State":
        """Rank 0, with offsets as large as the noise."""
        counts = scaling.counts
        return cls(
            means=np.zeros((len(counts), 1)),
            covariances=np.zeros((len(counts), 1)),
            weights=np.ones(len(counts)),
            anchors=counts > 0,
            counts=counts,
            features=np.ones((len(counts), 1)),
            # An offset shared by columns in different units is better left to the directions.
            row_prior=Prior.of_offsets(0.0 if scaling.standardised else 1.0),
            column_prior=Prior.of_offsets(1.0),
            center=center,
            largest=scaling.largest,
            sparsity=scaling.sparsity,
        )

    @property
    def rank(self) -> int:
        return self.means.shape[1] - 1

    @property
    def energies(self) -> np.ndarray:
        """The mean square that each direction adds to a cell."""
        rows, columns = (
            np.diag(prior.cell_signal) + prior.cell_mean**2 * (not self.center)
            for prior in (self.row_prior, self.column_prior)
        )
        return (rows * columns)[1:]

    @property
    def noise_energy(self) -> float:
        """The mean square that one direction can fit to pure noise."""
        return self.noise * self.sparsity

    def with_sharpness(self, falling: bool = False) -> "State":
        """Decide again whether the lines' means can be taken as exact.

        While the noise is ``falling`` fast, long lines do without their uncertainty too.
        """
        if falling and self.sparsity < LONG_LINES:
            return replace(self, sharp=True)
        weakest = self.energies.min() if self.rank else 0.0
        limit = (STAYS_SHARP if self.sharp else SHARP_NOISE) * weakest
        return replace(self, sharp=bool(self.noise < max(FINE_NOISE, limit)))

    def frozen(self) -> Frozen:
        coarse = self.noise > COARSE_NOISE and self.largest < COARSE_LARGEST
        covariances = self.covariances
        if self.sharp:
            covariances = None
        elif covariances is None:
            covariances = np.zeros((len(self.means), packed_size(self.rank + 1)))
        return Frozen(
            self.means,
            covariances,
            self.weights * self.anchors,
            self.row_prior.ridge(self.noise, self.column_prior, self.sharp),
            self.noise,
            self.center,
            np.float32 if coarse else np.float64,
        )

    def location(self) -> np.ndarray:
        """The columns' means and both priors' coefficients: the part that is extrapolated."""
        return np.vstack([self.means, self.row_prior.coefficients, self.column_prior.coefficients])

    def with_location(self, location: np.ndarray) -> "State":
        ends = np.cumsum([len(self.means), len(self.row_prior.coefficients)])
        means, for_rows, for_columns = np.split(location, ends)
        return replace(
            self,
            means=means,
            row_prior=replace(self.row_prior, coefficients=for_rows),
            column_prior=replace(self.column_prior, coefficients=for_columns),
        )

    def with_features(self, features: np.ndarray, n_rows: int) -> "State":
        """Give the columns these features in place of the constant, and the rows as many."""
        n_new, n_columns = features.shape[1] - 1, int(np.count_nonzero(self.counts))
        return replace(
            self,
            features=features,
            row_prior=self.row_prior.with_features(n_new, n_rows),
            column_prior=self.column_prior.with_features(n_new, n_columns),
        )

    def with_directions(self, factors: np.ndarray, energies: np.ndarray) -> "State":
        """Append column factors of mean square 1, for directions of these energies."""
        covariances, size = self.covariances, self.rank + 1 + len(energies)
        if covariances is not None:
            covariances = np.pad(
                covariances, ((0, 0), (0, packed_size(size) - covariances.shape[1]))
            )
        return replace(
            self,
            means=np.hstack([self.means, factors]),
            covariances=covariances,
            row_prior=self.row_prior.with_directions(energies),
            column_prior=self.column_prior.with_directions(np.ones(len(energies))),
        )
