"""Read a table's modelled columns as numbers, and write their gaps back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._inputs import leftovers
from ..._inputs.dense import cells_of_numbers
from ..._inputs.memory import require_memory
from ..._inputs.mixed.codecs import ColumnCodec, Levels, Numbers, Read, Skipped, warn_of_new_levels
from ..._inputs.mixed.missing import has_gaps
from ..._inputs.mixed.table import MixedTable
from ..._inputs.mixed.writing import Fill
from ..._inputs.warn import separator_advice, show, warn

# Fewer do not show a column's unit, let alone what it follows.
MIN_VALUES = 4
# A cell as a number, whether it is a gap, and the number once more when it is filled.
BYTES_PER_CELL = 17


@dataclass(frozen=True)
class Reading:
    table: MixedTable
    positions: list[int]  # in the table, of each fitted column
    modelled: dict[int, Numbers | Levels]  # by position in the table, in fitted order
    skipped: dict[int, Skipped]
    numbers: np.ndarray  # rows by modelled columns
    gaps: np.ndarray

    @classmethod
    def of(cls, table: MixedTable, codecs: Sequence[ColumnCodec], positions: Any) -> "Reading":
        """`positions` says where each codec's column is in the table."""
        placed = dict(zip(map(int, positions), codecs, strict=True))
        modelled = {at: codec for at, codec in placed.items() if not isinstance(codec, Skipped)}
        skipped = {at: codec for at, codec in placed.items() if isinstance(codec, Skipped)}
        shape = (table.shape[0], len(modelled))
        what = f"Reading {shape[0]:,} rows by {shape[1]:,} columns"
        require_memory(BYTES_PER_CELL * shape[0] * shape[1], what, "Pass fewer rows at a time.")
        numbers, gaps = np.empty(shape, order="F"), np.empty(shape, bool, order="F")
        for column, (at, codec) in enumerate(modelled.items()):
            numbers[:, column], gaps[:, column] = codec.read(table.column(at))
        return cls(table, list(placed), modelled, skipped, numbers, gaps)

    def label(self, position: int) -> Any:
        return position if self.table.labels is None else self.table.labels[position]

    def written(self, numbers: np.ndarray) -> Any:
        """Return the table with these numbers in its gaps."""
        fills = {}
        for column, (at, codec) in enumerate(self.modelled.items()):
            if len(rows := np.flatnonzero(self.gaps[:, column])):
                fills[at] = Fill(rows, codec.write(numbers[rows, column]), codec.held_as)
        return self.table.filled(fills)

    def check_for_fit(self) -> None:
        """Require something to model, and warn of what a saved file holds beside its data."""
        if not self.modelled:
            raise ValueError(
                f"X has no column of numbers or levels to learn from: {self._list(self.skipped)}. "
                "Name those that hold levels in categorical."
                + separator_advice(map(self.label, self.skipped))
            )
        for at, numbers, gaps in zip(self.modelled, self.numbers.T, self.gaps.T, strict=True):
            if (n_values := np.sum(~gaps)) < min(MIN_VALUES, gaps.sum()):
                warn(
                    f"Column {show(self.label(at))} has only {n_values} value(s), so its fills "
                    "are guesses. Drop it, or name it in passthrough."
                )
            elif gaps.any() and np.all(numbers[~gaps] == numbers[gaps.argmin()]):
                warn(
                    f"Column {show(self.label(at))} holds one value and gaps, so every gap gets "
                    "that value. If a blank means no, as in a tick box, fill it in yourself."
                )
        if (labels := self.table.labels) is not None:
            cells, index = cells_of_numbers(self.numbers), getattr(self.table.source, "index", None)
            if len(self.modelled) > 1:  # or else every gap is one
                leftovers.warn_of_blank_rows(cells, index)
            leftovers.warn_of_totals_row(cells, index)
            leftovers.warn_of_unnamed_columns(cells, index, labels[list(self.modelled)])

    def check_for_filling(self) -> None:
        """Warn of levels that `fit` did not see, and of gaps that will stay."""
        for column, (at, codec) in enumerate(self.modelled.items()):
            read = Read(self.numbers[:, column], self.gaps[:, column])
            if isinstance(codec, Levels) and np.isnan(read.numbers[~read.gaps]).any():
                warn_of_new_levels(codec, self.table.column(at), read)
        left = {
            at: codec
            for at, codec in self.skipped.items()
            if codec.kind != "passthrough" and has_gaps(self.table.column(at), codec.codes)
        }
        if left:
            warn(
                f"The gaps of these columns were left as they are: {self._list(left)}. To fill "
                "one, name it in categorical, or for numbers in bounds. To accept its gaps, name "
                "it in passthrough."
            )

    def _list(self, skipped: dict[int, Skipped]) -> str:
        return ", ".join(f"{show(self.label(at))} ({codec.kind})" for at, codec in skipped.items())


def find_columns(labels: pd.Index, fitted: pd.Index) -> np.ndarray:
    """Return the position among the labels of each fitted column."""
    places = {label: at for at, label in enumerate(labels)}
    positions = np.array([places.pop(label, -1) for label in fitted])
    if labels.equals(fitted):
        return np.arange(len(labels))
    if places or (positions < 0).any():
        raise ValueError(
            f"X must have the columns that fit saw, in any order. It lacks "
            f"{fitted[positions < 0].tolist()}, and has the unknown {list(places)}."
        )
    return positions
