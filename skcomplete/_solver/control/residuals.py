"""The residual of the current model, as Descent and Fix inspect it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.residuals import tally
from ..._kernels.threads import run
from ..._lowrank.frozen import Frozen
from ..._lowrank.noise import MIN_NOISE
from ..._lowrank.outliers import GROSS, regress_robustly
from ..._lowrank.units import MIN_RESIDUAL
from ..bayes.state import State
from ..data.blocks import Block, Kept
from ..settings import Settings, draw_seed
from ..steps.estimate_norm import estimate_norm, subsample

# Residuals are clipped at this many typical sizes, so that no single cell makes a direction.
CLIP = 5.0


@dataclass(frozen=True)
class ResidualBlock:
    block: Block
    row_means: np.ndarray
    residuals: np.ndarray  # float32; 0 where ignored
    ignored: np.ndarray  # the positions of isolated gross errors
    hidden_errors: np.ndarray


class Tally(NamedTuple):
    """For each line of one side, over the cells where it crosses kept lines."""

    counts: np.ndarray
    energies: np.ndarray  # clipped, in units of the typical residual
    large: np.ndarray


@dataclass(frozen=True)
class Residuals:
    blocks: Blocks[ResidualBlock]
    rank: int  # of the model that left them
    scale: float  # the typical residual
    n_ignored: int
    rows: Tally  # against all lines
    columns: Tally

    @classmethod
    def of(
        cls, blocks: Blocks[Block], state: State, settings: Settings, rng: np.random.Generator
    ) -> "Residuals":
        frozen = replace(state.frozen(), own_weights=state.weights)
        given = state.row_prior.coefficients, settings.deletes_outliers, state.rows
        parts = blocks.map(_residual_block, frozen, *given)
        samples, n_ignored = parts.sum(_sample, blocks.size, draw_seed(rng))
        scale = max(estimate_norm(np.concatenate(samples), settings.misfit_share), MIN_NOISE**0.5)
        tallies = _tally(parts, scale, Kept.everything(blocks.shape))
        return cls(parts, state.rank, scale, n_ignored, *tallies)

    def tally(self, kept: Kept) -> tuple[Tally, Tally]:
        if kept.is_everything():
            return self.rows, self.columns
        return _tally(self.blocks, self.scale, kept)

    def ignored(self) -> dict[int, np.ndarray]:
        """The positions of the ignored cells, by the first row of the blocks that have any.

        If most of a column's cells are gross errors, or the others are too few to determine it,
        it is the estimate that is wrong. The column keeps them, or it would stay wrong.
        """
        if self.n_ignored == 0:
            return {}
        n_ignored = self.blocks.sum(_count_ignored)
        is_sound = self.columns.counts - n_ignored >= np.maximum(n_ignored, self.rank + 2)
        found = self.blocks.collect(_ignored, is_sound)
        return {first_row: positions for first_row, positions in found if len(positions)}

    def hidden_errors(self) -> np.ndarray:
        return np.concatenate(self.blocks.collect(_hidden_errors), dtype=float)

    def row_means(self) -> np.ndarray:
        return np.concatenate(self.blocks.collect(_row_means))


def _residual_block(
    block: Block,
    frozen: Frozen,
    coefficients: np.ndarray,
    deletes_outliers: bool,
    rows: np.ndarray | None,
) -> ResidualBlock:
    residuals, prior_means = np.empty(block.cells.size, np.float32), block.features @ coefficients
    known = None if rows is None else rows[block.span].copy()
    fit = regress_robustly(
        block.cells, frozen, prior_means, False, deletes_outliers, residuals, known
    )
    means, errors = fit.solved.means, np.empty(block.hidden.size if block.hidden else 0, np.float32)
    if block.hidden:
        frozen.unweighted.energies(block.hidden, slice(0, len(means)), means, errors)
    return ResidualBlock(block, means, residuals, fit.ignored, errors)


def _sample(part: ResidualBlock, n_in_all: int, seed: int) -> tuple[list[np.ndarray], int]:
    return [subsample(part.residuals, n_in_all, seed + part.block.first_row)], len(part.ignored)


def _count_ignored(part: ResidualBlock) -> np.ndarray:
    cells = part.block.cells
    return np.bincount(cells.indices[part.ignored], minlength=cells.n_columns)


def _ignored(part: ResidualBlock, columns: np.ndarray) -> tuple[int, np.ndarray]:
    return part.block.first_row, part.ignored[columns[part.block.cells.indices[part.ignored]]]


def _hidden_errors(part: ResidualBlock) -> np.ndarray:
    return part.hidden_errors


def _row_means(part: ResidualBlock) -> np.ndarray:
    return part.row_means


def _tally(blocks: Blocks[ResidualBlock], scale: float, kept: Kept) -> tuple[Tally, Tally]:
    by_row, by_column = blocks.sum(_tally_block, scale, kept)
    units = np.array([1, scale**2, 1])
    return Tally(*(np.concatenate(by_row) / units).T), Tally(*(by_column / units).T)


def _tally_block(
    part: ResidualBlock, scale: float, kept: Kept
) -> tuple[list[np.ndarray], np.ndarray]:
    cells = part.block.cells
    rows, columns = kept.rows[part.block.span].astype(float), kept.columns.astype(float)
    by_row, limits = np.empty((cells.n_rows, 3)), (CLIP * scale, GROSS * max(scale, MIN_RESIDUAL))

    def count(at: slice) -> np.ndarray:
        by_column, indptr = np.zeros((cells.n_columns, 3)), cells.indptr[at.start : at.stop + 1]
        tally(
            indptr, cells.indices, part.residuals, rows[at], columns, *limits, by_row[at], by_column
        )
        return by_column

    return [by_row], np.add.reduce(run(count, cells.scatter_chunks))
