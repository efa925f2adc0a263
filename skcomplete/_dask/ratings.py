"""Long tables on Dask: one shuffle by user, after which the ratings stay on the workers."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from .._inputs import long
from .._inputs.ids import UNKNOWN, IdIndex, join_labels, read_ids
from .._inputs.layout import FIRST_TWO, Columns, PairColumns
from .._inputs.lazy import is_dask
from .._inputs.pairs import RepeatedPairError, cells_from_pairs
from .._kernels.blocks import LocalBlocks
from .blocks import DaskBlocks, partition_bounds
from .row_order import in_order_of, join_rows, map_together, require_same_order, warn_if_shuffled
from .tasks import Held, Runner, merge_in_tree, share, task

# Takes a table and whether to add standard deviations; returns one line of results, or two.
Predict = Callable[[Any, Columns, bool], np.ndarray]


class Chunk(NamedTuple):
    """The ratings in one partition of the input, and its number of rows, rated or not."""

    ratings: long.Ratings
    n_rows: int


class Triples(NamedTuple):
    """Cells of the users-by-items matrix, in any order."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray


class Indexes(NamedTuple):
    users: IdIndex
    items: IdIndex


class RatingBlocks(NamedTuple):
    """The users-by-items matrix on the workers, with the id of each row and column."""

    blocks: DaskBlocks
    users: pd.Index
    items: pd.Index
    log: list[long.Ratings]  # of each partition of the input, if asked for


class Tally(NamedTuple):
    """The sorted ids of some partitions, and the number of ratings of each user."""

    users: pd.Index
    items: pd.Index
    counts: np.ndarray
    n_rows: int


def shuffle_ratings(
    table: Any,
    y: Any,
    positions: Columns,
    duplicates: str,
    n_threads: int | None,
    log: bool = False,
) -> RatingBlocks:
    """Build on the workers the matrix that `read_matrix` builds in memory.

    The client sees only the distinct ids and a count for each user, or with `log` every row.
    """
    runner = Runner(n_threads)
    chunks = runner.persist(_read(table, y, positions))
    tallies = merge_in_tree(_merge, [task(_tally, chunk) for chunk in chunks])
    users, items, counts, n_rows = _merge(*runner.compute(tallies)).value
    if len(users) == 0:
        raise long.no_ratings_error(n_rows)
    long.warn_of_doubtful_columns(table, y, positions)
    long.warn_of_doubtful_ids(users, items, counts)

    rows = [chunk.value.ratings for chunk in runner.compute(chunks)] if log else []
    bounds = partition_bounds(counts, runner.n_slots)
    indexes = task(_index, share([users, items]))
    splits = [task(_split, chunk, indexes, bounds) for chunk in chunks]
    partitions = []
    for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
        pieces = [task(_piece, split, number) for split in splits]
        shape = stop - start, len(items)
        partitions.append(runner.deal(number, _assemble, start, shape, duplicates, *pieces))
    partitions = runner.persist(partitions)
    del chunks, splits, pieces  # Lets the workers free each chunk as soon as it is split.
    try:
        size = sum(runner.compute([task(_size, partition) for partition in partitions]))
    except RepeatedPairError as error:
        row, column = error.args
        raise long.repeated_pair_error(users[row], items[column]) from None
    blocks: DaskBlocks = DaskBlocks(runner, partitions, (len(users), len(items)), size)
    return RatingBlocks(blocks, users, items, rows)


def map_pairs(predict: Predict, table: Any, positions: Columns, std: bool) -> list[Any]:
    """Return lazy ratings, and standard deviations if asked, with the partitions of the table."""
    pairs = _pairs(table, positions)
    warn_if_shuffled(pairs)
    names = ["rating", "std"] if std else ["rating"]
    meta = pd.DataFrame(columns=names, index=pairs._meta.index, dtype=float)
    results = pairs.map_partitions(_predict, share(predict), names, meta=meta)
    if isinstance(table, da.Array):
        return [results[name].to_dask_array(lengths=table.chunks[0]) for name in names]
    return [results[name] for name in names]


