"""Read a long table as a matrix, here or on Dask, and fit a completer on it with any features."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.containers import column_at
from ..._inputs.ids import UNKNOWN, IdIndex, read_ids
from ..._inputs.layout import ROLES, Columns, column_names
from ..._inputs.lazy import is_dask
from ..._inputs.memory import require_memory
from ..._inputs.mixed.features import FeatureTable
from ..._inputs.mixed.terms import Terms
from ..._inputs.positions import Positions
from ..._inputs.warn import show, warn
from ..._kernels.blas import serial_blas
from ..._kernels.blocks import Blocks, LocalBlocks, RawBlock
from ..._kernels.cells import Cells, stack
from ..._lowrank import Rows
from ..._models.ranking.events import in_order
from ..._solver import SideFeatures
from ..common.records import CatalogueSnapshot, CompleterFit, Described
from ..completers import BaseCompleter, fit_blocks, fit_of
from .newcomers import effects_of
from .weights import with_unit

# A pair's item and value, by user and by item, and once more while the parts are joined.
BYTES_PER_PAIR = 36
# Newcomers are regressed on a sample of so many pairs; more add time and memory, and no accuracy.
MAX_PAIRS = 200_000


class Matrix(NamedTuple):
    """Users by items, with the id of each and their features."""

    users: pd.Index
    items: pd.Index
    cells: Cells | None  # if this process holds them
    held: Blocks[RawBlock] | None = None  # if workers do
    features: Sequence[FeatureTable | None] = None, None  # of the users and of the items
    events: Cells | None = None
    time_kind: str | None = None

    @property
    def blocks(self) -> Blocks[RawBlock]:
        return self.held or LocalBlocks.from_cells(self.gathered())

    def gathered(self) -> Cells:
        if self.held is None or self.cells is not None:
            assert self.cells is not None
            return self.cells
        size = self.held.size
        require_memory(BYTES_PER_PAIR * size, f"Holding {size:,} pairs", "Fit on fewer of them.")
        return stack(self.held.collect(attrgetter("cells")))

    def sample(self) -> np.ndarray:
        """Some of the values, with the lowest and the highest."""
        return np.concatenate(self.blocks.collect(_sample, 1 + self.blocks.size // MAX_PAIRS))

    def unfitted(self) -> CatalogueSnapshot:
        # Refitting whenever the ratings have doubled adds a constant to the mean cost of each.
        until_refit = 0 if self.cells is None else self.cells.size
        span = extremes(self.sample())
        bare = CatalogueSnapshot(self.users, self.items, None, self.cells, until_refit, span, False)
        return replace(bare, events=self.events, time_kind=self.time_kind)


def extremes(values: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest; NaN if none is a number."""
    low, high = (float(pick.reduce(values, initial=np.nan)) for pick in (np.fmin, np.fmax))
    return low, high


def read_matrix(
    table: Any, columns: Columns, y: long.Target, duplicates: str, n_threads: int | None, log: bool
) -> Matrix:
    """Read a whole table, which must hold a rating. With `log`, also keep its rows as events."""
    if is_dask(table):
        from ..._dask.ratings import shuffle_ratings

        held, users, items, parts = shuffle_ratings(table, columns, y, duplicates, n_threads, log)
        matrix = Matrix(users, items, None, held)
    else:
        parts = [ratings := long.read_checked_ratings(table, columns, y)]
        if len(ratings.values) == 0:
            raise long.no_ratings_error(len(table))
        matrix = Matrix(ratings.users.labels, ratings.items.labels, ratings.to_cells(duplicates))
    if not log:
        return matrix
    kind = next((part.times.kind for part in parts if part.times and len(part.values)), None)
    events = events_of(parts, IdIndex(matrix.users, "user"), IdIndex(matrix.items, "item"), kind)
    return matrix._replace(events=events, time_kind=kind)


