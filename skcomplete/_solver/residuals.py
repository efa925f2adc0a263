"""The residual of the current model, as Descent and Fix inspect it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._kernels.residuals import tally
from .._kernels.threads import run
from .blocks import Block, Blocks
from .estimate_norm import estimate_norm, subsample
from .frozen import Frozen
from .mending import LEAST_SCALE, regress_and_mend
from .state import State

# Residuals are clipped at this many typical sizes, and count as large beyond the second.
CLIP, LARGE = 5.0, 10.0


@dataclass(frozen=True)
class ResidualBlock:
    block: Block
    row_means: np.ndarray
    residuals: np.ndarray  # float32; 0 where ignored
    ignored: np.ndarray  # the positions of isolated gross errors


class Tally(NamedTuple):
    """For each line of one side, over the cells where it crosses kept lines."""

    counts: np.ndarray
    energies: np.ndarray  # clipped, in units of the typical residual
    large: np.ndarray


@dataclass(frozen=True)
class Residuals:
    blocks: Blocks
    scale: float
    n_ignored: int
    rows: Tally  # against all lines
    columns: Tally

    @classmethod
    def of(cls, blocks: Blocks, state: State, seed: int) -> "Residuals":
        frozen = replace(state.frozen(), own_weights=state.weights)
        blocks = blocks.map(_residual_block, frozen, state.row_prior.coefficients)
        samples, n_ignored = blocks.sum(_sample, blocks.size, seed)
        scale = max(estimate_norm(np.concatenate(samples)), 1e-16)
        everything = (np.ones(side, bool) for side in blocks.shape)
        return cls(blocks, scale, n_ignored, *_tally(blocks, scale, *everything))

    def tally(self, rows_kept: np.ndarray, columns_kept: np.ndarray) -> tuple[Tally, Tally]:
        if rows_kept.all() and columns_kept.all():
            return self.rows, self.columns
        return _tally(self.blocks, self.scale, rows_kept, columns_kept)

    def ignored(self) -> dict[int, np.ndarray]:
        """The positions of the ignored cells, by the first row of their block."""
        return dict(self.blocks.collect(_ignored))

    def row_means(self) -> np.ndarray:
        return np.concatenate(self.blocks.collect(_row_means))


def _residual_block(block: Block, frozen: Frozen, coefficients: np.ndarray) -> ResidualBlock:
    residuals = np.empty(block.cells.size, np.float32)
    solved, ignored, _ = regress_and_mend(
        block.cells, frozen, block.features @ coefficients, False, residuals
    )
    return ResidualBlock(block, solved.means, residuals, ignored)


def _sample(part: ResidualBlock, n_in_all: int, seed: int) -> tuple:
    return [subsample(part.residuals, n_in_all, seed + part.block.first_row)], len(part.ignored)


def _ignored(part: ResidualBlock) -> tuple[int, np.ndarray]:
    return part.block.first_row, part.ignored


def _row_means(part: ResidualBlock) -> np.ndarray:
    return part.row_means.astype(np.float32)


def _tally(
    blocks: Blocks, scale: float, rows_kept: np.ndarray, columns_kept: np.ndarray
) -> tuple[Tally, Tally]:
    by_row, by_column = blocks.sum(_tally_block, scale, rows_kept, columns_kept)
    units = np.array([1, scale**2, 1])
    return Tally(*(np.concatenate(by_row) / units).T), Tally(*(by_column / units).T)


def _tally_block(
    part: ResidualBlock, scale: float, rows_kept: np.ndarray, columns_kept: np.ndarray
) -> tuple:
    cells = part.block.cells
    rows, columns = rows_kept[part.block.span].astype(float), columns_kept.astype(float)
    by_row, limits = np.empty((cells.n_rows, 3)), (CLIP * scale, LARGE * max(scale, LEAST_SCALE))

    def count(at: slice) -> np.ndarray:
        by_column, indptr = np.zeros((cells.n_columns, 3)), cells.indptr[at.start : at.stop + 1]
        tally(
            indptr, cells.indices, part.residuals, rows[at], columns, *limits, by_row[at], by_column
        )
        return by_column

    return [by_row], sum(run(count, cells.scatter_chunks))
