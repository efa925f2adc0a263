"""Descent: find the directions that stand out of the filtered residual.

The residual is split into a "short" part, a few singular directions, and a "flat" rest.
The same residual with random signs has no short part, so it shows the flat level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .filter import Kept, filter_lines
from .power import Operator, Part, power, times
from .residuals import CLIP, ResidualBlock, Residuals

# How far a squared singular value must exceed the flat level, which is itself random.
MARGIN = 1.15
# After a few steps the flat level reads about a quarter low. That is enough if no value
# lies between these multiples of the reading.
GLANCE_STEPS, UNDER, OVER = 3, 1.4, 2.5
# Power stops when the energy in its block grows by less than this share in one step.
POWER_PROGRESS, MOST_POWER_STEPS = 0.08, 10
# Counts are raised by this share of their mean, or lines with few cells would dominate.
COUNT_RIDGE = 0.5


class Directions(NamedTuple):
    """Candidates, the strongest first."""

    factors: np.ndarray  # columns by candidates, of mean square 1
    shares: np.ndarray  # of the residual's energy, that each would explain
    n_short: int  # how many stand out
    kept: Kept  # by Filter


def descent(residuals: Residuals, alpha: float, width: int, rng: np.random.Generator) -> Directions:
    kept = filter_lines(residuals, alpha)
    rows, columns = residuals.tally(*kept)
    counts = columns.counts * kept.columns
    row_scales, column_scales = count_scales(rows.counts * kept.rows), count_scales(counts)
    blocks = residuals.blocks.map(_scaled, row_scales, residuals.scale)
    operator = Operator(blocks, column_scales, -CLIP, CLIP)

    values, vectors, n_steps = _leading(operator, width, rng)
    n_short = _count_short(values, operator, n_steps, rng)

    factors = vectors * column_scales[:, None]
    factors /= np.sqrt(counts @ factors**2 / max(counts.sum(), 1))
    along, lengths = blocks.sum(_step_sums, factors.astype(np.float32))
    # The least-squares step along a direction explains this much.
    shares = along**2 / np.maximum(lengths, 1e-30) / max(columns.energies @ kept.columns, 1e-30)
    return Directions(factors, shares, n_short, kept)


def _leading(
    operator: Operator, width: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, int]:
    steps, energy, n_steps = power(operator, width, rng), 0.0, 0
    while True:
        (values, vectors), before, n_steps = next(steps), energy, n_steps + 1
        energy = float(values.sum())
        if energy <= (1 + POWER_PROGRESS) * before or n_steps == MOST_POWER_STEPS:
            return values, vectors, n_steps


def _count_short(
    values: np.ndarray, operator: Operator, n_steps: int, rng: np.random.Generator
) -> int:
    """How many of the values exceed the flat level, found with as many steps as they were."""
    shuffled = power(replace(operator, salt=int(rng.integers(1, 2**40))), 16, rng)
    for step in range(1, n_steps + 1):
        flat = next(shuffled)[0].max(initial=0)
        if step == GLANCE_STEPS and not np.any((values > UNDER * flat) & (values < OVER * flat)):
            return int(np.sum(values >= OVER * flat))
    return int(np.sum(values > MARGIN * flat))


def count_scales(counts: np.ndarray) -> np.ndarray:
    """One over the root of each line's raised count; 0 for lines without cells."""
    mean = counts.sum() / max(np.count_nonzero(counts), 1)
    return ((counts > 0) / np.sqrt(np.maximum(counts + COUNT_RIDGE * mean, 1))).astype(np.float32)


def _scaled(part: ResidualBlock, row_scales: np.ndarray, scale: float) -> tuple:
    with np.errstate(over="ignore"):  # they are clipped when used
        values = part.residuals * np.float32(1 / scale)
    return part.block.cells, values, row_scales[part.block.span].copy()


def _step_sums(part: Part, factors: np.ndarray) -> tuple:
    """For each direction D = u v', the sums of ``D * residual`` and ``D * D`` over the cells."""
    if factors.shape[1] == 0:
        return np.zeros(0), np.zeros(0)
    scales = part[2][:, None]
    projected = times(part, factors, -CLIP, CLIP).astype(np.float64)
    reach = times(part, factors**2, 1, 1)
    return np.sum(projected**2, axis=0), np.sum(projected**2 * reach * scales, axis=0)
