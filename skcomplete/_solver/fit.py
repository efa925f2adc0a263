"""The one record of a fit. Every step takes one and returns another."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple, cast

import numpy as np

from .._kernels.blocks import Blocks
from .._kernels.cells import Cells
from .._kernels.simd import padded_width
from .._lowrank.frozen import FINE_NOISE, Frozen
from .._lowrank.outliers import GROSS
from .._lowrank.packing import matrix_root, packed_size
from .._lowrank.units import MIN_RESIDUAL
from .bayes.pattern import Pattern, SideFeatures
from .bayes.prior import LineSums, Prior, line_sums
from .data.blocks import Block, Residual
from .data.hidden import Hidden, hidden_errors
from .data.scaling import Scaling

# float32 serves while the noise variance is far above its rounding, and nothing overflows.
COARSE_NOISE, COARSE_LARGEST = 1e-4, 1e8
# On fewer cells it saves next to nothing, and the first fit would compile every kernel twice.
COARSE_CELLS = 20_000
# A line's uncertainty is dropped once the noise is this small beside the weakest direction.
NEGLIGIBLE_NOISE = 1e-2
# A line with this many times less weight than the typical one counts as set aside.
SET_ASIDE = 30.0
# A row on its own is weighed from this many times the noise. Nearer cells hardly bend it.
ROW_LIMIT = 25.0
# A problem is large from this many cells times the width of their tables.
LARGE_WORK = 4e6


class Stop(Enum):
    """Why sweeping stopped. The values stand in ``history_``."""

    EXACT = "exact"
    STATIONARY = "stationary"
    STALLED = "stalled"
    SLOW = "slow"  # handed back to Descent
    STRUCTURED = "structured"  # the gaps have a structure, so the fit starts again from a core
    MAX_ITER = "max_iter"
    DIVERGED = "diverged"  # a sweep overflowed; the best one before it stands


@dataclass(frozen=True)
class Lines:
    """The rows or the columns. Each array has an entry for each line. Blocks hold rows' means."""

    prior: Prior
    counts: np.ndarray
    effective_dof: np.ndarray  # that the line took from its cells
    unknown: np.ndarray  # the variance that its uncertainty adds to a cell, at the common noise
    weights: np.ndarray  # Filter's: the typical variance over its own
    n_sound: np.ndarray  # the sum of Sparsify's weights
    energies: np.ndarray  # squared residuals, by all weights but its own

    @classmethod
    def blank(cls, counts: np.ndarray) -> "Lines":
        """Rank 0, with offsets that may be as large as the data."""
        zeros, prior = np.zeros(len(counts)), Prior.of_offsets(1.0)
        return cls(prior, counts, zeros, zeros + 1 / 2, zeros + 1, counts, zeros)

    @property
    def mean_weight(self) -> float:
        """Over the cells."""
        return float(self.weights @ self.counts / self.counts.sum())

    def unknown_moments(self) -> np.ndarray:
        """The mean over the cells of weight times the factors' covariance."""
        return (self.prior.cell_covariance - self.prior.cell_signal)[1:, 1:] * self.mean_weight


@dataclass(frozen=True)
class ColumnLines(Lines):
    means: np.ndarray  # (offset, factors)


class Search(NamedTuple):
    """The lowest noise at which directions were sought, one was tried, and many were tried."""

    sought_at: float = np.inf
    probed_at: float = np.inf
    filled_at: float = np.inf
    is_filled: bool = False  # whether the last step of Descent added many on trial
    age: int = 0  # sweeps since that step


class WeakLinks(NamedTuple):
    """Across these few cells hold many lines, and small errors in each of those add up."""

    pieces: np.ndarray  # of the columns, from the one with the most cells
    is_rigid: bool  # whether no lines can move together


