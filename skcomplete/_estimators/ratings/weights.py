"""Bring the ratings' weights, of which only the ratios matter, to the solver's scale."""

from dataclasses import replace

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.cells import Cells

# The unit is read from a sample of about so many weights, cut down to this quantile.
SAMPLE_SIZE, TOP_QUANTILE = 100_000, 0.99
# In units. A heavier cell would drown the rest of its line in float32, and a lighter one underflow.
MIN_WEIGHT, MAX_WEIGHT = 1e-12, 1e3


def with_unit(blocks: Blocks[RawBlock]) -> tuple[Blocks[RawBlock], float | None]:
    """Divide any weights by their unit, sum(w^2) / sum(w), and return that too.

    They then add up to Kish's effective sample size, and a weight near 0 is like one of 0.
    """
    sample = np.concatenate(blocks.collect(_sample, 1 + blocks.size // SAMPLE_SIZE))
    if len(sample) == 0:
        return blocks, None
    top = np.quantile(sample, TOP_QUANTILE, method="lower")
    sample = np.minimum(sample, top) / top
    unit = float(top * (sample @ sample / sample.sum()))
    return blocks.map(_in_unit, unit), unit


def in_unit(cells: Cells, unit: float | None) -> Cells:
    """Cells without weights have weight 1, and so has the unit of a fit without weights."""
    if unit is None and len(cells.weights) == 0:
        return cells
    weights = cells.weights_times(np.ones(cells.size)) / (unit or 1)
    return replace(cells, weights=weights.clip(MIN_WEIGHT, MAX_WEIGHT).astype(np.float32))


def _sample(block: RawBlock, step: int) -> np.ndarray:
    weights, rng = block.cells.weights, np.random.default_rng(block.first_row)
    return weights if step == 1 else rng.choice(weights, -(-len(weights) // step))


def _in_unit(block: RawBlock, unit: float) -> RawBlock:
    return replace(block, cells=in_unit(block.cells, unit))
