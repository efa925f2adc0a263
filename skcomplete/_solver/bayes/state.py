"""What the solver knows between two sweeps: the columns, and priors for both sides."""

from dataclasses import dataclass, replace

import numpy as np

from ..._lowrank.frozen import FINE_NOISE, Frozen
from ..._lowrank.noise import T_DOFS
from ..._lowrank.packing import matrix_root, packed_size
from ..data.scaling import Scaling
from .prior import Prior

# float32 serves while the noise variance is far above its rounding, and nothing overflows.
COARSE_NOISE, COARSE_LARGEST = 1e-4, 1e8
# A line's uncertainty is dropped once the noise is this small beside the weakest direction.
NEGLIGIBLE_NOISE = 1e-2
# A line is long with this many cells for each of its unknowns.
CELLS_PER_UNKNOWN = 2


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
    shares_units: bool  # whether all columns have one centre and scale
    noise: float = 1.0  # variance, at weight 1
    point_estimates: bool = False  # whether the lines' covariances are left out
    # Across a seam few cells hold many lines, and small errors in each of those add up.
    has_seams: bool = False
    row_t_dof: float = float(T_DOFS[1])
    weighted: bool = True  # whether a noisier line counts for less
    rows: np.ndarray | None = None  # each row's (offset, factors), while Gauss-Newton keeps them

    @classmethod
    def start(cls, scaling: Scaling, center: bool, weighted: bool = True) -> "State":
        """Rank 0, with offsets as large as the noise."""
        counts = scaling.counts
        return cls(
            means=np.zeros((len(counts), 1)),
            covariances=np.zeros((len(counts), 1)),
            weights=np.ones(len(counts)),
            anchors=counts > 0,
            counts=counts,
            features=np.ones((len(counts), 1)),
            row_prior=Prior.of_offsets(1.0),
            column_prior=Prior.of_offsets(1.0),
            center=center,
            largest=scaling.largest,
            sparsity=scaling.sparsity,
            shares_units=not any(map(np.ptp, scaling.units)),
            weighted=weighted,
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

    @property
    def is_quiet(self) -> bool:
        """Whether the priors hardly shrink even the weakest direction."""
        return bool(self.noise_energy < NEGLIGIBLE_NOISE * self.energies.min())

    @property
    def long_line(self) -> int:
        """The fewest cells of one."""
        return CELLS_PER_UNKNOWN * (self.rank + 1)

    def regressor_roots(self) -> list[np.ndarray]:
        """Square roots of the second moments of ``(1, factors)``: the rows', then the columns'."""
        roots = []
        for prior in self.row_prior, self.column_prior:
            mean, signal = prior.cell_mean.copy(), prior.cell_signal.copy()
            mean[0], signal[0], signal[:, 0] = self.center, 0, 0
            signal[0, 0] = not self.center
            roots.append(matrix_root(signal + np.outer(mean, mean)))
        return roots

    def with_precision(self) -> "State":
        """Decide again whether the lines' means can be taken as exact."""
        weakest = self.energies.min() if self.rank and not self.has_seams else 0.0
        negligible = self.noise < max(FINE_NOISE, NEGLIGIBLE_NOISE * weakest)
        return replace(self, point_estimates=bool(negligible))

    def row_ridge(self) -> np.ndarray:
        return self.row_prior.ridge(self.noise, self.column_prior, self.point_estimates)

    def column_ridge(self) -> np.ndarray:
        """On exact data, the anchors' offsets say nothing of a column with a centre of its own."""
        prior = self.column_prior
        if self.point_estimates and not self.shares_units:
            prior = prior.with_free_offsets()
        return prior.ridge(self.noise, self.row_prior, self.point_estimates)

    def frozen(self) -> Frozen:
        coarse = self.noise > COARSE_NOISE and self.largest < COARSE_LARGEST and not self.has_seams
        covariances = self.covariances
        if self.point_estimates:
            covariances = None
        elif covariances is None:
            covariances = np.zeros((len(self.means), packed_size(self.rank + 1)))
        return Frozen(
            self.means,
            covariances,
            self.weights * self.anchors,
            self.row_ridge(),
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

    def with_features(self, features: np.ndarray) -> "State":
        """Give the columns these further features, and the rows as many."""
        n_new = features.shape[1]
        return replace(
            self,
            features=np.hstack([self.features, features]),
            row_prior=self.row_prior.with_features(n_new),
            column_prior=self.column_prior.with_features(n_new),
        )

    def with_directions(
        self, factors: np.ndarray, energies: np.ndarray, explained: float = 0.0
    ) -> "State":
        """Append column factors of mean square 1, which take over a share of the noise."""
        covariances, size = self.covariances, self.rank + 1 + len(energies)
        if covariances is not None:
            covariances = np.pad(
                covariances, ((0, 0), (0, packed_size(size) - covariances.shape[1]))
            )
        return replace(
            self,
            means=np.hstack([self.means, factors]),
            noise=self.noise * (1 - explained),
            covariances=covariances,
            rows=None,
            row_prior=self.row_prior.with_directions(energies),
            column_prior=self.column_prior.with_directions(np.ones(len(energies))),
        )
