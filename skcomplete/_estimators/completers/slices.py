"""Fold in the rows of a table a slice at a time, so that temporaries stay small."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._inputs.positions import Positions
from ..._kernels.cells import Cells
from ..._kernels.threads import spans
from ..._lowrank import Model, Rows, fold_in
from ..common.limits import VALUES_PER_SLICE


class Folded(NamedTuple):
    """Consecutive rows of a table, regressed on the model's columns."""

    span: slice
    cells: Cells
    rows: Rows
    ignored: Positions  # The gross errors that the regression left out.

    def with_observed(self, values: np.ndarray) -> np.ndarray:
        """Write the observed cells over their estimates."""
        values[self.cells.cell_rows(), self.cells.indices] = self.cells.values
        return values


def fold_slices(model: Model, cells: Cells, *, dense: bool, std: bool = False) -> Iterator[Folded]:
    """Yield the rows in order. `dense` says that the caller makes every cell of each slice."""
    values_per_row = (model.rank + 1) ** 2 + (model.n_columns if dense else 0)
    for span in spans(cells.n_rows, max(1, VALUES_PER_SLICE // values_per_row)):
        rows, ignored = fold_in(model, part := cells.span(span), uncertainty=std)
        yield Folded(span, part, rows, Positions(part.rows_of(ignored), part.indices[ignored]))


def fold_positions(
    model: Model, cells: Cells, at: Positions, std: bool
) -> Iterator[tuple[np.ndarray, Folded, Positions]]:
    """Fold in only the rows that `at` names.

    Yield which of those cells lie in a slice, the slice, and their positions within it.
    """
    order = np.argsort(at.rows, kind="stable")
    wanted, places = np.unique(at.rows[order], return_inverse=True)
    if len(wanted) < cells.n_rows:
        cells = cells.take(wanted)
    for folded in fold_slices(model, cells, dense=False, std=std):
        first, last = np.searchsorted(places, [folded.span.start, folded.span.stop])
        entries = order[first:last]
        within = Positions(places[first:last] - folded.span.start, at.columns[entries])
        yield entries, folded, within
