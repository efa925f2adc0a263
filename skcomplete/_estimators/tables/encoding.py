"""The matrix that the completers see: numbers, indicators of levels, and the effects of groups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._inputs.mixed.codecs import Levels, Numbers, Skipped
from ..common.limits import VALUES_PER_SLICE
from ..common.records import Grouping, TableFit, TableRows


@dataclass(frozen=True)
class Encoding:
    codecs: Sequence[Numbers | Levels]  # of the columns that are filled
    max_indicated: int  # A column of more levels has no indicators.
    groupings: Sequence[Grouping] = ()

    @classmethod
    def of(cls, fit: TableFit) -> "Encoding":
        codecs = [codec for codec in fit.codecs if not isinstance(codec, Skipped)]
        return cls(codecs, fit.max_indicated, fit.groupings)

    @cached_property
    def unordered(self) -> dict[int, Levels]:
        """The columns of levels that have no order."""
        return {
            column: codec
            for column, codec in enumerate(self.codecs)
            if isinstance(codec, Levels) and codec.kind != "ordered"
        }

    @cached_property
    def many(self) -> list[int]:
        """Those among them without indicators."""
        return [
            at for at, codec in self.unordered.items() if len(codec.levels) > self.max_indicated
        ]

    @cached_property
    def spans(self) -> dict[int, slice]:
        """Where each other column is in the matrix."""
        widths = {at: codec.width for at, codec in enumerate(self.codecs) if at not in self.many}
        ends = np.cumsum(list(widths.values()), dtype=int).tolist()
        return {at: slice(end - widths[at], end) for at, end in zip(widths, ends, strict=True)}

    @cached_property
    def numeric(self) -> dict[int, int]:
        """The place in the matrix of each column of numbers or ranks."""
        return {at: span.start for at, span in self.spans.items() if at not in self.unordered}

    @cached_property
    def owners(self) -> np.ndarray:
        """The column behind each of the matrix. Each effect has a further number of its own."""
        own = [at for at, span in self.spans.items() for _ in range(span.start, span.stop)]
        n_effects = sum(len(grouping.effects.targets) for grouping in self.groupings)
        return np.array([*own, *range(len(self.codecs), len(self.codecs) + n_effects)])

    def names(self, labels: list, label_of: Callable[[int], Any]) -> list[str]:
        """Of the matrix's columns, given the labels of the filled ones and of any by position."""
        names = [name for at in self.spans for name in self.codecs[at].names(labels[at])]
        return names + [
            f"mean {names[target]} by {label_of(grouping.column)}"
            for grouping in self.groupings
            for target in grouping.effects.targets
        ]

    def expanded(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the matrix without the effects, a column at a time."""
        for at in self.spans:
            yield from self.codecs[at].expand(numbers[:, at]).T

    def matrix(self, rows: TableRows) -> np.ndarray:
        columns = list(self.expanded(rows.numbers))
        if self.groupings:
            counted = np.column_stack(list(self.expanded(rows.counted)))
            pairs = zip(self.groupings, rows.groups.T, strict=True)
            columns += [grouping.effects.of(levels, counted) for grouping, levels in pairs]
        return np.column_stack(columns)

    def without(self, rows: TableRows, hidden: np.ndarray) -> TableRows:
        """Hide some cells, and with a level also its group."""
        groups, hidden = rows.groups.copy(), np.broadcast_to(hidden, rows.numbers.shape)
        for at, grouping in enumerate(self.groupings):
            if grouping.filled_as is not None:
                groups[hidden[:, grouping.filled_as], at] = -1
        return TableRows(np.where(hidden, np.nan, rows.numbers), groups, rows.counted)

    def likeliest(self, estimates: np.ndarray) -> np.ndarray:
        """The columns without indicators stay NaN."""
        numbers = np.full((len(estimates), len(self.codecs)), np.nan)
        for at, span in self.spans.items():
            numbers[:, at] = self.codecs[at].likeliest(estimates[:, span])
        return numbers

    def batches(self, wanted: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the positions of the wanted rows, as many at a time as keep temporaries small."""
        width = len(self.owners) + sum(self.codecs[at].width for at in self.many)
        rows, step = np.flatnonzero(wanted), max(1, VALUES_PER_SLICE // width)
        return (rows[start : start + step] for start in range(0, len(rows), step))