def events_of(parts: list[long.Ratings], users: IdIndex, items: IdIndex, kind: str | None) -> Cells:
    """Those of these users and items. Their times must be of that `kind`, and are 0 without any."""
    triples = []
    for part in [part for part in parts if len(part.values)] or parts:
        rows = users.find(part.users.labels)[part.users.codes]
        places = items.find(part.items.labels)[part.items.codes]
        times = part.times.like(kind, "The time column") if part.times else np.zeros(len(rows), int)
        known = (rows != UNKNOWN) & (places != UNKNOWN)
        triples.append((rows[known], places[known], times[known]))
    rows, places, times = map(np.concatenate, zip(*triples, strict=True))
    return in_order(rows, places, times, (len(users), len(items)))


def updated_features(
    before: FeatureTable, table: Any, columns: Columns, labels: pd.Index, role: str
) -> FeatureTable:
    """Read the features of the ids in `labels`. The first of the `columns` holds the ids."""
    if is_dask(table):
        from ..._dask.ratings import distinct_rows

        table, columns = distinct_rows(table, columns), tuple(range(len(columns)))
    ids = read_ids(column_at(table, columns[0]), role)
    owners = IdIndex(labels, role).find(ids.labels)[ids.codes]
    return before.updated(table, columns[1:], owners, labels, role)


def first_features(table: Any, columns: Columns, labels: pd.Index, role: str) -> FeatureTable:
    """The same for a fit, which warns of a feature without any value."""
    empty, names = FeatureTable.empty(len(labels), len(columns) - 1), column_names(table)
    read = updated_features(empty, table, columns, labels, role)
    for at in np.array(columns[1:])[np.isnan(read.numbers).all(axis=0)]:
        name = (names and names[at]) or at
        warn(f"Column {show(name)} is among the {role}_features, but has no value.")
    return read


def fit_completer(completer: BaseCompleter, matrix: Matrix) -> CatalogueSnapshot:
    """Fit the completer, and return what is kept beside it."""
    (blocks, unit), tables = with_unit(matrix.blocks), matrix.features
    terms = [Terms.of(table) if table else None for table in tables]
    side = SideFeatures(*map(_expanded, tables, terms, blocks.shape)) if any(tables) else None
    rows = fit_blocks(completer, blocks, local=matrix.held is None, side=side)
    catalogue = replace(matrix.unfitted(), rows=rows, weight_unit=unit)
    if side is None:
        return catalogue
    model, at = fit_of(completer).model, _usual_pairs(blocks, fit_of(completer), rows)
    described: dict[str, Any] = {}
    for role, table, own in zip(ROLES, tables, terms, strict=True):
        if table and own:
            with serial_blas():
                effects = effects_of(role, model, rows, own, table.numbers, at)
            described[f"{role}_features"] = Described(table, effects)
    return replace(catalogue, **described)


def _usual_pairs(blocks: Blocks[RawBlock], fit: CompleterFit, rows: Rows) -> Positions:
    """A sample of the pairs whose lines were kept and share the average line's basis, if any do."""
    parts = blocks.collect(_every, 1 + blocks.size // MAX_PAIRS)
    users, items = np.concatenate(parts, axis=1)
    columns = fit.model.columns
    usual = (fit.row_support & (rows.pieces == 0))[users]
    usual &= (columns.support & (columns.pieces == 0))[items]
    return Positions(users[usual], items[usual]) if usual.any() else Positions(users, items)


def _expanded(table: FeatureTable | None, terms: Terms | None, n_ids: int) -> np.ndarray:
    return terms.expand(table.numbers) if table and terms else np.empty((n_ids, 0), np.float32)


def _sample(block: RawBlock, step: int) -> np.ndarray:
    values = block.cells.values
    return np.append(values[::step], extremes(values) if step > 1 else ())


def _every(block: RawBlock, step: int) -> np.ndarray:
    cells, at = block.cells, np.arange(0, block.cells.size, step)
    return np.array([block.first_row + cells.rows_of(at), cells.indices[at]])
