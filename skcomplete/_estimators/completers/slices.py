"""Fold in the rows of a table a slice at a time, so that temporaries stay small."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs.positions import Positions
from ..._kernels.cells import Cells
from ..._lowrank import Model, Rows, fold_in
from ..common.limits import VALUES_PER_SLICE


class Folded(NamedTuple):
    """Consecutive rows of a table, regressed on the model's columns."""

    span: slice
    cells: Cells
    rows: Rows
    ignored: Positions  # The gross errors that the regression left out.


class Asked(NamedTuple):
    """Those of some requested cells that lie in one slice."""

    entries: np.ndarray  # Which of the requested cells they are.
    part: Folded
    at: Positions  # Within the slice.


def fold_slices(
    model: Model, cells: Cells, *, dense: bool, uncertainty: bool = False
) -> Iterator[Folded]:
    """Yield the rows in order. `dense` says that the caller makes every cell of each slice."""
    values_per_row = (model.rank + 1) ** 2 + (model.n_columns if dense else 0)
    step = max(1, VALUES_PER_SLICE // values_per_row)
    for start in range(0, cells.n_rows, step):
        stop = min(start + step, cells.n_rows)
        part = cells if step >= cells.n_rows else cells.take(np.arange(start, stop))
        rows, ignored = fold_in(model, part, uncertainty=uncertainty)
        places = np.flatnonzero(ignored)
        at = Positions(part.rows_of(places), part.indices[places])
        yield Folded(slice(start, stop), part, rows, at)


def fold_positions(
    model: Model, cells: Cells, at: Positions, *, uncertainty: bool = False
) -> Iterator[Asked]:
    """Fold in only the rows that `at` names."""
    order = np.argsort(at.rows, kind="stable")
    wanted, places = np.unique(at.rows[order], return_inverse=True)
    if len(wanted) < cells.n_rows:
        cells = cells.take(wanted)
    for folded in fold_slices(model, cells, dense=False, uncertainty=uncertainty):
        first, last = np.searchsorted(places, [folded.span.start, folded.span.stop])
        entries = order[first:last]
        within = Positions(places[first:last] - folded.span.start, at.columns[entries])
        yield Asked(entries, folded, within)


def restore_observed(values: np.ndarray, cells: Cells) -> np.ndarray:
    """Write the observed cells over their estimates."""
    values[cells.cell_rows(), cells.indices] = cells.values
    return values
