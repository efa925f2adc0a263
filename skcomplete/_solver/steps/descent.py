"""Descent (Algorithm 2): find the directions that stand out of the filtered residual.

The residual is split into a "short" part, a few singular directions, and a "flat" rest.
The same residual with random signs has no short part, so it shows the flat level.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._lowrank.units import TINY
from ..control.rank import WIDTH, Directions
from ..control.residuals import CLIP, ResidualBlock, Residuals
from ..settings import draw_seed
from .filter import filter_lines
from .power import Operator, Part, count_scales, power, times

# How far a squared singular value must exceed the flat level, which is itself random.
MARGIN = 1.15
# A search that finds nothing but directions that stand out is repeated this many times as wide.
WIDER = 3


def descent(
    residuals: Residuals,
    alpha: float,
    width: int,
    room: Callable[[], int],
    rng: np.random.Generator,
) -> Directions:
    """Look at ``width`` directions. While all of them stand out, look at more, up to ``room()``."""
    kept = filter_lines(residuals, alpha)
    rows, columns = residuals.tally(kept)
    counts = columns.counts * kept.columns
    row_scales, column_scales = count_scales(rows.counts * kept.rows), count_scales(counts)
    blocks = residuals.blocks.map(_scaled, row_scales, residuals.scale)
    operator = Operator(blocks, column_scales, -CLIP, CLIP)

    values, vectors = power(operator, width, rng)
    flat = power(replace(operator, salt=1 + draw_seed(rng)), WIDTH, rng).values.max(initial=0)
    while (n_short := int(np.sum(values > MARGIN * flat))) == width and width < (most := room()):
        width = min(WIDER * width, WIDTH * (most // WIDTH + 1))
        values, vectors = power(operator, width, rng)

    factors = vectors * column_scales[:, None]
    factors /= np.sqrt(counts @ factors**2 / max(counts.sum(), 1))
    along, lengths = blocks.sum(_step_sums, factors.astype(np.float32))
    # The least-squares step along a direction explains this much.
    shares = along**2 / np.maximum(lengths, TINY) / max(columns.energies @ kept.columns, TINY)
    return Directions(factors, shares, n_short, kept)


def _scaled(part: ResidualBlock, row_scales: np.ndarray, scale: float) -> Part:
    return Part(part.block.cells, part.residuals, row_scales[part.block.span].copy(), 1 / scale)


def _step_sums(part: Part, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each direction D = u v', the sums of ``D * residual`` and ``D * D`` over the cells."""
    if factors.shape[1] == 0:
        return np.zeros(0), np.zeros(0)
    projected = times(part, factors, -CLIP, CLIP).astype(np.float64)
    reach = times(part, factors**2, 1, 1) * part.row_scales[:, None]
    return np.sum(projected**2, axis=0), np.sum(projected**2 * reach, axis=0)
