"""What is set aside: the budget ``alpha``, and the cells that Complete is then given.

Filter, Sparsify and Representative each say how bad a line is. Here that becomes a choice.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._lowrank.outliers import CROWDED
from ..data.blocks import Block, Kept, tiles_of
from ..data.scaling import Scaling
from .residuals import Residuals, Tally

# A line that is kept only because `alpha` is used up is trusted up to this multiple.
MAX_TRUSTED_MISFIT = 30.0
# Nor is it trusted from the first of these, if it then misses by the second as a share of a
# typical cell's variance. It is garbage if its own factors explain under that share of its miss.
GARBAGE_MISFIT, GARBAGE_SHARE = 4.0, 0.5
# Garbage has overrun `alpha` if so many such lines are left over, each with so many cells beyond
# those it needs. A narrow table often has a few unrelated columns, and rows too short to judge.
OVERRUN_LINES, OVERRUN_DOF = 5, 10
PEELING_ROUNDS = 3
# A value is a spike from this many times the data's typical size.
SPIKE = 30.0


class SetAside(NamedTuple):
    """Lines that anchor nothing, and single cells that are ignored."""

    kept: Kept
    ignored: dict[int, np.ndarray]  # positions, by the first row of their block

    @property
    def is_empty(self) -> bool:
        return self.kept.is_everything() and not self.ignored

    def apply(self, blocks: Blocks[Block]) -> Blocks[Block]:
        return blocks if self.is_empty else blocks.map(_anchored, self)


class Verdict(NamedTuple):
    support: np.ndarray  # the lines that are kept in the end
    misfit_limit: float  # the worst misfit that is still trusted
    overrun: float  # the share of garbage lines, if that is clearly beyond `alpha`; else 0


def all_but_worst(badness: np.ndarray, alpha: float) -> np.ndarray:
    """Keep every line but the worst of those with any badness, at most a share ``alpha``."""
    bad = np.flatnonzero(badness > 0)
    kept = np.ones(len(badness), bool)
    kept[bad[np.argsort(-badness[bad], kind="stable")[: int(alpha * len(badness))]]] = False
    return kept


def peel(
    residuals: Residuals, alpha: float, badness: Callable[[Tally, np.ndarray], np.ndarray]
) -> Kept:
    """Judge all lines against those kept so far, so that the innocent come back."""
    kept = Kept.everything(residuals.blocks.shape)
    for _ in range(PEELING_ROUNDS):
        tallies, before = residuals.tally(kept), kept
        kept = Kept(*(all_but_worst(badness(*s), alpha) for s in zip(tallies, kept, strict=True)))
        if all(map(np.array_equal, kept, before)):
            break
    return kept


def judge(
    misfits: np.ndarray, signals: np.ndarray, residual_dof: np.ndarray, alpha: float
) -> Verdict:
    """The last word on one side's lines.

    ``signals`` is the variance that each line's factors explain, in the unit of the misfits.
    A line that its cells do not determine has no residual degrees of freedom.
    """
    support = all_but_worst(np.maximum(misfits, residual_dof < 1), alpha)
    typical = float(np.median(signals))
    loud = max(GARBAGE_MISFIT, GARBAGE_SHARE * (1 + typical))
    if typical < 1:  # beside more noise than signal, a line must miss by far to stand out
        loud = MAX_TRUSTED_MISFIT
    limit = min(float(misfits[support].max()), MAX_TRUSTED_MISFIT, loud)
    garbage = (misfits > loud) & (signals < GARBAGE_SHARE * misfits) & (residual_dof >= OVERRUN_DOF)
    is_overrun = garbage.sum() >= int(alpha * len(misfits)) + OVERRUN_LINES
    return Verdict(support, limit, float(is_overrun * garbage.mean()))


def alpha_for(overrun: float) -> float:
    """Room for the garbage, and for as much again that a spoilt fit may have hidden."""
    return min(2 * overrun, 1 / 2)


def without_spikes(
    blocks: Blocks[Block], scaling: Scaling, deletes_outliers: bool
) -> tuple[Blocks[Block], int]:
    """Leave out the isolated spikes, for the sweeps that come before any residual."""
    if not deletes_outliers or scaling.largest <= SPIKE:
        return blocks, 0
    n_spikes = blocks.sum(_count_spikes)
    if not n_spikes.any():
        return blocks, 0
    return blocks.map(_drop_spikes, n_spikes <= CROWDED * scaling.counts), int(n_spikes.sum())


def _count_spikes(block: Block) -> np.ndarray:
    cells = block.cells
    return np.bincount(cells.indices[np.abs(cells.values) > SPIKE], minlength=cells.n_columns)


def _drop_spikes(block: Block, columns: np.ndarray) -> Block:
    cells = block.cells
    spikes = np.flatnonzero(np.abs(cells.values) > SPIKE)
    spikes = spikes[columns[cells.indices[spikes]]]
    rows = cells.rows_of(spikes)
    isolated = np.bincount(rows)[rows] <= np.maximum(CROWDED * cells.counts[rows], 1)
    everything = Kept.everything((block.span.stop, cells.n_columns))
    return _anchored(block, SetAside(everything, {block.first_row: spikes[isolated]}))


def _anchored(block: Block, set_aside: SetAside) -> Block:
    """The block without its ignored cells, and with its rows counted in anchoring columns."""
    cells, tiles, kept = block.cells, block.tiles, set_aside.kept
    keep = np.repeat(kept.rows[block.span], cells.counts)
    keep[set_aside.ignored.get(block.first_row, []) if cells.size else []] = False
    if not keep.all():
        cells = cells.keep(keep)
        tiles = tiles_of(cells)
    counts = cells.counts
    if not kept.columns.all():
        counts = cells.keep(kept.columns[cells.indices]).counts
    return replace(block, cells=cells, tiles=tiles, counts=counts)