def gather_predictions(
    predict: Predict, table: Any, positions: Columns, columns: list[Any]
) -> list[Any]:
    """Bring to the client the predictions, then the same rows of each of the other `columns`.

    Of the table and the columns, any may be in memory already. A column that is None stays so.
    """
    given = [column for column in columns if column is not None]
    if not is_dask(table):
        require_same_order(table, *given)
        index = table.index if isinstance(table, pd.DataFrame) else None
        own = [in_order_of(index, c.compute(), c) if is_dask(c) else c for c in columns]
        return [predict(table, positions, False)[0], *own]
    pairs = _pairs(table, positions)
    lazy = [column for column in given if is_dask(column)]
    if len(lazy) < len(given):
        require_same_order(pairs, None)
    shared = share(predict)
    tasks = [task(_replace_pairs, parts, shared) for parts in map_together(_keep, pairs, *lazy)]
    results = (held.value for held in Runner().compute(tasks))
    joined = (join_rows(*parts) for parts in zip(*results, strict=True))
    predicted = next(joined)
    index = None if isinstance(table, da.Array) else predicted.index

    def paired(column: Any) -> Any:
        if column is None:
            return None
        return next(joined) if is_dask(column) else in_order_of(index, column, table)

    return [predicted.to_numpy(), *map(paired, columns)]


def pairs_of_users(table: Any, positions: PairColumns, users: IdIndex) -> pd.DataFrame:
    """Bring the pairs of some users to the client."""
    shared = share(users)
    tasks = [task(_select, part, shared) for part in _pairs(table, positions).to_delayed()]
    parts = Runner().compute(tasks)
    columns = (join_labels([pd.Index(part.iloc[:, k]) for part in parts]) for k in range(2))
    return pd.DataFrame(dict(enumerate(columns)))


def distinct_rows(table: Any, positions: Columns) -> pd.DataFrame:
    """Bring to the client the distinct rows of some columns, such as an id and its features."""
    tasks = [task(_distinct, part) for part in _pairs(table, positions).to_delayed()]
    return _join_distinct(*Runner().compute(merge_in_tree(_join_distinct, tasks))).value


def _distinct(part: pd.DataFrame) -> Held[pd.DataFrame]:
    return Held(part.drop_duplicates())


def _join_distinct(*parts: Held[pd.DataFrame]) -> Held[pd.DataFrame]:
    frames = [part.value for part in parts if len(part.value)] or [parts[0].value]
    return _distinct(pd.concat(frames).astype(_category_columns(frames[0])))


def _category_columns(frame: pd.DataFrame) -> dict[Any, str]:
    """Partitions may know different categories, which pandas would join as plain values."""
    return {label: "category" for label, dtype in frame.dtypes.items() if dtype == "category"}


def _pairs(table: Any, positions: Columns) -> dd.DataFrame:
    """Keep the id columns and any features, so that a file's other columns are never read."""
    if isinstance(table, da.Array):
        return dd.from_dask_array(table[:, list(positions)].rechunk({1: -1}))
    if table.columns.is_unique:
        return table[[table.columns[position] for position in positions]]
    return table.iloc[:, list(positions)]


def _read(table: Any, y: Any, positions: Columns) -> list[Delayed]:
    if y is long.NoTarget.UNRATED:
        return [task(_read_chunk, part, y) for part in _pairs(table, positions).to_delayed()]
    columns = y._asdict() if isinstance(y, long.Weighted) else {"y": y}
    long.require_target(y := columns["y"])
    for name, column in columns.items():
        if not is_dask(column):
            raise TypeError(
                f"X is a Dask collection but {name} is not. Pass both from Dask, or neither."
            )
    frames = not isinstance(table, da.Array) and not isinstance(y, da.Array)
    if frames and y.npartitions != table.npartitions:
        raise ValueError(
            f"X has {table.npartitions} partitions but y has {y.npartitions}. Their rows are "
            "matched partition by partition, so take both from one Dask DataFrame."
        )
    return map_together(_read_chunk, _pairs(table, positions), *columns.values())


