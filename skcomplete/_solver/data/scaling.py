"""Choose the units the solver works in, and recognise a rating scale."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.cells import NO_WEIGHTS, Cells
from ..._lowrank.units import MAX_VALUE, Units
from ..settings import Settings
from ..steps.estimate_norm import estimate_norm, subsample

# A rating scale has at most this many evenly spaced levels (0 to 10 in halves)...
MAX_LEVELS = 21
# ...each used this often on average, and holding this share of the values. The rest
# may be averages of repeated ratings.
USES_PER_LEVEL, SHARE_ON_LEVELS = 3, 0.9
# They are read from so many values, which may be this far off a level, in steps or typical sizes.
LEVEL_SAMPLE, LEVEL_ROUNDING = 2000, 1e-5
# The one scale with more levels that is recognised: whole percentages.
PERCENT = 100
# A table's columns are in different units if some are this much wider than most, which is
# more than rank one gives by chance. Narrow columns and far centres must differ by the second.
UNITS_RATIO, FAR_RATIO = 12.0, 25.0
# The share of columns at each end that may just be broken, and the density of a table.
ODD_COLUMNS, TABLE_DENSITY = 0.025, 0.15
# A table is tall from so many rows for each column.
TALL = 8
# One column is unlike the others from so many median deviations, which is 4 standard ones.
ODD_DEVIATIONS = 6.0
# For sparser matrices, the ratio between the widest and the narrowest such share of the columns.
SPARSE_UNITS_RATIO, SPARSE_END = 100.0, 0.1
# Without this share at each end, a column's values span some range. For its centre and
# spread, they are clipped this many such ranges further out.
OUTER_SHARE, FENCE = 0.25, 6.0
# That takes so many cells. They come from a sample of this size, or of the last for each column.
MIN_CELLS, MAX_SORTED_CELLS, SORTED_PER_COLUMN = 4, 100_000, 8
# A spread under this share of a column's centre is rounding. Such a column gets the usual spread,
# or the second share of its centre if that is more.
ROUNDING_SPREAD, CONSTANT_SPREAD = 1e-14, 1e-3
# The reach is this quantile of the values' distances from their centre, where there is any.
REACH_QUANTILE = 0.75


@dataclass(frozen=True)
class Scaling:
    units: Units
    counts: np.ndarray  # observed cells per column
    n_rows: int  # rows with any
    sparsity: float  # 1 / (cells in a typical cell's row) + the same for its column
    largest: float  # a bound on the size of what the solver sees
    reach: float  # how far from its centre a value of the data's own scale may lie
    is_mostly_one_value: bool
    center: bool
    standardised: bool
    value_range: tuple[float, float] | None

    @property
    def may_hold_sums(self) -> bool:
        """Tall, narrow tables often have columns that follow exactly from others, as totals do."""
        n_columns = len(self.counts)
        return self.standardised or (ODD_COLUMNS * n_columns < 1 and self.n_rows > TALL * n_columns)


class _ColumnUnits(NamedTuple):
    means: np.ndarray
    spreads: np.ndarray
    known: np.ndarray  # whether the column has cells enough to tell
    varied: np.ndarray
    is_flag: np.ndarray  # whether most of its cells hold one value


def choose_scaling(blocks: Blocks[RawBlock], settings: Settings) -> Scaling:
    counts, n_rows, row_squares, samples, ends = blocks.sum(_describe, blocks.size, settings.seed)
    sample, low, high = np.concatenate(samples), float(min(ends)), float(max(ends))
    centre = float(np.median(sample)) if (center := settings.center) else 0.0
    reach = max(high - centre, centre - low)
    scale = estimate_norm(sample - centre) or reach or abs(centre) or 1.0
    if not reach / scale < MAX_VALUE:
        raise ValueError(
            f"The values run from {low:.3g} to {high:.3g} but typically differ by {scale:.3g}, "
            "which is too wide a range to compute with. If the extremes stand for missing "
            "values, replace them with NaN."
        )
    centres, scales = np.full(len(counts), centre), np.full(len(counts), scale)
    is_rating, standardised = _is_rating_scale(sample, low, high, scale), False
    is_table = bool(blocks.size >= TABLE_DENSITY * n_rows * np.count_nonzero(counts))
    if settings.scale is True or (settings.scale == "auto" and (is_table or not is_rating)):
        columns = fenced = _column_units(blocks, centre, scale, center)
        # In a wide table far values are spikes, which the rest of their rows will show up.
        if is_table and not is_rating and ODD_COLUMNS * len(counts) < 1:
            columns = _with_far_values(columns, blocks, counts, center)
        own_centre = own_scale = np.full(len(counts), True)
        if settings.scale is True or (not is_rating and _units_differ(columns, is_table)):
            standardised = bool(np.ptp(columns.spreads))
        else:
            own_centre, own_scale = _odd_columns(fenced, counts, is_table)
            own_centre |= own_scale & (np.abs(columns.means - centre) > columns.spreads)
            is_rating |= low in (0, 1) and high == PERCENT and bool(np.all(sample % 1 == 0))
        centres = np.where(own_centre & center, columns.means, centres)
        scales = np.where(own_scale, columns.spreads, scales)
    largest = float(np.max(np.maximum(high - centres, centres - low) / scales))
    value_range = settings.value_range
    if isinstance(value_range, str):
        value_range = (low, high) if is_rating else None
    sparsity = blocks.size / row_squares + blocks.size / float(np.sum(counts.astype(float) ** 2))
    units = Units(centres, scales)
    samples = blocks.collect(_rescaled_sample, units, blocks.size, settings.seed)
    sizes = np.abs(np.concatenate(samples))
    reach = float(np.quantile(np.append(sizes[sizes > 0], 1), REACH_QUANTILE))
    is_tied = bool(2 * np.mean(sample == np.median(sample)) > 1)
    return Scaling(
        units, counts, n_rows, sparsity, largest, reach, is_tied, center, standardised, value_range
    )


def as_it_is(cells: Cells, scaling: Scaling) -> Scaling:
    """For a submatrix that is in the solver's units already."""
    counts = cells.column_counts()
    return replace(
        scaling,
        units=Units(np.zeros(len(counts)), np.ones(len(counts))),
        counts=counts,
        n_rows=cells.n_rows,
        sparsity=sum(cells.size / float(np.sum(n**2)) for n in (counts, cells.counts)),
    )


