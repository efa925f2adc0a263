"""Features for the prior means of rows and of columns: the caller's, and who rated what.

The latter are a line's log count and its place along the leading singular vectors of
the count-scaled mask. A row's are linear in its pattern, so a new row has them too.
"""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._lowrank.model import count_feature, row_scales
from ..data.blocks import Block
from ..steps.power import Operator, Part, count_scales, power, times

MAX_VECTORS = 48
# Lines on the shorter side for each vector; more would let the prior memorise them.
LINES_PER_VECTOR = 12
# Log counts that hardly differ are not blown up to a spread of 1.
MIN_COUNT_SPREAD = 0.1


class SideFeatures(NamedTuple):
    """Centred features of about unit size: one array for the rows, and one for the columns."""

    rows: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True)
class Pattern:
    """How the features of a row follow from its observed columns."""

    loadings: np.ndarray  # columns by vectors
    # The row's log count is clipped to the first two, less the third, over the fourth.
    count_terms: np.ndarray


def find_pattern(
    blocks: Blocks[Block], column_counts: np.ndarray, rng: np.random.Generator
) -> tuple[Pattern, np.ndarray]:
    """Return the rows' features as a rule, and the columns' as an array."""
    row_counts = np.concatenate(blocks.collect(attrgetter("observed.counts")))
    n_rows, n_columns = (int(np.count_nonzero(c)) for c in (row_counts, column_counts))
    width = min(MAX_VECTORS, min(n_rows, n_columns) // LINES_PER_VECTOR)
    loadings = vectors = np.zeros((len(column_counts), 0), np.float32)
    if width:
        scales = count_scales(column_counts)
        mask = Operator(blocks.map(_mask, count_scales(row_counts)), scales, 1, 1)
        values, vectors = power(mask, width, rng)
        loadings = vectors * scales[:, None] * np.sqrt(n_rows / values).astype(np.float32)
    counted = count_feature(column_counts, _count_terms(column_counts))
    features = np.column_stack([counted, vectors * np.sqrt(n_columns)])
    return Pattern(loadings, _count_terms(row_counts)), features


def with_pattern(block: Block, pattern: Pattern) -> Block:
    cells = block.observed
    first = block.features.shape[1]
    features = np.empty((cells.n_rows, first + 1 + pattern.loadings.shape[1]), np.float32)
    features[:, :first] = block.features
    features[:, first] = count_feature(cells.counts, pattern.count_terms)
    if pattern.loadings.shape[1]:
        scales = row_scales(cells).astype(np.float32)
        features[:, first + 1 :] = times(Part.of_mask(cells, scales), pattern.loadings, 1, 1)
    return replace(block, features=features)


def _count_terms(counts: np.ndarray) -> np.ndarray:
    logs = np.log1p(counts[counts > 0])
    return np.array([logs.min(), logs.max(), logs.mean(), max(logs.std(), MIN_COUNT_SPREAD)])


def _mask(block: Block, scales: np.ndarray) -> Part:
    return Part.of_mask(block.observed, scales[block.span].copy())
