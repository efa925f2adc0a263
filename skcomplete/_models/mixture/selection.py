"""Whether a table can have a mixture, and whether that fills its gaps better than low rank."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernels.blas import serial_blas
from ..._kernels.blocks import Blocks, RawBlock
from ..._kernels.cells import Cells, stack
from ..._lowrank import Model, estimate, fold_in
from ..._solver import TABLE_DENSITY, HeldOut
from .average import MIN_CELLS, Mixture

# A row costs a mixture the square of its columns and the cube of its gaps.
MAX_COLUMNS, MAX_GAPS = 100, 25
# The mixture is fitted to a sample of rows that has this many cells and gaps.
SAMPLE_SIZE = 200_000
# In its column's standard deviations, an estimate is exact if it is this close.
EXACT_ERROR = 1e-4
# An error counts as no more than so many, so that spikes among the hidden cells cannot decide.
MAX_ERROR = 3.0
# Low rank is exact if this share of its estimates is. The others may be in rows with too few cells.
MIN_EXACT_SHARE = 0.9


def no_mixture_error(reason: str) -> ValueError:
    return ValueError(
        f"gap_model='mixture' cannot be fitted: {reason}. Use gap_model='auto' or 'low_rank'."
    )


def observed_share(raw: Blocks[RawBlock]) -> float:
    """Of the cells in rows that have any."""
    return raw.size / raw.sum(_count_rows) / raw.shape[1]


def obstacle(raw: Blocks[RawBlock]) -> str | None:
    """What the shape and the number of cells have against a mixture."""
    n_rows, n_columns = raw.sum(_count_rows), raw.shape[1]
    n_gaps = n_columns - raw.size / n_rows
    if not 1 < n_columns <= MAX_COLUMNS:
        return f"it takes from 2 to {MAX_COLUMNS} columns, and the table has {n_columns:,}"
    if n_columns > n_rows:
        return f"the table has more columns ({n_columns}) than rows with values ({n_rows})"
    if (share := observed_share(raw)) < TABLE_DENSITY:
        return f"it needs {TABLE_DENSITY:.0%} of the cells, and {share:.1%} are observed"
    if n_gaps > MAX_GAPS:
        return f"it takes up to {MAX_GAPS} gaps in the average row, and there are {n_gaps:.1f}"
    return None


def select_mixture(
    raw: Blocks[RawBlock], model: Model, held_out: HeldOut | None, seed: int, is_asked: bool
) -> tuple[Mixture | None, HeldOut | None]:
    """Fit one if it `is_asked` for or does better. The held-out cells then get its estimates."""
    if obstacle(raw):
        return None, held_out
    (n_rows, n_columns), n_used = raw.shape, raw.sum(_count_rows)
    rng, size = np.random.default_rng(seed), SAMPLE_SIZE // n_columns
    chosen = np.sort(rng.choice(n_rows, min(n_rows, size * n_rows // n_used), replace=False))
    with serial_blas():
        tried = _tried(raw, chosen, held_out, rng.spawn(1)[0]) if held_out else None
        if not is_asked and _low_rank_is_better(tried, model):
            return None, held_out
        mixture = Mixture.fit(dense(rows_at(raw, chosen)), rng)
    if is_asked and not mixture.varied.any():
        raise no_mixture_error(f"no column has {MIN_CELLS} values that are not all the same")
    return mixture, tried.held_out if tried else None


def rows_at(raw: Blocks[RawBlock], chosen: np.ndarray) -> Cells:
    """Fetch the rows at these rising positions."""
    return stack(raw.collect(_chosen_rows, chosen))


def dense(cells: Cells) -> np.ndarray:
    """The rows, with NaN for their gaps."""
    rows = np.full((cells.n_rows, cells.n_columns), np.nan)
    rows[cells.cell_rows(), cells.indices] = cells.values
    return rows


class _Tried(NamedTuple):
    """A mixture that was fitted without the held-out cells, and its estimates of some."""

    held_out: HeldOut
    rows: np.ndarray  # that hold them, with NaN in their place
    at: tuple[np.ndarray, np.ndarray]  # where, in those rows
    std: np.ndarray
    scales: np.ndarray


def _tried(
    raw: Blocks[RawBlock], chosen: np.ndarray, held_out: HeldOut, rng: np.random.Generator
) -> _Tried:
    rest, inside = dense(rows_at(raw, chosen)), np.isin(held_out.rows, chosen)
    rest[np.searchsorted(chosen, held_out.rows[inside]), held_out.columns[inside]] = np.nan
    mixture = Mixture.fit(rest, rng)
    tested = np.sort(rng.permutation(np.unique(held_out.rows))[: len(chosen)])
    held_out = held_out.where(np.isin(held_out.rows, tested))
    rows = dense(rows_at(raw, tested))
    at = np.searchsorted(tested, held_out.rows), held_out.columns
    rows[at] = np.nan
    means, std = mixture.estimate(rows)
    held_out = replace(held_out, estimates=means[at])
    return _Tried(held_out, rows, at, std[at], mixture.scales[held_out.columns])


def _low_rank_is_better(tried: _Tried | None, model: Model) -> bool:
    """Only the mixture has not seen the held-out cells, so a tie goes to low rank."""
    if not model.is_exact and 2 * model.rank + model.center >= model.n_columns:
        return False  # it has about as many parameters
    if tried is None or not (varied := tried.scales > 0).any():
        return True
    seen = ~np.isnan(tried.rows)
    indptr = np.append(0, np.cumsum(seen.sum(axis=1)))
    cells = Cells(indptr, np.nonzero(seen)[1], tried.rows[seen], model.n_columns)
    both = [estimate(model, fold_in(model, cells)[0], tried.at), tried.held_out.estimates]
    low_rank, full_rank = np.abs(both - tried.held_out.values)[:, varied] / tried.scales[varied]
    if model.is_exact and np.mean(low_rank < EXACT_ERROR) > MIN_EXACT_SHARE:
        return True
    is_sure = (tried.std < EXACT_ERROR * tried.scales)[varied]
    if is_sure.any() and np.median(full_rank[is_sure]) < EXACT_ERROR:  # a relation among noise
        return False
    ours, theirs = (np.sum(np.minimum(e, MAX_ERROR) ** 2) for e in (low_rank, full_rank))
    return bool(ours < theirs)


def _count_rows(block: RawBlock) -> int:
    return int(np.count_nonzero(block.cells.counts))


def _chosen_rows(block: RawBlock, chosen: np.ndarray) -> Cells:
    own = chosen[(chosen >= block.span.start) & (chosen < block.span.stop)] - block.first_row
    return block.cells.take(own)