def _describe(block: RawBlock, n_in_all: int, seed: int) -> tuple:
    cells, at = block.cells, subsample(block.cells.size, n_in_all, seed + block.first_row)
    n_rows, row_squares = int(np.count_nonzero(cells.counts)), float(np.sum(cells.counts**2.0))
    ends = [cells.values.min(), cells.values.max()] if cells.size else []
    return cells.column_counts(), n_rows, row_squares, [cells.values[at].astype(np.float64)], ends


def _rescaled_sample(block: RawBlock, units: Units, n_in_all: int, seed: int) -> np.ndarray:
    at = subsample(block.cells.size, n_in_all, seed + block.first_row)
    return units.to_solver(block.cells.values[at], block.cells.indices[at])


def _is_rating_scale(sample: np.ndarray, low: float, high: float, scale: float) -> bool:
    if high == low or not np.isfinite(high - low):
        return False
    places = (sample[:LEVEL_SAMPLE] - low) / (high - low)
    if len(places) < USES_PER_LEVEL * len(np.unique(places)):
        return False
    n_steps = np.arange(1, MAX_LEVELS)[:, None]
    # By steps alone, all other values beside a huge one would look like the lowest level.
    rounding = LEVEL_ROUNDING * np.minimum(1, n_steps * scale / (high - low))
    on_level = np.abs(n_steps * places - np.rint(n_steps * places)) < rounding
    return bool(on_level.mean(axis=1).max() >= SHARE_ON_LEVELS)


def _column_units(
    blocks: Blocks[RawBlock], centre: float, scale: float, center: bool
) -> _ColumnUnits:
    """Each column's centre and spread, which its far values do not move."""
    share = min(1.0, max(MAX_SORTED_CELLS, SORTED_PER_COLUMN * blocks.shape[1]) / blocks.size)
    counts, sums, squares, n_spread = blocks.sum(_column_moments, scale, share, center)
    seen = np.maximum(counts, 1)
    means = np.where(counts > 0, scale * sums / seen, centre)
    spreads = scale * np.sqrt(squares / seen)
    varied = spreads > ROUNDING_SPREAD * np.abs(means)
    usual = np.median(spreads[varied]) if varied.any() else scale
    spreads = np.where(varied, spreads, np.maximum(usual, CONSTANT_SPREAD * np.abs(means)))
    return _ColumnUnits(means, spreads, counts >= MIN_CELLS, varied, 2 * n_spread < counts)


