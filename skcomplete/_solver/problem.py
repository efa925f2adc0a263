"""What stays the same while a matrix is fitted: its cells, and those that check the fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.blocks import Blocks, RawBlock
from .._kernels.cells import NO_WEIGHTS, Cells
from .._lowrank.outliers import cell_weights
from .._lowrank.units import MIN_RESIDUAL, TINY
from .bayes.pattern import SideFeatures
from .data.blocks import Block
from .data.hidden import Hidden, with_all_cells
from .data.lines import line_counts
from .data.scaling import Scaling
from .fit import ColumnLines, Fit, Lines, Search, Stop
from .structured.mask import StructureTest

# Factors gain little if they leave this share of the baseline's squared error, as in most ratings.
LITTLE_GAIN = 0.75
# So many standard errors make a gain clear, or beyond chance.
CLEAR, BEYOND_CHANCE = 2.0, 3.0
# An error is far from this many times the median one. Beyond this share, some may pass for data.
FAR, MANY_FAR = 6.0, 0.1


@dataclass
class Progress:
    """Counts the sweeps of all fits to one problem. Either function may raise, to end them."""

    sweeps_left: int
    on_sweep: Callable[[float], None] | None = None  # told each sweep's residual
    on_growth: Callable[[int], None] | None = None  # told each higher rank, before its first sweep


@dataclass(frozen=True)
class Check:
    """The hidden cells, and how plain row and column means do on them."""

    hidden: Hidden
    baseline_errors: np.ndarray

    def weights(self, fit: Fit) -> np.ndarray:
        """Of each cell's two lines, and its own if all the cells were one line."""
        of_lines = fit.rows.weights[self.hidden.rows] * fit.columns.weights[self.hidden.columns]
        shares = np.minimum(self.hidden.weights, 1)
        squares = of_lines * shares * fit.errors**2
        own = cell_weights(squares, np.array([len(squares)]), fit.limit)
        return np.array([of_lines * self.hidden.weights, own * shares])

    def error(self, fit: Fit) -> float:
        """The mean square, by the fit's weights."""
        of_lines, own = self.weights(fit)
        return float(own * of_lines @ fit.errors**2 / own.sum())

    def gain(self, fit: Fit, rival: Fit) -> float:
        """The rival's, in standard errors, by the fit's weights."""
        gains = fit.errors**2 - rival.errors**2
        return standard_errors(gains * self.weights(fit).prod(axis=0))

    def share_left(self, fit: Fit) -> float:
        """The fit's squared error over the baseline's, or over one number's if that is less."""
        weights, values = self.weights(fit).prod(axis=0), self.hidden.values
        rivals = self.baseline_errors, values - weights @ values / weights.sum()
        least = min(weights @ errors**2 for errors in rivals)
        return float(weights @ fit.errors**2 / max(least, TINY))

    def far_share(self, fit: Fit) -> float:
        """Of the cells, that are missed by far more than most; 0 unless they are clearly many."""
        errors = fit.errors * np.sqrt(self.weights(fit)[0])
        errors = errors[2 * self.hidden.weights > self.hidden.weights.mean()]
        sizes = np.abs(errors - np.median(errors))
        is_far = sizes > FAR * max(float(np.median(sizes)), MIN_RESIDUAL)
        return float(is_far.mean() * (standard_errors(is_far - MANY_FAR) > CLEAR))

    def gains_little(self, fit: Fit) -> bool:
        return self.share_left(fit) > LITTLE_GAIN


@dataclass(frozen=True)
class Problem:
    raw: Blocks[RawBlock]
    blocks: Blocks[Block]  # in the solver's units, without the hidden cells
    scaling: Scaling
    rng: np.random.Generator
    progress: Progress
    side: SideFeatures | None = None
    structure: StructureTest | None = None  # None where none is sought
    check: Check | None = None

    def record(self, fit: Fit, stop: Stop | None = None) -> Fit:
        """Count a sweep, and add it to the fit's history."""
        self.progress.sweeps_left -= 1
        if self.progress.on_sweep is not None:
            self.progress.on_sweep(fit.residual)
        return fit.with_step("fix", stop)

    def whole(self, fit: Fit) -> tuple["Problem", Fit]:
        """Both with the hidden cells back."""
        blocks = fit.blocks.map(with_all_cells, self.scaling.units)
        fit = fit.with_blocks(blocks).with_sides(counts=line_counts(blocks))
        return replace(self, blocks=blocks, check=None), fit

    def blank(self) -> Fit:
        """Rank 0. The ridges of the caller's features start high: each has to earn its effect."""
        blocks = self.blocks.map(_blank, self.side and self.side.rows)
        (rows, columns), ones = map(Lines.blank, line_counts(blocks)), np.ones((blocks.shape[1], 1))
        none = Cells(np.zeros(blocks.shape[0] + 1), NO_WEIGHTS, NO_WEIGHTS, blocks.shape[1])
        columns = ColumnLines(**vars(columns), means=0 * ones)
        fit = Fit(blocks, blocks, self.scaling, rows, columns, ones, none, Search())
        if self.side is None:
            return fit
        priors = [rows.prior.with_features(own.shape[1], len(own)) for own in self.side]
        fit = fit.with_sides(prior=priors)
        return replace(fit, features=np.hstack([ones, self.side.columns]), side=self.side)


def _blank(block: Block, features: np.ndarray | None) -> Block:
    ones = np.ones((block.cells.n_rows, 1))
    own = ones if features is None else np.hstack([ones, features[block.span]])
    return replace(block, features=own, means=0 * ones)


def standard_errors(gains: np.ndarray) -> float:
    """By how many of them the cells' gains are above 0."""
    return float(gains.sum() / max(np.linalg.norm(gains), TINY))