@dataclass(frozen=True)
class Fit:
    blocks: Blocks[Block]  # the problem's, with the rows' features and means
    origin: Blocks[Block]  # the same with older means. On Dask it takes fewer calls to rebuild.
    scaling: Scaling
    rows: Lines
    columns: ColumnLines
    features: np.ndarray  # the columns'
    outliers: Cells  # the weights of the cells that have less than 1
    search: Search
    covariances: np.ndarray | None = None  # the columns', packed
    left_residuals: Blocks[Residual] | None = None  # by the last pass, until they are weighed
    side: SideFeatures | None = None
    pattern: Pattern | None = None
    links: WeakLinks | None = None
    noise: float = 1.0  # variance, at weight 1
    fitted_noise: float = 1.0  # the same before any floor
    limit: float = GROSS  # the squared residual from which a typical line's cell loses weight
    residual: float = 1.0  # root mean square, by the weights
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))  # on cells, when last hidden
    error: float = np.inf  # their mean square, by the weights
    point_estimates: bool = False  # whether the lines' covariances are left out
    is_slow: bool = True  # whether the last sweep hardly lowered the noise
    history: tuple[dict[str, Any], ...] = ()
    stop: Stop | None = None

    @property
    def sides(self) -> tuple[Lines, Lines]:
        return self.rows, self.columns

    @property
    def center(self) -> bool:
        return self.scaling.center

    @property
    def rank(self) -> int:
        return self.columns.means.shape[1] - 1

    @property
    def n_sweeps(self) -> int:
        return self.history[-1]["sweep"] if self.history else 0

    @property
    def energies(self) -> np.ndarray:
        """The mean square that each direction adds to a cell."""
        rows, columns = (
            np.diag(side.prior.cell_signal) + side.prior.cell_mean**2 * (not self.center)
            for side in self.sides
        )
        return (rows * columns)[1:]

    @property
    def noise_energy(self) -> float:
        """The mean square that one direction can fit to pure noise."""
        return self.noise * self.scaling.sparsity

    @property
    def residual_dof_share(self) -> float:
        """Of the cells, that is left over when the lines have taken theirs."""
        taken = sum(side.effective_dof.sum() for side in self.sides)
        return float(1 - taken / max(self.rows.n_sound.sum(), 1))

    @property
    def mean_square(self) -> float:
        """Of the residuals, by the weights."""
        return float(self.rows.weights @ self.rows.energies / max(self.rows.n_sound.sum(), 1))

    @property
    def misfit(self) -> float:
        """The mean squared residual, where no line is excused by its own weight."""
        return float(sum(s.energies.sum() / max(s.n_sound.sum(), 1) for s in self.sides) / 2)

    @property
    def outlier_limit(self) -> float:
        """For lines that are regressed on the fit one by one."""
        return max(self.limit, ROW_LIMIT * max(self.noise, MIN_RESIDUAL**2))

    @property
    def is_starved(self) -> bool:
        """Whether the fit is nearly exact, and its lines take most of the cells to determine.

        In a narrow table that is no sign of too few cells, but of exact sums.
        """
        is_full = self.residual_dof_share < 1 / 2
        return self.point_estimates and is_full and not self.scaling.may_hold_sums

    @property
    def is_large(self) -> bool:
        """Whether it pays to give no line a matrix of its own, and weak links allow that."""
        work = self.blocks.size * padded_width(self.rank + 1, np.float32)
        return work >= LARGE_WORK and not self.links

    @property
    def is_light(self) -> bool:
        """Whether the last sweep was one."""
        return self.covariances is None and not self.point_estimates

    @property
    def dtype(self) -> type:
        is_coarse = self.noise > COARSE_NOISE and self.scaling.largest < COARSE_LARGEST
        pays = self.blocks.size > COARSE_CELLS and not self.links
        return np.float32 if is_coarse and pays else np.float64

    def with_blocks(self, blocks: Blocks[Block]) -> "Fit":
        """For a change to their cells or features."""
        return replace(self, blocks=blocks, origin=blocks)

    def with_sides(self, **pairs: Iterable[Any]) -> "Fit":
        """With new values of these fields, for the rows and for the columns."""
        rows, columns = (
            replace(side, **dict(zip(pairs, own, strict=True)))
            for side, *own in zip(self.sides, *pairs.values(), strict=True)
        )
        return replace(self, rows=rows, columns=cast(ColumnLines, columns))

    def with_precision(self) -> "Fit":
        """Decide again whether the lines' means can be taken as exact."""
        weakest = self.energies.min() if self.rank and not self.links else 0.0
        negligible = self.noise < max(FINE_NOISE, NEGLIGIBLE_NOISE * weakest)
        return replace(self, point_estimates=bool(negligible))

    def regressor_root(self, side: Lines) -> np.ndarray:
        """An invertible square root of the second moments of ``(1, factors)``."""
        moments = side.prior.moments(self.center)
        moments[0, 0] = 1
        return matrix_root(moments)

    def row_ridge(self) -> np.ndarray:
        return self.rows.prior.ridge(self.noise, self.columns.prior, self.point_estimates)

    def column_ridge(self) -> np.ndarray:
        """On exact data, the others' offsets say nothing of a column with a centre of its own."""
        prior = self.columns.prior
        if (self.point_estimates or self.links) and any(map(np.ptp, self.scaling.units)):
            prior = prior.with_free_offsets()
        return prior.ridge(self.noise, self.rows.prior, self.point_estimates)

    def column_sums(self) -> LineSums:
        lines = self.columns
        given = self.features, lines.means, lines.prior.coefficients, lines.weights, lines.counts
        return line_sums(*given)

    def frozen(self) -> Frozen:
        means, weights, covariances = self.columns.means, self.columns.weights, self.covariances
        if self.point_estimates:
            covariances = None
        elif covariances is None:
            covariances = np.zeros((len(means), packed_size(self.rank + 1)))
        ridge = self.row_ridge()
        return Frozen(means, covariances, weights, ridge, self.noise, self.center, self.dtype)

    def plain_columns(self, weights: np.ndarray) -> Frozen:
        """For residuals, which are then times the root of these weights."""
        means, ridge = self.columns.means, np.zeros((0, 0))
        return Frozen(means, None, weights, ridge, self.noise, self.center, self.dtype)

    def residuals(self) -> Blocks[Residual]:
        ones = np.ones(len(self.columns.means))
        return self.left_residuals or self.blocks.map(Residual.of, self.plain_columns(ones))

    def checked_on(self, hidden: Hidden) -> "Fit":
        parts = self.blocks.collect(hidden_errors, hidden, self.columns.means)
        return replace(self, errors=np.concatenate(parts))

    def with_step(self, step: str, stop: Stop | None = None) -> "Fit":
        """With one more entry of ``history_``. Descent's residual is that of the next sweep."""
        rows, columns = (int(np.sum(side.weights * SET_ASIDE < 1)) for side in self.sides)
        entry = {
            "step": step,
            "sweep": self.n_sweeps + (step == "fix"),
            "rank": self.rank,
            "residual": self.residual,
            "rows_set_aside": rows,
            "columns_set_aside": columns,
            "stop": stop and stop.value,
        }
        history = self.history
        if history and history[-1]["step"] == "descent":
            history = (*history[:-1], history[-1] | {"residual": self.residual})
        return replace(self, history=(*history, entry), stop=stop)
