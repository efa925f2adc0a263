"""Measure a new fit as its user will meet it: after tempering, bounds and any fallback."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._inputs.positions import Positions
from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.cells import Cells
from ..._lowrank import Rows, baseline
from ..._models.mixture.selection import dense, rows_at
from ..._solver import HeldOut
from ..common.limits import VALUES_PER_SLICE
from .predictor import Predictor
from .refined import tempered
from .results import estimates_at, hidden_cells
from .slices import fold_positions

Errors = tuple[float, float]  # of the model, and of row and column means
NO_ERRORS = np.nan, np.nan
FALLBACKS = "estimate", "baseline"  # the last replaces every untrusted cell

# A fill is far off if it is this many times too large or too small.
FAR = 10.0
# A column is skewed if its top decile is FAR above its lowest, and this many times its median.
SKEW = 3.0
# With more zeros than this, log1p makes a column's fills worse.
MAX_ZERO_SHARE = 0.25
# Such fills are counted in a sample of rows that has about this many cells.
SAMPLE_CELLS = 20_000


def held_out_errors(
    blocks: Blocks[RawBlock], predictor: Predictor, held_out: HeldOut | None
) -> tuple[Errors, dict[str, Errors]]:
    """Return those of the model's own estimates, and those under each fallback that it has.

    The estimates are of a fit that had not seen the cells. How sure they are, and whether they are
    trusted, is what the final model says of their rows without them.
    """
    model, refinement = predictor.model, predictor.refinement
    if held_out is None or np.isnan(held_out.estimates).any():
        return NO_ERRORS, {}
    limits = model.value_range, refinement.bounds
    if not (model.partial or refinement.tempers):
        return held_out.errors(*limits), {}
    estimates, with_baseline, doubted = np.hstack(blocks.collect(_as_returned, predictor, held_out))
    own = replace(held_out, estimates=estimates)
    if not model.partial:
        return own.errors(*limits), {}
    return own.errors(*limits), {
        "baseline": replace(held_out, estimates=with_baseline).errors(*limits),
        "nan": NO_ERRORS if doubted.all() else own.where(doubted == 0).errors(*limits),
    }


def _as_returned(block: RawBlock, predictor: Predictor, held_out: HeldOut) -> np.ndarray:
    """For the block's hidden cells: estimates, the same with the baseline, and 1 if in doubt."""
    held_out, cells = _in_block(block, held_out)
    found, tempers = np.zeros((3, len(held_out.rows))), predictor.refinement.tempers
    model, asked = predictor.model, Positions(held_out.rows, held_out.columns)
    for entries, part, at in fold_positions(model, cells, asked, tempers):
        for number, untrusted in enumerate(FALLBACKS if model.partial else FALLBACKS[:1]):
            way = replace(predictor, untrusted=untrusted)
            values = way.fallen_back(held_out.estimates[entries], baseline, part.rows, at)
            if tempers:
                values = tempered(model, values, way.std(part.rows, at), at)
            found[number, entries] = values
        found[2, entries] = model.partial and predictor.doubted(part.rows, at)
    return found


def _in_block(block: RawBlock, held_out: HeldOut) -> tuple[HeldOut, Cells]:
    """The block's hidden cells, by its own row numbers, and all its other cells."""
    cells, rows = block.cells, held_out.rows - block.first_row
    own = replace(held_out, rows=rows).where((rows >= 0) & (rows < cells.n_rows))
    keys, shown = cells.cell_rows() * cells.n_columns + cells.indices, np.ones(cells.size, bool)
    shown[np.searchsorted(keys, own.rows * cells.n_columns + own.columns)] = False
    return own, cells.keep(shown)


def trusted_share(blocks: Blocks[RawBlock], predictor: Predictor, rows: Rows) -> float:
    """Of the gaps, in a sample of the rows if the matrix is large. 1 if there are none."""
    chosen, cells = _sample(blocks, VALUES_PER_SLICE // blocks.shape[1])
    gaps = np.isnan(dense(cells))
    return 1 - float(predictor.doubted(rows.take(chosen))[gaps].mean()) if gaps.any() else 1.0


def tenfold_misses(blocks: Blocks[RawBlock], predictor: Predictor) -> pd.Series:
    """Hide positive cells of the skewed columns, and mark by column the fills that are far off.

    The model has seen these cells, so real gaps are missed no less often.
    """
    cells = _sample(blocks, SAMPLE_CELLS * blocks.shape[0] // blocks.size)[1]
    rows, is_positive = cells.cell_rows(), cells.values > 0
    by_column = pd.Series(cells.values[is_positive]).groupby(cells.indices[is_positive])
    low, middle, high = (by_column.quantile(share) for share in (0.1, 0.5, 0.9))
    has_deciles = by_column.size() >= 10
    skewed = low.index[(high / FAR > low) & (high / SKEW > middle) & has_deciles]
    if skewed.empty:
        return pd.Series([], dtype=bool)
    whole = pd.Series(cells.values).groupby(cells.indices)
    has_logs = (whole.min() >= 0) & (whole.quantile(MAX_ZERO_SHARE) > 0)
    skewed = skewed.intersection(has_logs.index[has_logs])
    hidden = hidden_cells(cells)
    asked = hidden & is_positive & np.isin(cells.indices, skewed) & (cells.counts > 1)[rows]
    at, values = Positions(rows[asked], cells.indices[asked]), cells.values[asked]
    (fills,) = estimates_at(predictor, cells.keep(~hidden), at, std=False)
    return pd.Series((fills / FAR > values) | (fills < values / FAR), at.columns)


def _sample(blocks: Blocks[RawBlock], size: int) -> tuple[np.ndarray, Cells]:
    n_rows, rng = blocks.shape[0], np.random.default_rng(0)
    chosen = np.sort(rng.choice(n_rows, np.clip(size, 1, n_rows), replace=False))
    return chosen, rows_at(blocks, chosen)