def _read_chunk(pairs: pd.DataFrame, y: Any, weights: Any = None) -> Held[Chunk]:
    ratings = long.read_ratings(pairs, tuple(range(pairs.shape[1])), long.weighted(y, weights))
    return Held(Chunk(ratings, len(pairs)))


def _keep(*parts: Any) -> Held[list[Any]]:
    return Held(list(parts))


def _tally(chunk: Held[Chunk]) -> Held[Tally]:
    (users, items, *_), n_rows = chunk.value
    return Held(Tally(users.labels, items.labels, np.bincount(users.codes), n_rows))


def _merge(*tallies: Held[Tally]) -> Held[Tally]:
    users, items, counts, n_rows = zip(*(tally.value for tally in tallies), strict=True)
    user_ids = read_ids(pd.Series(join_labels(users)), "user")
    item_ids = read_ids(pd.Series(join_labels(items)), "item")
    totals = np.bincount(user_ids.codes, weights=np.concatenate(counts)).astype(np.int64)
    return Held(Tally(user_ids.labels, item_ids.labels, totals, sum(n_rows)))


def _index(labels: Held[list[pd.Index]]) -> Held[Indexes]:
    users, items = labels.value
    return Held(Indexes(IdIndex(users, "user"), IdIndex(items, "item")))


def _split(chunk: Held[Chunk], indexes: Held[Indexes], bounds: np.ndarray) -> list[Triples]:
    """Return the chunk's cells for each partition, in their first order."""
    (users, items, values, weights, _), _ = chunk.value
    user_index, item_index = indexes.value
    rows, columns = user_index.find(users.labels), item_index.find(items.labels)
    if UNKNOWN in rows or UNKNOWN in columns:
        raise ValueError("X gave other ids when Dask read it again. Its source must not change.")
    homes = np.searchsorted(bounds, rows, side="right") - 1
    homes = homes.astype(np.min_scalar_type(len(bounds)))[users.codes]  # Small keys sort by radix.
    ends = np.cumsum(np.bincount(homes, minlength=len(bounds) - 1))
    return [
        Triples(
            rows[users.codes[part]],
            columns[items.codes[part]],
            values[part],
            weights[part] if len(weights) else weights,
        )
        for part in np.split(np.argsort(homes, kind="stable"), ends[:-1])
    ]


def _piece(split: list[Triples], number: int) -> Triples:
    return split[number]


def _assemble(
    first_row: int, shape: tuple[int, int], duplicates: str, *pieces: Triples
) -> Held[LocalBlocks]:
    filled = [piece for piece in pieces if len(piece.rows)]  # An empty one's dtype may differ.
    rows, columns, values, weights = map(np.concatenate, zip(*filled, strict=True))
    rows -= first_row
    try:
        cells = cells_from_pairs(rows, columns, values, shape, duplicates, weights)
    except RepeatedPairError as error:
        row, column = error.args
        raise RepeatedPairError(first_row + row, column) from None
    return Held(LocalBlocks.from_cells(cells, first_row))


def _size(partition: Held[LocalBlocks]) -> int:
    return partition.value.size


def _predict(pairs: pd.DataFrame, predict: Held[Predict], names: list[str]) -> pd.DataFrame:
    results = predict.value(pairs, tuple(range(pairs.shape[1])), "std" in names)
    return pd.DataFrame(results.T, index=pairs.index, columns=names)


def _replace_pairs(parts: Held[list[Any]], predict: Held[Predict]) -> Held[list[Any]]:
    pairs, *columns = parts.value
    return Held([_predict(pairs, predict, ["rating"])["rating"], *columns])


def _select(pairs: pd.DataFrame, users: Held[IdIndex]) -> pd.DataFrame:
    ids = long.read_ratings(pairs, FIRST_TWO).users
    return pairs[(users.value.find(ids.labels) != UNKNOWN)[ids.codes]]