def _with_far_values(
    columns: _ColumnUnits, blocks: Blocks[RawBlock], counts: np.ndarray, center: bool
) -> _ColumnUnits:
    """Let far values widen a column's spread, unless they are spikes that most columns have.

    Left at thousands of spreads, one column's far values bend every row that holds them. But spikes
    must stay far to be found. If far values make a column's standard deviation r times its
    spread, and the median column's m times, the spread grows by r / m^2.
    """
    squares = blocks.sum(_squares, Units(columns.means * center, columns.spreads))
    ratios = np.sqrt(squares / np.maximum(counts, 1))
    usual = max(np.median(ratios[columns.varied]), 1) if columns.varied.any() else 1
    return columns._replace(spreads=columns.spreads * np.maximum(ratios / usual**2, 1))


def _squares(block: RawBlock, units: Units) -> np.ndarray:
    cells = units.rescale(block.cells)
    squares = cells.values.clip(-MAX_VALUE, MAX_VALUE) ** 2
    return np.bincount(cells.indices, squares, cells.n_columns)


def _column_moments(block: RawBlock, scale: float, share: float, center: bool) -> tuple:
    """Of each column's values, fenced in. The last counts them, unless most are the same."""
    cells = block.cells
    if share < 1:
        rows = np.arange(cells.n_rows)
        cells = cells.take(rows[np.random.default_rng(block.first_row).random(len(rows)) < share])
    order = np.argsort(cells.values)  # as one row, whose transpose keeps this order
    cells = replace(cells, weights=NO_WEIGHTS).at(np.array([0, cells.size]), order)
    cells = cells.with_values(cells.values.astype(np.float64) / scale).transpose()
    column, counts, values = cells.cell_rows(), cells.counts, cells.values
    cut = np.where(counts >= MIN_CELLS, np.ceil(OUTER_SHARE * counts), 0).astype(int)
    low, high = (values[at[column]] for at in (cells.indptr[:-1] + cut, cells.indptr[1:] - 1 - cut))
    reach = np.where(high > low, FENCE * (high - low), np.inf)  # a flag may rarely be set
    values = values.clip(low - reach, high + reach)

    def total(terms: np.ndarray) -> np.ndarray:
        return np.bincount(column, terms, cells.n_rows)

    means = low + (total(values - low) / np.maximum(counts, 1))[column]  # exact if constant
    return counts, total(values), total((values - center * means) ** 2), total(high > low)


def _units_differ(columns: _ColumnUnits, is_table: bool) -> bool:
    """A column that is constant or has few cells has no spread to compare, but it has a centre."""
    means, spreads = columns.means, columns.spreads[columns.known & columns.varied]
    if len(spreads) == 0:
        return False
    if not is_table:
        narrow, wide = np.quantile(spreads, [SPARSE_END, 1 - SPARSE_END])
        return bool(wide > SPARSE_UNITS_RATIO * narrow)
    lower, upper = np.quantile(spreads, [0.25, 0.75])
    (narrow, wide), (lowest, highest) = _ends(spreads), _ends(means)
    # Among many columns, rank one gives a few that are nearly 0.
    is_narrow = narrow < upper / FAR_RATIO and ODD_COLUMNS * len(means) < 1
    apart = highest - lowest > FAR_RATIO * upper
    return bool(apart or wide > UNITS_RATIO * lower or is_narrow)


def _odd_columns(
    columns: _ColumnUnits, counts: np.ndarray, is_table: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Mark those of a table whose centre, and those whose spread, is unlike the others'.

    The prior that the columns share would pull such a one to the others, however many its cells.
    """
    known = columns.known & is_table
    if not known.any():
        return known, known.copy()

    def stands_out(values: np.ndarray, least: np.ndarray | float) -> np.ndarray:
        apart = np.abs(values - np.median(values[known]))
        return known & (apart > np.maximum(ODD_DEVIATIONS * np.median(apart[known]), least))

    by_chance = ODD_DEVIATIONS / np.sqrt(np.maximum(counts, 1))
    far = stands_out(columns.means, columns.spreads * np.maximum(by_chance, 1 / 2))
    # A flag's spread says nothing of its unit: it may be rarely set, or hold one spike.
    return far, stands_out(np.log2(columns.spreads), 2) & ~columns.is_flag  # four times, at least


def _ends(values: np.ndarray) -> np.ndarray:
    """The lowest and the highest, but for the odd columns."""
    cut = int(ODD_COLUMNS * len(values))
    return np.sort(values)[[cut, -1 - cut]]
